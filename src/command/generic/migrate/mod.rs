//! MIGRATE, in two steps with no latch held between them.
//!
//! The handler dumps the keys and puts them in transit, which makes their writers wait. A courier
//! takes the dumps to the target. Then `land` deletes the keys that have arrived, and lets the
//! writers go on. To every client it is as if the whole command had run at that moment.

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use ahash::HashSet;

use crate::base::number::parse_i64;
use crate::command::args::{Keyword, integer};
use crate::command::table::KeyFlags;
use crate::command::table::tips::VARIES;
use crate::command::{Args, Command, Context, Error, Keys, Pending, Result};
use crate::keyspace::Keyspace;
use crate::persist::rdb;
use crate::resp::{Reply, Request};
use crate::server::migration::{Migration, Order, Passenger, Receipt, Target};
use crate::server::{Notice, Server};
use crate::storage::Verdict;

const TAKEN: &str = "RW access delete";
const KEY_INDEX: usize = 3;
const FIRST_OPTION: usize = 6;
/// For a timeout that is not positive.
const DEFAULT_MILLIS: u64 = 1000;
const MAX_HOST_BYTES: usize = 256;

pub const COMMANDS: &[Command] =
    &[Command::new("migrate", -6, migrate, "write movablekeys", "@keyspace @dangerous")
        .keys(&[
            Keys::at(KEY_INDEX, TAKEN),
            Keys::after("KEYS", -2, "RW access delete incomplete").through(-1, 1),
        ])
        .find_keys_with(find_keys)
        .with_session()
        .tips(VARIES)];

fn migrate(cx: &mut Context, args: Args) -> Result {
    let order = read_order(cx, args.clone())?;
    if !cx.may_block() {
        return Err(Error::new(
            "ERR MIGRATE cannot run in a transaction or a script, which must not wait for another server",
        ));
    }
    let keys = dump_keys(cx, args.request()).ok_or(Error::NO_MEMORY_FOR_COPY)?;
    if keys.is_empty() {
        cx.reply.status("NOKEY");
        return Ok(());
    }
    let shards = keys.iter().map(|one| cx.server.shards.slots.shard_of(&one.key)).collect();
    let (database, home, receipt) = (cx.keyspace.database(), cx.caller.home, Arc::default());
    let (server, epoch, failure) = (cx.server, cx.server.link_epoch(), None);
    let migration = Migration { order, keys, database, shards, home, epoch, failure, receipt };
    let session = cx.session()?;
    if !server.migrations.admit(&migration) {
        return Err(Error::new(
            "ERR too many keys are on their way to other servers; try again later",
        ));
    }
    session.pending = Some(Box::new(Pending::Migration(Arc::clone(&migration.receipt))));
    if !migration.order.copies {
        migration.keys.iter().for_each(|passenger| cx.keyspace.begin_transit(&passenger.key));
    }
    server.core(cx.keyspace.home()).inbox.post(Notice::Migrate(Box::new(migration)));
    Ok(())
}

/// Ends a migration that its courier has brought back. Its shards are held, and there is no pause.
pub fn land(keyspace: &mut Keyspace, server: &Server, migration: Migration) {
    let Migration { order, keys, database, home, epoch, mut failure, receipt, .. } = migration;
    // Since then a master may have decided what these keys hold.
    let is_outdated = !order.copies && epoch != server.link_epoch();
    if is_outdated {
        failure.get_or_insert("ERR this server's role has changed, so it has kept the keys".into());
    }
    keyspace.select(database);
    let mut deletion = vec![&b"DEL"[..]];
    for Passenger { key, has_arrived, .. } in keys.iter().filter(|_| !order.copies) {
        keyspace
            .end_transit(key)
            .iter()
            .for_each(|waiter| server.tell(waiter.caller, Notice::Retry));
        if *has_arrived && !is_outdated && keyspace.delete(key) {
            deletion.push(key);
        }
    }
    if deletion.len() > 1 && keyspace.is_logging() {
        keyspace.log(deletion);
    }
    keyspace.commit_log();
    let log = &server.shards.log;
    _ = receipt.set((failure, log.is_on().then(|| log.end())));
    server.core(home).inbox.wake();
}

/// Writes MIGRATE's reply if it is due, and says whether it was.
pub fn answer(receipt: &Receipt, server: &Server, reply: &mut Reply) -> bool {
    let Some((failure, offset)) = receipt.get() else { return false };
    let store =
        |offset| server.storage.log.store(offset, server.shards.copy_settings().appendfsync);
    match (offset.map_or(Verdict::Stored, store), failure) {
        (Verdict::Pending, _) => return false,
        (Verdict::Failed(error), _) => reply.error(error),
        (Verdict::Stored, Some(error)) => reply.error(error),
        (Verdict::Stored, None) => reply.ok(),
    }
    true
}

fn read_order(cx: &Context, mut args: Args) -> Result<Order> {
    let (host, port, key) = (args.bytes()?, args.bytes()?, args.bytes()?);
    let (database, timeout) = (args.bytes()?, args.bytes()?);
    let (mut copies, mut replaces, mut credentials) = (false, false, Vec::new());
    while let Some(option) = args.keyword() {
        match &*option {
            b"copy" => copies = true,
            b"replace" => replaces = true,
            b"auth" => credentials = vec![args.bytes()?.into()],
            b"auth2" => credentials = vec![args.bytes()?.into(), args.bytes()?.into()],
            b"keys" if key.is_empty() => break,
            b"keys" => {
                return Err(Error::new(
                    "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string",
                ));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let millis = u64::try_from(integer(timeout)?).ok().filter(|&millis| millis > 0);
    let timeout = Duration::from_millis(millis.unwrap_or(DEFAULT_MILLIS).min(u32::MAX.into()));
    // No name that long resolves, so cutting it changes nothing.
    let host = String::from_utf8_lossy(&host[..host.len().min(MAX_HOST_BYTES)]).into();
    let target = Target { host, port: parse_i64(port).and_then(|port| port.try_into().ok()) };
    let (database, asks) = (integer(database)?, cx.keyspace.routing().is_some());
    let is_tls = cx.settings().tls_cluster;
    Ok(Order { target, credentials, database, timeout, copies, replaces, asks, is_tls })
}

/// Each key that is there, once.
fn dump_keys(cx: &mut Context, request: Request) -> Option<Vec<Passenger>> {
    let (compresses, mut seen, mut keys) =
        (cx.settings().rdbcompression, HashSet::default(), Some(Vec::new()));
    find_keys(request, &mut |index, _| {
        if let Some(dumped) = &mut keys
            && let Some(key) = request.get(index).filter(|&key| seen.insert(key))
            && let Some(entry) = cx.keyspace.lookup(key)
        {
            let (key, deadline) = (key.into(), entry.deadline());
            match rdb::dump(entry, compresses) {
                Some(payload) => {
                    dumped.push(Passenger { key, deadline, payload, has_arrived: false })
                }
                None => keys = None,
            }
        }
    });
    keys
}

/// A password may be the word KEYS.
fn find_keys(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    let (mut next, mut indexes) = (FIRST_OPTION, KEY_INDEX..KEY_INDEX + 1);
    while let Some(option) = request.get(next) {
        next += match &*Keyword::new(option) {
            b"auth" => 2,
            b"auth2" => 3,
            b"keys" => {
                let is_sound = request.get(KEY_INDEX).is_some_and(<[u8]>::is_empty);
                indexes = next + 1..if is_sound { request.len() } else { 0 };
                break;
            }
            _ => 1,
        };
    }
    indexes.for_each(|index| visit(index, const { KeyFlags::parse(TAKEN) }));
}
