//! Executes a batch's calls under latches that are held, prefetching ahead of them.

use std::ops::Range;

use super::batch::{Batch, Call, Cargo, Part, Requests};
use crate::acl::Version;
use crate::base::limits::WINDOW_REPLY_BYTES;
use crate::command::{Command, Context, Executed, Stopwatch, execute_routed, execute_transaction};
use crate::keyspace::{Keyspace, Wait, Waiter};
use crate::resp::{Reply, Request};
use crate::server::Server;

/// Keys whose cache misses overlap. More would outrun the processor's queue of misses.
const PREFETCH_KEYS: usize = 8;
/// Of one command's keys, no more than this are prefetched.
const MAX_PREFETCH_KEYS: usize = 128;
/// Latches are let go, for others to have a turn, after about this many calls.
const CALLS_PER_HOLD: usize = 4096;

pub struct Runner<'a> {
    pub keyspace: &'a mut Keyspace,
    pub server: &'a Server,
    /// Serves the core's sockets from within a long script.
    pub serve: Option<&'a mut dyn FnMut()>,
}

/// What goes on from one part to the next.
struct Progress<'a> {
    requests: &'a Requests,
    calls: &'a mut [Call],
    reply_ends: &'a mut [usize],
    lookahead: Lookahead,
    stopwatch: Stopwatch<'a>,
    users: Version,
}

/// Keeps two stages of prefetching ahead of execution.
struct Lookahead {
    /// Calls before this have had their entries asked for.
    entries_end: usize,
    /// Calls before this have had their slots asked for.
    slots_end: usize,
    end: usize,
    /// The numbers of the prefetched keys of the calls in both stages, by the call's index.
    keys: [Range<u32>; 2 * PREFETCH_KEYS],
}

impl Runner<'_> {
    /// Runs the batch's next parts, as far as the held latches cover them. Counts the commands.
    pub fn run(mut self, batch: &mut Batch) -> usize {
        let (held, first) = (self.keyspace.held(), batch.next_part);
        let start = batch.parts[first].calls.start;
        let is_covered =
            |part: &&Part| held.covers(part.shards) && part.calls.start < start + CALLS_PER_HOLD;
        batch.next_part += batch.parts[first..].iter().take_while(is_covered).count();
        let end = batch.parts[batch.next_part - 1].calls.end;
        let lookahead =
            Lookahead { entries_end: start, slots_end: start, end, keys: Default::default() };
        batch.expect_replies();
        let Batch { requests, calls, parts, reply, reply_ends, next_part, .. } = batch;
        requests.donors().for_each(|request| self.keyspace.accept_donor(request.clone()));
        let (stopwatch, users) =
            (Stopwatch::start(self.server), self.server.access.users.version());
        let (mut progress, mut count) =
            (Progress { requests, calls, reply_ends, lookahead, stopwatch, users }, 0);
        for part in &mut parts[first..*next_part] {
            count += self.run_part(part, reply, &mut progress);
        }
        progress.stopwatch.stop(self.keyspace);
        count
    }

    #[inline]
    fn run_part(&mut self, part: &mut Part, reply: &mut Reply, progress: &mut Progress) -> usize {
        let (requests, calls) = (progress.requests, &mut *progress.calls);
        let Progress { reply_ends, lookahead, stopwatch, users, .. } = progress;
        part.reply_start = reply.len();
        reply.set_protocol(part.protocol);
        self.keyspace.set_no_touch(part.is_no_touch);
        let weigh = |reply: &Reply| reply.len() + reply.attached_bytes();
        let mut cx = Context::new(self.keyspace, reply, self.server, part.caller);
        cx.set_service(self.serve.as_deref_mut());
        let is_outdated = part.users < *users;
        let end = if is_outdated {
            part.check_again(&mut cx, requests, calls, reply_ends)
        } else {
            part.calls.end
        };
        let (mut done, mut weight) = (part.done, weigh(cx.reply));
        let most = weight + WINDOW_REPLY_BYTES;
        while done < end && weight < most {
            if done >= lookahead.entries_end {
                lookahead.advance(done, cx.keyspace, requests, calls);
            }
            let call = &mut calls[done];
            let (command, request) = (call.command, requests.of(call));
            cx.keyspace.select(call.database);
            cx.keyspace.expect_keys(lookahead.keys_of(done));
            cx.track_reads(call.is_tracked);
            stopwatch.begin(&cx, command, request);
            let executed = match call.cargo.as_deref_mut() {
                None => execute_routed(&mut cx, call.slot, command, request),
                Some(cargo) => execute_with_cargo(&mut cx, cargo, command, request),
            };
            let before = std::mem::replace(&mut weight, weigh(cx.reply));
            match executed {
                Executed::Replied | Executed::Failed => {
                    stopwatch.end(&cx, request, weight - before)
                }
                unfinished => {
                    let nanos = stopwatch.cancel(cx.keyspace);
                    if !part.goes_past(cx.keyspace, (call, request), unfinished, nanos) {
                        break;
                    }
                }
            }
            reply_ends[done] = cx.reply.len();
            done += 1;
        }
        part.done = done;
        cx.nested_calls + part.done - part.calls.start
    }
}

