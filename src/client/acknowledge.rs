//! Sends a batch that has run back to the core that planned it.
//!
//! It first waits until every core knows of a new pause, and then until the log has been stored as far
//! as it saw. That goes for reads too, so that no client sees a write that a crash would undo.

use super::batch::{Batch, Call};
use super::worker::Worker;
use crate::command::{Command, count_failure};
use crate::storage::Verdict;

impl Worker {
    /// Follows the release of the batch's latches.
    #[inline]
    pub(super) fn finish_batch(&mut self, batch: Box<Batch>) {
        if self.is_pause_news() {
            self.paused.unanswered.push_back(batch);
        } else {
            self.send_back_once_logged(batch);
        }
    }

    #[inline]
    pub(super) fn send_back_once_logged(&mut self, batch: Box<Batch>) {
        if self.keyspace.is_storing() {
            self.unlogged.push_back((self.server.shards.log.end(), batch));
        } else {
            self.send_back(batch);
        }
    }

    #[inline]
    pub(super) fn send_back_logged(&mut self) {
        while let Some(&(offset, _)) = self.unlogged.front() {
            let verdict = self.server.storage.log.store(offset, self.settings().appendfsync);
            if matches!(verdict, Verdict::Pending) {
                return;
            }
            let Some((_, mut batch)) = self.unlogged.pop_front() else { return };
            if let Verdict::Failed(error) = verdict {
                batch.refuse_writes(&error, |command| {
                    count_failure(&self.server, self.home, command);
                    self.server.count_error(self.home, error.as_bytes());
                });
            }
            self.send_back(batch);
        }
    }

    fn send_back(&mut self, batch: Box<Batch>) {
        if batch.origin == self.home {
            self.take_back(batch)
        } else {
            self.outbox.push((batch.origin, batch))
        }
    }
}

impl Batch {
    /// Replaces the reply of each call that may have written, and has those counted.
    #[cold]
    fn refuse_writes(&mut self, error: &str, count: impl Fn(&Command)) {
        let old = std::mem::take(&mut self.reply);
        for part in &mut self.parts {
            let mut start = std::mem::replace(&mut part.reply_start, self.reply.len());
            let ran = part.calls.start..part.done;
            for (call, end) in self.calls[ran.clone()].iter_mut().zip(&mut self.reply_ends[ran]) {
                let range = std::mem::replace(&mut start, *end)..*end;
                let kind = old.bytes()[range.clone()].first();
                if call.may_write()
                    && call.open_transaction().is_none()
                    && kind.is_some_and(|&kind| kind != b'-')
                {
                    self.reply.error(error);
                    count(call.command);
                } else {
                    old.copy_out(range, |written, attached| {
                        self.reply.raw(written);
                        attached.into_iter().for_each(|bytes| self.reply.attach_raw(bytes.clone()));
                    });
                }
                *end = self.reply.len();
            }
        }
    }
}

impl Call {
    fn may_write(&self) -> bool {
        match self.cargo.as_ref().and_then(|cargo| cargo.transaction.as_ref()) {
            Some(transaction) => transaction.requests().any(|(command, _)| command.may_write()),
            None => self.command.may_write(),
        }
    }
}
