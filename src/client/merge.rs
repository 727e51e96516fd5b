//! Puts a window's replies back in the order of its requests.
//!
//! A part may come back unfinished: its replies grew too large for one batch, or a call asked for
//! more latches or for time. When the merge reaches the first missing reply, the rest of that part is sent again.

use smallvec::SmallVec;

use super::batch::{Batch, Batches, Part, Target};
use super::connection::{Connection, Leg, Run, Window};
use super::hold::Hold;
use super::worker::Worker;
use crate::base::shard_set::ShardId;
use crate::resp::OwnedRequest;

/// Replies of this size change hands instead of being copied, if they are all their batch holds.
const HANDED_BYTES: usize = 32 * 1024;

/// Those of one leg that are still to be copied.
struct Replies<'a> {
    bytes: &'a [u8],
    start: usize,
    ends: &'a [usize],
}

impl Worker {
    /// The last step of a round. It leaves actions for the runtime.
    pub fn merge(&mut self) {
        while !self.returned.is_empty() {
            let mut returned = std::mem::take(&mut self.returned);
            for descriptor in returned.drain(..) {
                let Some(connection) = self.connections.get(descriptor) else { continue };
                let limit = connection.session.output_limit(self.keyspace.settings());
                connection.is_ready = false;
                match connection.copy_replies(&mut self.batches) {
                    // `advance` brings it back here once the client has read.
                    Some(_) if connection.is_backed_up(limit) => {}
                    Some(leg) if connection.take_postponement(leg, &mut self.batches) => {
                        self.postpone(descriptor, leg)
                    }
                    Some(unfinished) => connection.send_again(unfinished, &mut self.batches),
                    None => {
                        let (shard, calls) = connection.close_window(&mut self.batches);
                        let replica =
                            connection.session.replica.is_some().then_some(connection.caller);
                        match connection.session.pending.take() {
                            Some(pending) => self.hold(descriptor, Hold::Pending(pending)),
                            None => self.note_window(descriptor, shard, calls),
                        }
                        replica.into_iter().for_each(|caller| self.note_replica(caller));
                    }
                }
                self.begin_wait(descriptor);
                self.advance(descriptor);
            }
            returned.append(&mut self.returned);
            self.returned = returned;
        }
    }

    pub(super) fn take_back(&mut self, batch: Box<Batch>) {
        for part in &self.batches.take_back(batch).parts {
            // A connection stays until its window is merged.
            let Some(connection) = self.connections.of(part.caller) else { continue };
            connection.window.awaited -= 1;
            if connection.window.awaited == 0 {
                connection.is_ready = true;
                self.returned.push(part.caller.descriptor);
            }
        }
    }
}

impl Connection {
    /// Returns the leg that lacks the next reply, if one does.
    fn copy_replies(&mut self, batches: &mut Batches) -> Option<usize> {
        if self.window.legs.len() > 1 && !self.is_muted && self.interleave(batches) {
            return None;
        }
        let Window { legs, runs, merged_runs, .. } = &mut self.window;
        for run in &mut runs[*merged_runs..] {
            if let Some(reply) = Run::fixed_reply(run.leg) {
                (0..run.calls).for_each(|_| self.output.tail().raw(reply));
                *merged_runs += 1;
                continue;
            }
            let leg = &mut legs[usize::from(run.leg)];
            let batch = batches.get(leg.batch);
            let end_call = batch.parts[leg.part].done.min(leg.next_call + usize::from(run.calls));
            let replies = batch.reply_offset(leg, leg.next_call)..batch.reply_offset(leg, end_call);
            let replies = if self.is_muted { 0..0 } else { replies };
            if batch.reply.attached_bytes() > 0 {
                batch.reply.copy_out(replies, |written, attached| {
                    self.output.add(written);
                    attached.into_iter().for_each(|bytes| self.output.attach(bytes.clone()));
                });
            } else if replies.len() >= HANDED_BYTES && replies.len() == batch.reply.len() {
                self.output.push(std::mem::take(batch.reply.bytes_mut()));
            } else if !replies.is_empty() {
                self.output.add(&batch.reply.bytes()[replies]);
            }
            run.calls -= (end_call - leg.next_call) as u16;
            leg.next_call = end_call;
            if run.calls > 0 {
                return Some(run.leg.into());
            }
            *merged_runs += 1;
        }
        None
    }