impl Part {
    /// Takes note of a call that has spent `nanos` and not run to its end. False if it is to be sent
    /// again.
    #[cold]
    fn goes_past(
        &mut self,
        keyspace: &mut Keyspace,
        (call, request): (&Call, Request),
        executed: Executed,
        nanos: u64,
    ) -> bool {
        match executed {
            Executed::Replied | Executed::Failed | Executed::Rejected => return true,
            Executed::Blocked(wait) => {
                let wait = Wait { spent_nanos: nanos, ..*wait };
                let shards = call.command.shards(request, keyspace);
                let waiter = Waiter::new(wait, self.caller, call.database, self.protocol, shards);
                keyspace.register(self.waiter.insert(waiter));
                return true;
            }
            Executed::Widened(shards) => self.widened = Some(shards),
            Executed::Postponed => self.is_postponed = true,
        }
        false
    }
}

#[inline(never)]
fn execute_with_cargo(
    cx: &mut Context,
    cargo: &mut Cargo,
    command: &'static Command,
    request: Request,
) -> Executed {
    cx.with_session(cargo.session.as_mut(), |cx| match &mut cargo.transaction {
        Some(transaction) => execute_transaction(cx, transaction, (command, request)),
        None => execute_routed(cx, None, command, request),
    })
}

impl Lookahead {
    #[inline]
    fn keys_of(&self, call: usize) -> Range<usize> {
        let keys = &self.keys[call % self.keys.len()];
        keys.start as usize..keys.end as usize
    }

    /// Asks for the entries of the calls from `next` on, and for the slots of those after them.
    #[inline(never)]
    fn advance(
        &mut self,
        next: usize,
        keyspace: &mut Keyspace,
        requests: &Requests,
        calls: &[Call],
    ) {
        if next >= self.slots_end {
            self.slots_end = next;
            self.ask_for_slots(keyspace, requests, calls);
        }
        keyspace.prefetch_entries();
        self.entries_end = self.slots_end;
        self.ask_for_slots(keyspace, requests, calls);
    }

    fn ask_for_slots(&mut self, keyspace: &mut Keyspace, requests: &Requests, calls: &[Call]) {
        let enough = keyspace.prefetched_keys() + PREFETCH_KEYS;
        for call in calls[self.slots_end..self.end].iter().take(PREFETCH_KEYS) {
            let first = keyspace.prefetched_keys();
            if first >= enough {
                break;
            }
            let request = requests.of(call);
            match call.command.only_key.and_then(|index| request.get(index.into())) {
                Some(key) => keyspace.prefetch_slots(call.database, key),
                None => prefetch_several(keyspace, call, request),
            }
            self.keys[self.slots_end % self.keys.len()] =
                first as u32..keyspace.prefetched_keys() as u32;
            self.slots_end += 1;
        }
    }
}

fn prefetch_several(keyspace: &mut Keyspace, call: &Call, request: Request) {
    let most = keyspace.prefetched_keys() + MAX_PREFETCH_KEYS;
    let mut prefetch_keys = |(command, request): (&Command, Request)| {
        command.for_each_key(request, |key, _| {
            if keyspace.prefetched_keys() < most {
                keyspace.prefetch_slots(call.database, key);
            }
        });
    };
    match call.cargo.as_ref().and_then(|cargo| cargo.transaction.as_ref()) {
        Some(transaction) => transaction.requests().for_each(prefetch_keys),
        None => prefetch_keys((call.command, request)),
    }
}
