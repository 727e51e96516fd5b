//! Times calls and counts them, for INFO, the slow log and the latency monitor.
//!
//! Reading a clock costs a tenth of a GET. So consecutive small calls of one quick command form a
//! *run*, which is timed as a whole and counted with its mean. Counts and total times are exact.
//! A run that turns out slow does not tell which call was, so it stays out of the slow log, and the
//! command's next calls are timed one by one.

use super::execute::{Executed, execute};
use super::table::{self, Flags};
use super::{Command, Context, slow_log};
use crate::base::ids::ClientId;
use crate::base::shard_set::ShardId;
use crate::base::spikes::Cause;
use crate::base::ticks::Ticks;
use crate::config::Settings;
use crate::keyspace::{Keyspace, Waiter};
use crate::resp::Request;
use crate::server::{CallRecord, Server};

const RUN_CALLS: u64 = 64;
/// A call with a longer request is timed by itself, and one with a longer reply ends its run.
const SMALL_BYTES: usize = 2048;
/// With a lower threshold for the slow log, every call is timed by itself.
const LEAST_THRESHOLD_MICROS: u64 = 1000;
/// How many calls are timed one by one after a slow run.
const SUSPECT_CALLS: u64 = 4096;

/// A call, as far as statistics know it.
#[derive(Clone, Copy)]
pub struct Invocation<'a> {
    pub command: &'static Command,
    pub request: Request<'a>,
    pub client: ClientId,
}

/// Times calls that follow each other with nothing in between. Each needs `begin`, and then `end`
/// or `cancel`; `stop` follows the last.
pub struct Stopwatch<'a> {
    server: &'a Server,
    /// When the last run ended.
    since: Ticks,
    /// The command that can join the open run, or null. It is only compared.
    joinable: *const Command,
    /// How many calls the open run may have, and how many more it has room for.
    capacity: u64,
    room: u64,
    /// The open run's first call, and its command's record.
    first: Option<(Invocation<'a>, &'a CallRecord)>,
}

impl<'a> Stopwatch<'a> {
    #[inline]
    pub fn start(server: &'a Server) -> Self {
        let (since, joinable) = (Ticks::now(), std::ptr::null());
        Self { server, since, joinable, capacity: 0, room: 0, first: None }
    }

    #[inline(always)]
    pub fn begin(&mut self, cx: &Context, command: &'static Command, request: Request<'a>) {
        if !std::ptr::eq(command, self.joinable) || request.bytes.len() > SMALL_BYTES {
            self.open_run(cx.keyspace, Invocation { command, request, client: cx.caller.id });
        }
    }

    /// The call has run, and has written `reply_bytes`.
    #[inline(always)]
    pub fn end(&mut self, cx: &Context, request: Request<'a>, reply_bytes: usize) {
        self.room -= 1;
        if reply_bytes > SMALL_BYTES {
            self.stop_at(cx, request);
        } else if self.room == 0 {
            self.stop(cx.keyspace);
        }
    }

    /// The call has not run, or is not over. Gives its nanoseconds, if it was timed by itself.
    #[cold]
    pub fn cancel(&mut self, keyspace: &Keyspace) -> u64 {
        let (was_alone, since) = (self.room == self.capacity, self.since);
        self.close_run(keyspace, false);
        if was_alone { self.since.nanos_since(since) } else { 0 }
    }

    /// Counts the open run, if there is one.
    #[inline]
    pub fn stop(&mut self, keyspace: &Keyspace) {
        if self.first.is_some() {
            self.close_run(keyspace, self.capacity - self.room == 1);
        }
    }

    /// Of a run's calls, only the last had much to do.
    #[inline(never)]
    fn stop_at(&mut self, cx: &Context, request: Request<'a>) {
        if let Some((call, _)) = &mut self.first {
            (call.request, call.client) = (request, cx.caller.id);
        }
        self.close_run(cx.keyspace, true);
    }

    #[inline(never)]
    fn open_run(&mut self, keyspace: &Keyspace, call: Invocation<'a>) {
        self.stop(keyspace);
        let record = record_of(self.server, keyspace.home(), call.command);
        let is_alone = call.command.is_slow
            || call.request.bytes.len() > SMALL_BYTES
            || slow_micros(keyspace.settings()) < LEAST_THRESHOLD_MICROS
            || record.is_suspect();
        self.capacity = if is_alone { 1 } else { RUN_CALLS };
        (self.room, self.joinable, self.first) =
            (self.capacity, call.command, Some((call, record)));
    }

    #[inline(never)]
    fn close_run(&mut self, keyspace: &Keyspace, knows_culprit: bool) {
        let Some((call, record)) = &self.first else { return };
        let (calls, now) = (self.capacity - self.room, Ticks::now());
        let nanos = now.nanos_since(std::mem::replace(&mut self.since, now));
        if calls > 0 {
            record.add_calls(calls, nanos, keyspace.settings().latency_tracking);
            if is_notable(keyspace.settings(), nanos) {
                call.report(self.server, keyspace, nanos, knows_culprit);
                self.since = Ticks::now();
            }
        }
        (self.joinable, self.first) = (std::ptr::null(), None);
    }
}

