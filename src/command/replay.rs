//! Puts what has been read from a file into the keyspace.

use std::sync::atomic::Ordering::Relaxed;

use super::execute::{Executed, call};
use super::{Context, Error, table};
use crate::base::ids::Caller;
use crate::base::shard_set::{ShardId, ShardSet};
use crate::base::slot::SlotMap;
use crate::collections::table::Element;
use crate::keyspace::Keyspace;
use crate::persist::rdb::Record;
use crate::resp::{Reply, Request};
use crate::server::Server;
use crate::storage::{Chunk, Contents};

pub struct Replay<'a> {
    pub keyspace: &'a mut Keyspace,
    pub server: &'a Server,
    /// Whether a key that is there already is replaced. If not, that is an error.
    pub merges: bool,
}

/// The one shard that a stored command needs, or `None` if it needs more.
pub fn route(request: Request, slots: &SlotMap) -> Result<Option<ShardId>, String> {
    let command = table::resolve(request).map_err(|error| describe(error.text()))?;
    let mut shards = ShardSet::default();
    command.for_each_key(request, |key, _| shards.insert(slots.shard_of(key)));
    let is_plain = !command.is_script && !command.needs_every_shard(request);
    Ok(shards.iter().next().filter(|_| is_plain && shards.len() == 1))
}

impl Replay<'_> {
    /// Applies one shard's part of the chunk, or all of it. Those shards are held.
    pub fn apply(&mut self, chunk: &Chunk, shard: Option<ShardId>) -> Result<(), String> {
        let (selected, mut reply) = (self.keyspace.database(), Reply::default());
        let (mut loaded, mut expired) = (0, 0);
        self.keyspace.set_replaying(true);
        let result = chunk.contents(shard).try_for_each(|(database, contents)| {
            self.keyspace.select(database);
            match contents {
                Contents::Key(record, _)
                    if !chunk.keeps_expired
                        && record
                            .deadline
                            .is_some_and(|deadline| deadline < self.keyspace.now()) =>
                {
                    expired += 1;
                    Ok(())
                }
                Contents::Key(record, bytes) => {
                    self.add_key(chunk, record, bytes).map(|()| loaded += 1)
                }
                Contents::Command { request, offset } => {
                    self.run(chunk, request, offset, &mut reply)
                }
            }
        });
        self.keyspace.set_replaying(false);
        self.keyspace.select(selected);
        self.server.storage.loading.loaded_keys.fetch_add(loaded, Relaxed);
        self.server.storage.loading.expired_keys.fetch_add(expired, Relaxed);
        result
    }

    fn add_key(&mut self, chunk: &Chunk, record: &Record, bytes: &[u8]) -> Result<(), String> {
        let decoded = record.decode(bytes, self.keyspace.settings());
        let Some(entry) = decoded.map_err(|error| chunk.fault(error.offset, error))? else {
            return Ok(());
        };
        match self.keyspace.load(entry, record.usage) {
            Ok(()) => {}
            Err(entry) if self.merges => {
                self.keyspace.restore(&bytes[record.key.clone()], entry, record.usage)
            }
            Err(entry) => {
                let key = describe(entry.key());
                return Err(chunk.fault(record.offset, format!("the key '{key}' is there twice")));
            }
        }
        Ok(())
    }

    /// A command that is not understood ends the load. One that merely fails on the data as it is,
    /// which Redis lets pass too, gets a warning.
    fn run(
        &mut self,
        chunk: &Chunk,
        request: Request,
        offset: u64,
        reply: &mut Reply,
    ) -> Result<(), String> {
        let command =
            table::resolve(request).map_err(|error| chunk.fault(offset, describe(error.text())))?;
        let caller = Caller::server(self.keyspace.home());
        reply.truncate(0);
        let mut cx = Context::new(self.keyspace, reply, self.server, caller);
        (cx.nested_since, cx.is_observed) = (Some(0), false);
        if !matches!(call(&mut cx, command, request), Executed::Failed) {
            return Ok(());
        }
        let error = reply.bytes()[1..].trim_ascii_end();
        let fault = chunk.fault(offset, format!("{} failed: {}", command.name, describe(error)));
        if error == Error::SYNTAX.text()
            || matches!(
                command.name,
                "restore" | "restore-asking" | "function|load" | "function|restore"
            )
        {
            return Err(fault);
        }
        tracing::warn!("{fault}");
        Ok(())
    }
}

pub(super) fn describe(text: &[u8]) -> String {
    text[..text.len().min(256)].escape_ascii().to_string().replace("\\'", "'")
}
