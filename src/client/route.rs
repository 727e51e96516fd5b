//! Files a call in the batch for its shards.
//!
//! Calls for single shards go to those shards' batches and run side by side. One that spans shards
//! waits until those before it have run. Nothing follows a call that may block, that changes
//! settings, or that takes the session along.

use super::batch::{Batch, Cargo, Shared, Target};
use super::connection::Leg;
use super::planner::{Planner, Step};
use crate::base::shard_set::{ShardId, ShardSet};
use crate::base::slot::Slot;
use crate::command::Command;
use crate::command::table::Flags;
use crate::resp::Request;

const ENDS_WINDOW: Flags = Flags::BLOCKING.with(Flags::ADMIN);

impl Planner<'_> {
    #[inline(always)]
    pub fn add_call(
        &mut self,
        command: &'static Command,
        request: Request,
        shared: Option<&Shared>,
    ) -> Step {
        let (all, mut slot) = (&*self.server.shards, None);
        let joined = if all.count() == 1 && self.keyspace.routing().is_none() {
            Some(self.join(Target::Shard(self.home)))
        } else if let Some(key) = command.only_key.and_then(|index| request.get(index.into())) {
            self.join_shard(all.slots.shard_of_slot(*slot.insert(Slot::of(key))))
        } else {
            self.join_shards(self.shards_of(command, request, &mut slot))
        };
        let Some(batch) = joined else { return Step::Left };
        let (session, batch) = (&mut self.connection.session, self.batches.get(batch));
        let call = batch.push(command, session.database, request, shared.cloned());
        (call.is_tracked, call.slot) = (session.tracks_reads(), slot);
        self.connection.last_command = Some(command.name);
        if command.needs_session {
            session.note_command(Some(command));
            call.cargo = Some(Box::new(Cargo { transaction: None, session: Some(session.lend()) }));
        }
        if command.needs_session | command.flags.has(ENDS_WINDOW) {
            Step::TakenLast
        } else {
            Step::Taken
        }
    }

    /// Sends the session's transaction off with its EXEC.
    pub fn add_transaction(&mut self, exec: &'static Command, request: Request) -> Step {
        let session = &self.connection.session;
        let Some(queued) = &session.transaction else { return Step::Left };
        if queued.needs_session && !self.connection.window.is_empty() {
            return Step::Left;
        }
        let Some(batch) = self.join_shards(queued.shards(session.watch.as_deref())) else {
            return Step::Left;
        };
        let (session, batch) = (&mut self.connection.session, self.batches.get(batch));
        let mut transaction = session.transaction.take().unwrap_or_default();
        transaction.watch = session.watch.take();
        batch.has_script |= transaction.has_script;
        let call = batch.push(exec, session.database, request, None);
        call.is_tracked = session.tracks_reads();
        let is_last = transaction.needs_session || transaction.flags.has(Flags::ADMIN);
        let session = transaction.needs_session.then(|| {
            session.note_command(Some(exec));
            session.lend()
        });
        call.cargo = Some(Box::new(Cargo { transaction: Some(transaction), session }));
        self.connection.last_command = Some(exec.name);
        if is_last { Step::TakenLast } else { Step::Taken }
    }

    /// These four make a place for one call in the window, unless it must wait for the next. They
    /// give the index of its batch.
    fn join_shards(&mut self, shards: ShardSet) -> Option<usize> {
        if shards.len() <= 1 {
            return self.join_shard(shards.iter().next().unwrap_or(self.home));
        }
        self.last.is_none_or(|last| last == Target::Spanning).then(|| self.join_spanning(shards))
    }

    #[inline(always)]
    fn join_shard(&mut self, shard: ShardId) -> Option<usize> {
        let is_spanning = match self.last {
            None => std::mem::take(&mut self.connection.prefers_spanning),
            Some(Target::Spanning) => {
                let part = self.batches.open(Target::Spanning).parts.last()?;
                (self.is_strict || part.shards.contains(shard)).then_some(true)?
            }
            Some(last) if self.is_strict && last != Target::Shard(shard) => {
                self.connection.prefers_spanning = true;
                return None;
            }
            Some(_) => false,
        };
        Some(if is_spanning {
            self.join_spanning(ShardSet::of(shard))
        } else {
            self.join(Target::Shard(shard))
        })
    }

    fn join_spanning(&mut self, shards: ShardSet) -> usize {
        let batch = self.join(Target::Spanning);
        if let Some(part) = self.batches.get(batch).parts.last_mut() {
            part.shards |= shards;
        }
        batch
    }

    #[inline(always)]
    fn join(&mut self, target: Target) -> usize {
        let batch = self.batches.open(target);
        let index = batch.index;
        let leg = match batch.parts.last() {
            Some(part) if part.caller.id == self.connection.caller.id => part.leg,
            _ => self.open_leg(target),
        };
        self.connection.window.note_call(leg);
        self.last = Some(target);
        index
    }

    #[inline]
    fn open_leg(&mut self, target: Target) -> u16 {
        let (connection, batch): (_, &mut Batch) =
            (&mut *self.connection, self.batches.open(target));
        let (window, part) = (&mut connection.window, batch.parts.len());
        let leg = window.legs.len() as u16;
        let shards = if let Target::Shard(shard) = target {
            ShardSet::of(shard)
        } else {
            ShardSet::default()
        };
        window.legs.push(Leg { batch: batch.index, part, next_call: batch.calls.len() });
        window.awaited += 1;
        let session = &connection.session;
        batch.open_part(connection.caller, session, session.protocol, shards, leg);
        leg
    }
}
