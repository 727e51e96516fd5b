//! What a client is sent without having asked: messages, invalidations and MONITOR's lines.
//!
//! The core that causes one writes it here at once, so messages keep the order of their causes.
//! The client's own core moves them to its output between replies.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};

use super::{Client, Notice, Server};
use crate::base::limits::{ASSURED_MAIL_BYTES, MAX_MAIL_BYTES};
use crate::base::lock::lock;
use crate::base::memory::{is_capped, within_cap};
use crate::resp::{Protocol, Reply};

/// What all mailboxes hold, counted only under a cap on the process's memory. One command can fill
/// them all before `maxmemory-clients` sees any of it.
static TOTAL_BYTES: AtomicUsize = AtomicUsize::new(0);

#[derive(Default)]
pub struct Mailbox {
    contents: Mutex<Contents>,
    is_filled: AtomicBool,
}

#[derive(Default)]
struct Contents {
    reply: Reply,
    /// The hard output limit of its client's class, or 0.
    limit: usize,
    has_overflowed: bool,
    /// Its part of `TOTAL_BYTES`.
    counted_bytes: usize,
}

/// Some of the client's mail was dropped, so it must be disconnected.
pub struct Overflow;

impl Mailbox {
    #[inline]
    pub fn is_filled(&self) -> bool {
        self.is_filled.load(SeqCst)
    }

    /// Takes the mail, and sets the limit on what comes next. An overflow is for good.
    pub fn take(&self, limit: usize) -> Result<Vec<u8>, Overflow> {
        let mut contents = lock(&self.contents);
        contents.limit = limit;
        if contents.has_overflowed {
            return Err(Overflow);
        }
        self.is_filled.store(false, SeqCst);
        Ok(contents.empty())
    }

    pub fn set_protocol(&self, protocol: Protocol) {
        lock(&self.contents).reply.set_protocol(protocol);
    }

    pub fn set_limit(&self, limit: usize) {
        lock(&self.contents).limit = limit;
    }
}

impl Contents {
    /// Counts what was just written, and says whether the mailboxes together have room for it.
    fn count(&mut self) -> bool {
        let bytes = self.reply.bytes_mut().capacity();
        let added = bytes - std::mem::replace(&mut self.counted_bytes, bytes);
        let total = TOTAL_BYTES.fetch_add(added, Relaxed) + added;
        self.reply.len() <= ASSURED_MAIL_BYTES || total <= within_cap(usize::MAX)
    }

    fn empty(&mut self) -> Vec<u8> {
        if self.counted_bytes > 0 {
            TOTAL_BYTES.fetch_sub(std::mem::take(&mut self.counted_bytes), Relaxed);
        }
        std::mem::take(self.reply.bytes_mut())
    }
}

impl Drop for Contents {
    fn drop(&mut self) {
        self.empty();
    }
}

impl Server {
    /// Has the client's core disconnect it as one that is over its `client-output-buffer-limit`.
    pub fn drop_for_output(&self, client: &Client) {
        if !std::mem::replace(&mut lock(&client.mailbox.contents).has_overflowed, true) {
            client.mailbox.is_filled.store(true, SeqCst);
            self.tell(client.caller(), Notice::Mail);
        }
    }

    /// Lets `write` add to the client's mail, in the client's protocol. It never waits for it.
    pub fn mail(&self, client: &Client, write: impl FnOnce(&mut Reply)) {
        let mut contents = lock(&client.mailbox.contents);
        if contents.has_overflowed {
            return;
        }
        let limit = if contents.limit == 0 { MAX_MAIL_BYTES } else { contents.limit };
        let mut is_full = contents.reply.len() > limit;
        if !is_full {
            write(&mut contents.reply);
            is_full = is_capped() && !contents.count();
        }
        if is_full {
            contents.has_overflowed = true;
            contents.empty();
        }
        let was_filled = client.mailbox.is_filled.swap(true, SeqCst);
        drop(contents);
        if !was_filled || is_full {
            self.tell(client.caller(), Notice::Mail);
        }
    }
}
