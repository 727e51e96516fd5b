//! How large a command's reply may grow, and what becomes of one that outgrows that.

use super::{Context, Error};
use crate::base::limits::MAX_REPLY_BYTES;
use crate::base::memory::within_cap;
use crate::config::Settings;
use crate::resp::Overflow;

/// Within a transaction, writes may answer until its reply is this many times the usual limit.
const NESTED_WRITE_ALLOWANCE: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct ReplyLimits {
    usual: usize,
    /// Less, if a reply of that size would get its client disconnected anyway.
    deliverable: usize,
}

impl ReplyLimits {
    #[inline]
    pub fn new(settings: &Settings) -> Self {
        let usual = MAX_REPLY_BYTES.max(settings.proto_max_bulk_len.saturating_mul(2));
        // The client's class is not known here, and may change within a transaction.
        let classes = &settings.client_output_buffer_limit;
        let deliverable = match (classes.normal.hard, classes.pubsub.hard) {
            (0, _) | (_, 0) => usual,
            (normal, pubsub) => usual.min(normal.max(pubsub)),
        };
        Self { usual, deliverable }
    }
}

impl Context<'_> {
    /// The most bytes in the reply of a command that removes no data.
    #[inline]
    pub fn reply_limit(&self) -> usize {
        self.reply_limits.usual
    }

    /// The most bytes that a write may make by repeating data, which it cannot give up halfway.
    pub fn repetition_limit(&self) -> usize {
        if self.keyspace.is_repeating() {
            self.reply_limit()
        } else {
            within_cap(self.reply_limit())
        }
    }

    #[inline]
    pub fn limit_reply_of_read(&mut self) {
        self.limit_whole_reply(self.read_limit());
    }

    /// A write's reply is no larger than the data that it removes, and must not be lost.
    #[inline]
    pub(super) fn limit_reply_of_write(&mut self) {
        self.limit_whole_reply(match self.nested_since {
            None => usize::MAX,
            Some(_) => self.reply_limit().saturating_mul(NESTED_WRITE_ALLOWANCE),
        });
    }

    /// The error that takes the place of a reply that has overflowed.
    #[cold]
    pub(super) fn refuse_reply(&self) -> Error {
        if self.reply.overflow() == Some(Overflow::Memory) {
            return Error::NO_MEMORY_FOR_REPLY;
        }
        let limit = self.read_limit();
        if limit < self.reply_limit()
            && let Some(client) = self.server.clients.get(self.caller.id)
        {
            self.server.drop_for_output(&client);
        }
        Error::reply_too_large(limit)
    }

    /// What a script's commands answer is not sent to its client.
    #[inline]
    fn read_limit(&self) -> usize {
        let is_unsent = self.is_in_script | self.caller.is_muted;
        if is_unsent { self.reply_limits.usual } else { self.reply_limits.deliverable }
    }

    #[inline]
    fn limit_whole_reply(&mut self, limit: usize) {
        let written = self.nested_since.map_or(0, |since| self.reply.len() - since);
        self.reply.limit_to(limit.saturating_sub(written));
    }
}