    /// The short way for the usual window of several legs, which has a run for each call. It does
    /// nothing, and says so, unless every call has run and the replies are small.
    fn interleave(&mut self, batches: &Batches) -> bool {
        let Window { legs, runs, merged_runs, .. } = &mut self.window;
        let (mut sources, mut total) = (SmallVec::<[Replies; 8]>::new(), 0);
        for leg in legs.iter() {
            let batch = batches.at(leg.batch);
            let part = &batch.parts[leg.part];
            if part.done < part.calls.end || batch.reply.attached_bytes() > 0 {
                return false;
            }
            let start = batch.reply_offset(leg, leg.next_call);
            total += batch.reply_offset(leg, part.done) - start;
            let ends = &batch.reply_ends[leg.next_call..part.done];
            sources.push(Replies { bytes: batch.reply.bytes(), start, ends });
        }
        if total >= HANDED_BYTES {
            return false;
        }
        let (sources, output) = (sources.as_mut_slice(), self.output.tail().bytes_mut());
        output.reserve(total);
        for run in &runs[std::mem::replace(merged_runs, runs.len())..] {
            match Run::fixed_reply(run.leg) {
                Some(reply) => (0..run.calls).for_each(|_| output.extend_from_slice(reply)),
                None => output.extend_from_slice(sources[usize::from(run.leg)].take(run.calls)),
            }
        }
        true
    }

    fn take_postponement(&self, leg_index: usize, batches: &mut Batches) -> bool {
        let leg = self.window.legs[leg_index];
        std::mem::take(&mut batches.get(leg.batch).parts[leg.part].is_postponed)
    }

    #[cold]
    fn send_again(&mut self, leg_index: usize, batches: &mut Batches) {
        let leg = self.window.legs[leg_index];
        let old = batches.get(leg.batch);
        let part = &old.parts[leg.part];
        let (target, shards) = match &part.widened {
            Some(wider) => (Target::Spanning, part.shards | **wider),
            None => (old.target, part.shards),
        };
        let (protocol, end, has_script) = (part.protocol, part.calls.end, old.has_script);
        let rest: Vec<_> = old.calls[leg.next_call..end]
            .iter_mut()
            .map(|call| {
                let (request, shared) = (old.requests.of(call), old.requests.shared(call));
                let bytes = if shared.is_some() { &[] } else { request.bytes };
                let copy = OwnedRequest::from(crate::resp::Request { bytes, ..request });
                (call.command, call.database, copy, shared, call.is_tracked, call.cargo.take())
            })
            .collect();
        batches.release_part(leg.batch);
        let new = batches.open(target);
        self.window.legs[leg_index] =
            Leg { batch: new.index, part: new.parts.len(), next_call: new.calls.len() };
        self.window.awaited += 1;
        new.open_part(self.caller, &self.session, protocol, shards, leg_index as u16);
        new.has_script |= has_script;
        for (command, database, request, shared, is_tracked, cargo) in rest {
            let call = new.push(command, database, request.as_request(), shared);
            (call.is_tracked, call.cargo) = (is_tracked, cargo);
        }
    }

    /// Returns the shard that all its calls went to, if there is one, and their count.
    pub(super) fn close_window(&mut self, batches: &mut Batches) -> (Option<ShardId>, usize) {
        let (is_single, mut summary) = (self.window.legs.len() == 1, (None, 0));
        self.last_reply_bytes = 0;
        for leg in std::mem::take(&mut self.window).legs {
            let batch = batches.get(leg.batch);
            // The window of a client that has gone may have calls that never ran.
            let Part { done, reply_start, .. } = batch.parts[leg.part];
            self.last_reply_bytes += batch.reply_offset(&leg, done) - reply_start;
            let Batch { parts, calls, target, .. } = batch;
            let part = &mut parts[leg.part];
            if let (true, &mut Target::Shard(shard)) = (is_single, target) {
                summary = (Some(shard), part.calls.len());
            }
            self.waiter = self.waiter.take().or(part.waiter.take());
            if let Some(cargo) = &mut calls[part.calls.end - 1].cargo
                && let Some(mut session) = cargo.session.take()
            {
                session.is_closing |= self.session.is_closing;
                self.session = session;
            }
            batches.release_part(leg.batch);
        }
        summary
    }
}

impl<'a> Replies<'a> {
    #[inline]
    fn take(&mut self, calls: u16) -> &'a [u8] {
        let (taken, rest) = self.ends.split_at(calls.into());
        let (start, end) = (self.start, taken.last().map_or(self.start, |&end| end));
        (self.start, self.ends) = (end, rest);
        // A blocked call has no reply, so the batch's bytes may all have changed hands by now.
        if start == end { &[] } else { &self.bytes[start..end] }
    }
}

impl Batch {
    /// Where the reply of the leg's call with this index starts.
    #[inline]
    fn reply_offset(&self, leg: &Leg, call: usize) -> usize {
        let part = &self.parts[leg.part];
        if call == part.calls.start { part.reply_start } else { self.reply_ends[call - 1] }
    }
}
