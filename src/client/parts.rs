//! Executes a batch's calls under latches that are held, prefetching ahead of them.

use super::batch::{Batch, Call, Cargo, Part, Requests};
use crate::base::limits::WINDOW_REPLY_BYTES;
use crate::command::{Command, Context, Executed, execute, execute_transaction};
use crate::keyspace::{Keyspace, Waiter};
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

#[derive(Default)]
pub struct Tally {
    pub calls: usize,
    pub errors: usize,
}

/// Keeps two stages of prefetching ahead of execution.
struct Lookahead {
    /// Calls before this have had their entries asked for.
    entries_end: usize,
    /// Calls before this have had their slots asked for.
    slots_end: usize,
    end: usize,
}

impl Runner<'_> {
    /// Runs the batch's next parts, as far as the held latches cover them.
    pub fn run(mut self, batch: &mut Batch) -> Tally {
        let (held, first) = (self.keyspace.held(), batch.next_part);
        let start = batch.parts[first].calls.start;
        let is_covered =
            |part: &&Part| held.covers(part.shards) && part.calls.start < start + CALLS_PER_HOLD;
        batch.next_part += batch.parts[first..].iter().take_while(is_covered).count();
        let end = batch.parts[batch.next_part - 1].calls.end;
        let mut lookahead = Lookahead { entries_end: start, slots_end: start, end };
        let mut tally = Tally::default();
        batch.requests.donors().for_each(|request| self.keyspace.accept_donor(request.clone()));
        for index in first..batch.next_part {
            self.run_part(batch, index, &mut lookahead, &mut tally);
        }
        tally
    }

    #[inline]
    fn run_part(
        &mut self,
        batch: &mut Batch,
        index: usize,
        lookahead: &mut Lookahead,
        tally: &mut Tally,
    ) {
        let Batch { requests, calls, parts, reply, .. } = batch;
        let part = &mut parts[index];
        part.reply_start = reply.len();
        reply.set_protocol(part.protocol);
        let weight = |reply: &Reply| reply.len() + reply.attached_bytes();
        let (mut done, most) = (part.done, weight(reply) + WINDOW_REPLY_BYTES);
        let mut cx = Context::new(self.keyspace, reply, self.server, part.caller);
        cx.set_service(self.serve.as_deref_mut());
        while done < part.calls.end && weight(cx.reply) < most {
            if done >= lookahead.entries_end {
                lookahead.advance(done, cx.keyspace, requests, calls);
            }
            let call = &mut calls[done];
            let (command, request) = (call.command, requests.of(call));
            cx.keyspace.select(call.database);
            cx.keyspace.expect_keys(call.hints.start as usize..call.hints.end as usize);
            cx.track_reads(call.is_tracked);
            let executed = match call.cargo.as_deref_mut() {
                None => execute(&mut cx, command, request),
                Some(cargo) => execute_with_cargo(&mut cx, cargo, command, request),
            };
            match executed {
                Executed::Replied => {}
                Executed::Failed => tally.errors += 1,
                Executed::Widened(shards) => {
                    part.widened = Some(shards);
                    break;
                }
                Executed::Postponed => {
                    part.is_postponed = true;
                    break;
                }
                Executed::Blocked(wait) => {
                    let shards = command.shards(request, cx.keyspace);
                    let waiter =
                        Waiter::new(*wait, part.caller, call.database, part.protocol, shards);
                    cx.keyspace.register(part.waiter.insert(waiter));
                }
            }
            call.reply_end = cx.reply.len();
            done += 1;
        }
        part.done = done;
        tally.calls += cx.nested_calls;
        tally.errors += cx.nested_errors;
        tally.calls += part.done - part.calls.start;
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
        None => execute(cx, command, request),
    })
}

impl Lookahead {
    /// Asks for the entries of the calls from `next` on, and for the slots of those after them.
    #[inline(never)]
    fn advance(
        &mut self,
        next: usize,
        keyspace: &mut Keyspace,
        requests: &Requests,
        calls: &mut [Call],
    ) {
        if next >= self.slots_end {
            self.slots_end = next;
            self.ask_for_slots(keyspace, requests, calls);
        }
        keyspace.prefetch_entries();
        self.entries_end = self.slots_end;
        self.ask_for_slots(keyspace, requests, calls);
    }

    fn ask_for_slots(&mut self, keyspace: &mut Keyspace, requests: &Requests, calls: &mut [Call]) {
        let enough = keyspace.prefetched_keys() + PREFETCH_KEYS;
        for call in calls[self.slots_end..self.end].iter_mut().take(PREFETCH_KEYS) {
            let first = keyspace.prefetched_keys();
            if first >= enough {
                break;
            }
            let request = requests.of(call);
            match call.command.only_key.and_then(|index| request.get(index.into())) {
                Some(key) => keyspace.prefetch_slots(call.database, key),
                None => prefetch_several(keyspace, call, request),
            }
            call.hints = first as u32..keyspace.prefetched_keys() as u32;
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
