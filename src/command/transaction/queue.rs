//! The commands between MULTI and EXEC.

use crate::base::memory::within_cap;
use crate::base::shard_set::ShardSet;
use crate::command::replication::refusals::{READ_ONLY, is_read_only};
use crate::command::table::{Command, Flags};
use crate::command::{Error, Result};
use crate::config::EvictionPolicy;
use crate::keyspace::{Keyspace, Watch};
use crate::resp::{Request, Span};

pub struct Transaction {
    /// All that any of its commands has.
    pub flags: Flags,
    /// One of its commands works on the connection, or must come after all that it sent before.
    pub needs_session: bool,
    pub has_script: bool,
    /// Moves here from the session at EXEC.
    pub watch: Option<Box<Watch>>,
    is_spoiled: bool,
    shards: ShardSet,
    bytes: Vec<u8>,
    spans: Vec<Span>,
    /// Each command, and where its bytes and its spans end.
    commands: Vec<(&'static Command, usize, usize)>,
}

impl Default for Transaction {
    fn default() -> Self {
        Self {
            flags: Flags::default(),
            needs_session: false,
            has_script: false,
            watch: None,
            is_spoiled: false,
            shards: ShardSet::default(),
            bytes: Vec::with_capacity(256),
            spans: Vec::with_capacity(16),
            commands: Vec::new(),
        }
    }
}

impl Transaction {
    /// Changes nothing if it fails.
    pub fn queue(
        &mut self,
        command: &'static Command,
        request: Request,
        keyspace: &Keyspace,
    ) -> Result {
        let settings = keyspace.settings();
        if command.flags.has(Flags::WRITE) && is_read_only(keyspace) {
            return Err(READ_ONLY);
        }
        if settings.maxmemory != 0
            && !keyspace.is_replica()
            && settings.maxmemory_policy.is_none_or(|policy| policy == EvictionPolicy::NoEviction)
            && keyspace.shards().published_bytes() > settings.maxmemory
        {
            return Err(Error::OUT_OF_MEMORY);
        }
        if self.memory() + request.bytes.len() > within_cap(settings.client_query_buffer_limit) {
            return Err(Error::new("ERR the transaction exceeds client-query-buffer-limit"));
        }
        if self.is_spoiled {
            return Ok(());
        }
        self.flags = self.flags.with(command.flags);
        self.needs_session |= command.is_shardless() | command.needs_session;
        self.has_script |= command.is_script;
        self.shards |= command.shards(request, keyspace);
        if command.flags.has(Flags::ADMIN) && command.name.starts_with("acl|") {
            // EXEC cannot wait for the cores to learn of a change of users, so it keeps them out.
            self.shards = keyspace.shards().all();
        }
        self.bytes.extend_from_slice(request.bytes);
        self.spans.extend_from_slice(request.spans);
        self.commands.push((command, self.bytes.len(), self.spans.len()));
        Ok(())
    }

    /// EXEC will refuse it.
    pub fn spoil(&mut self) {
        self.is_spoiled = true;
    }

    pub fn is_spoiled(&self) -> bool {
        self.is_spoiled
    }

    pub fn len(&self) -> usize {
        self.commands.len()
    }

    pub fn memory(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.spans) + size_of_val(&*self.commands)
    }

    /// The shards of its commands' keys and of those that `watch` has.
    pub fn shards(&self, watch: Option<&Watch>) -> ShardSet {
        watch.map_or(self.shards, |watch| self.shards | watch.shards)
    }

    pub fn requests(&self) -> impl Iterator<Item = (&'static Command, Request<'_>)> {
        self.commands.iter().scan((0, 0), |start, &(command, bytes_end, spans_end)| {
            let (bytes, spans) = std::mem::replace(start, (bytes_end, spans_end));
            Some((
                command,
                Request {
                    bytes: &self.bytes[bytes..bytes_end],
                    spans: &self.spans[spans..spans_end],
                },
            ))
        })
    }
}