impl Invocation<'_> {
    /// Counts a call that began at `start`, and has just ended.
    #[inline]
    pub fn count_since(self, server: &Server, keyspace: &Keyspace, start: Ticks) {
        self.count(server, keyspace, Ticks::now().nanos_since(start));
    }

    fn count(self, server: &Server, keyspace: &Keyspace, nanos: u64) {
        let record = record_of(server, keyspace.home(), self.command);
        record.add_calls(1, nanos, keyspace.settings().latency_tracking);
        if is_notable(keyspace.settings(), nanos) {
            self.report(server, keyspace, nanos, true);
        }
    }

    #[cold]
    fn report(self, server: &Server, keyspace: &Keyspace, nanos: u64, is_culprit: bool) {
        let (flags, micros) = (self.command.flags, nanos / 1000);
        let cause = if flags.has(Flags::FAST) { Cause::FastCommand } else { Cause::Command };
        server.shards.spikes.note(cause, micros / 1000);
        if micros < slow_micros(keyspace.settings()) || flags.has(Flags::SKIP_SLOWLOG) {
            return;
        }
        if is_culprit {
            slow_log::add(server, keyspace.settings(), self, micros);
        } else {
            record_of(server, keyspace.home(), self.command).suspect_next(SUSPECT_CALLS);
        }
    }
}

/// Runs and counts a command that touches no shard.
#[inline]
pub fn execute_timed(cx: &mut Context, command: &'static Command, request: Request) -> Executed {
    timed(cx, command, request, |cx| execute(cx, command, request))
}

/// Counts a call that cannot block, which `run` makes.
#[inline]
pub fn timed(
    cx: &mut Context,
    command: &'static Command,
    request: Request,
    run: impl FnOnce(&mut Context) -> Executed,
) -> Executed {
    let (call, start) = (Invocation { command, request, client: cx.caller.id }, Ticks::now());
    let executed = run(cx);
    if !matches!(executed, Executed::Rejected) && !cx.keyspace.is_replaying() {
        call.count_since(cx.server, cx.keyspace, start);
    }
    executed
}

/// Counts a blocked command, whose wait has just been ended by work that took `nanos`.
pub fn count_waiter(server: &Server, keyspace: &Keyspace, waiter: &Waiter, nanos: u64) {
    let request = waiter.wait.request.as_request();
    let Some(command) = table::find_row(request) else { return };
    let call = Invocation { command, request, client: waiter.caller.id };
    call.count(server, keyspace, waiter.wait.spent_nanos + nanos);
}

/// Counts a request that is answered with `error` in place of being run.
#[cold]
pub fn count_refusal(server: &Server, core: ShardId, command: Option<&Command>, error: &[u8]) {
    server.count_error(core, error);
    command.into_iter().for_each(|command| record_of(server, core, command).add_rejection());
}

/// Counts a call as failed. The call itself and its error are counted apart.
#[cold]
pub fn count_failure(server: &Server, core: ShardId, command: &Command) {
    record_of(server, core, command).add_failure();
}

#[inline]
fn record_of<'a>(server: &'a Server, core: ShardId, command: &Command) -> &'a CallRecord {
    server.core(core).calls.record(command.number, command.name)
}

/// Whether the slow log or the latency monitor, whose unit is the millisecond, may want it.
#[inline]
fn is_notable(settings: &Settings, nanos: u64) -> bool {
    nanos >= slow_micros(settings).min(1000) * 1000
}

/// The slow log's threshold. When that is off, no time reaches it.
#[inline]
fn slow_micros(settings: &Settings) -> u64 {
    u64::try_from(settings.slowlog_log_slower_than).unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::ids::Caller;
    use crate::resp::{OwnedRequest, Reply};

    /// Makes calls of GET, each pausing for some milliseconds and with a reply of some bytes. Gives
    /// the indexes of those that reach the slow log for certain.
    fn logged(calls: &[(u64, usize)]) -> Vec<usize> {
        let settings = Settings { slowlog_log_slower_than: 1000, ..Settings::default() };
        let server = Server::new(settings, vec![std::task::Waker::noop().clone()], |_| false);
        let (home, mut reply) = (ShardId::new(0), Reply::default());
        let mut keyspace = Keyspace::new(server.shards.clone(), home);
        let (user, standing) = Default::default();
        let caller =
            Caller { id: ClientId(1), home, descriptor: -1, user, standing, is_muted: false };
        let cx = Context::new(&mut keyspace, &mut reply, &server, caller);
        let request = |index: usize| OwnedRequest::from_iter(["GET", &index.to_string()]);
        let requests: Vec<_> = (0..calls.len()).map(request).collect();
        let mut stopwatch = Stopwatch::start(&server);
        for (request, &(millis, bytes)) in requests.iter().zip(calls) {
            stopwatch.begin(&cx, table::find(b"get").unwrap(), request.as_request());
            std::thread::sleep(std::time::Duration::from_millis(millis));
            stopwatch.end(&cx, request.as_request(), bytes);
        }
        stopwatch.stop(cx.keyspace);
        assert_eq!(server.command_totals().next().unwrap().calls, calls.len() as u64);
        let entries = server.slow_log.newest(usize::MAX);
        let keys = entries.iter().map(|(_, call)| String::from_utf8_lossy(&call.words[1]).parse());
        keys.map(Result::unwrap).filter(|&index: &usize| calls[index].0 > 0).collect()
    }

    #[test]
    fn a_slow_run_is_logged_only_where_the_culprit_is_known() {
        assert_eq!(logged(&[(2, 5)]), [0]);
        assert_eq!(logged(&[(2, 5), (2, 5)]), [0; 0]);
        assert_eq!(logged(&[(0, 5), (2, SMALL_BYTES + 1), (0, 5)]), [1]);
    }

    #[test]
    fn after_a_slow_run_the_next_slow_call_is_caught() {
        let mut calls = [(0, 5); 200];
        (calls[3].0, calls[150].0) = (2, 2);
        assert_eq!(logged(&calls), [150]);
    }
}
