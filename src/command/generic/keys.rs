//! Testing, deleting, renaming and copying keys.

use crate::base::ids::DatabaseId;
use crate::base::memory::has_room_for;
use crate::command::table::AddsKeys;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::Keyspace;

const SUMMED: &str = "request_policy:multi_shard response_policy:agg_sum";
const SAME_OBJECT: Error = Error::new("ERR source and destination objects are the same");

pub const COMMANDS: &[Command] = &[
    Command::new("copy", -3, copy, "write denyoom", "@keyspace")
        .keys(&[Keys::at(1, "RO access"), Keys::at(2, "OW update")])
        .adds_keys(AddsKeys::One),
    Command::new("del", -2, del, "write", "@keyspace")
        .keys(&[Keys::at(1, "RM delete").through(-1, 1)])
        .tips(SUMMED),
    Command::new("exists", -2, exists, "readonly fast", "@keyspace")
        .keys(&[Keys::at(1, "RO").through(-1, 1)])
        .tips(SUMMED),
    Command::new("move", 3, r#move, "write fast", "@keyspace")
        .keys(&[Keys::at(1, "RW access update")]),
    Command::new("rename", 3, rename, "write", "@keyspace")
        .keys(&[Keys::at(1, "RW access delete"), Keys::at(2, "OW update")]),
    Command::new("renamenx", 3, renamenx, "write fast", "@keyspace")
        .keys(&[Keys::at(1, "RW access delete"), Keys::at(2, "OW insert")]),
    Command::new("touch", -2, touch, "readonly fast", "@keyspace")
        .keys(&[Keys::at(1, "RO").through(-1, 1)])
        .tips(SUMMED),
    Command::new("type", 2, r#type, "readonly fast", "@keyspace").keys(&[Keys::at(1, "RO")]),
    Command::new("unlink", -2, del, "write fast", "@keyspace")
        .keys(&[Keys::at(1, "RM delete").through(-1, 1)])
        .tips(SUMMED),
];

fn copy(cx: &mut Context, mut args: Args) -> Result {
    let (source, target) = (args.key()?, args.key()?);
    let (mut database, mut replaces) = (cx.keyspace.database(), false);
    while let Some(option) = args.keyword() {
        match &*option {
            b"replace" => replaces = true,
            b"db" => database = cx.database(args.int32()?)?,
            _ => return Err(Error::SYNTAX),
        }
    }
    if source == target && database == cx.keyspace.database() {
        return Err(SAME_OBJECT);
    }
    let is_free = replaces || within(cx.keyspace, database, |other| other.peek(target).is_none());
    let may_refuse = !cx.keyspace.is_repeating();
    let original = cx.keyspace.lookup(source).filter(|_| is_free);
    if may_refuse && original.is_some_and(|entry| !has_room_for(entry.heap_bytes())) {
        return Err(Error::NO_MEMORY_FOR_COPY);
    }
    let copy = original.map(|entry| entry.copied(target));
    cx.reply.integer(copy.is_some());
    if let Some(copy) = copy {
        within(cx.keyspace, database, |other| other.put_new(target, copy, "copy_to"));
    }
    Ok(())
}

/// UNLINK too: a large value is always freed in the background.
fn del(cx: &mut Context, keys: Args) -> Result {
    cx.reply.integer(keys.filter(|key| cx.keyspace.delete(key)).count());
    Ok(())
}

fn exists(cx: &mut Context, keys: Args) -> Result {
    cx.reply.integer(keys.filter(|key| cx.keyspace.inspect(key).is_some()).count());
    Ok(())
}

fn r#move(cx: &mut Context, mut args: Args) -> Result {
    cx.refuse_in_cluster("ERR MOVE is not allowed in cluster mode")?;
    let (key, database) = (args.key()?, cx.database(args.int32()?)?);
    if database == cx.keyspace.database() {
        return Err(SAME_OBJECT);
    }
    let is_free = within(cx.keyspace, database, |other| other.peek(key).is_none());
    let entry = if is_free { cx.keyspace.take(key, "move_from") } else { None };
    cx.reply.integer(entry.is_some());
    if let Some(entry) = entry {
        within(cx.keyspace, database, |other| other.put(key, entry, "move_to"));
    }
    Ok(())
}

fn rename(cx: &mut Context, mut args: Args) -> Result {
    rename_key(cx.keyspace, args.key()?, args.key()?, true)?;
    cx.reply.ok();
    Ok(())
}

fn renamenx(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.integer(rename_key(cx.keyspace, args.key()?, args.key()?, false)?);
    Ok(())
}

fn rename_key(keyspace: &mut Keyspace, old: &[u8], new: &[u8], replaces: bool) -> Result<bool> {
    keyspace.peek(old).ok_or(Error::NO_SUCH_KEY)?;
    if old == new || !replaces && keyspace.peek(new).is_some() {
        return Ok(false);
    }
    let entry = keyspace.take(old, "rename_from").ok_or(Error::NO_SUCH_KEY)?;
    keyspace.put(new, entry, "rename_to");
    Ok(true)
}

fn touch(cx: &mut Context, keys: Args) -> Result {
    let was_on = cx.keyspace.set_no_touch(false);
    cx.reply.integer(keys.filter(|key| cx.keyspace.lookup(key).is_some()).count());
    cx.keyspace.set_no_touch(was_on);
    Ok(())
}

fn r#type(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.status(cx.keyspace.inspect(args.key()?).map_or("none", |entry| entry.kind().name()));
    Ok(())
}

fn within<R>(
    keyspace: &mut Keyspace,
    database: DatabaseId,
    work: impl FnOnce(&mut Keyspace) -> R,
) -> R {
    let selected = keyspace.database();
    keyspace.select(database);
    let result = work(keyspace);
    keyspace.select(selected);
    result
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, OK, error, on_any_shards, status};

    #[test]
    fn rename_carries_the_deadline_and_replaces_the_target() {
        on_any_shards(|client| {
            client.expect("RENAME a b", error("ERR no such key"));
            client.expect("SET a 1 EX 100", OK);
            client.expect("SET b 2", OK);
            client.expect("RENAMENX a b", 0);
            client.expect("RENAME a a", OK);
            client.expect("RENAME a b", OK);
            client.expect("MGET a b", [NULL, "1".into()]);
            client.expect("TTL b", 100);
        });
    }

    #[test]
    fn copy_and_move_reach_other_databases() {
        on_any_shards(|client| {
            client.expect("SET a 1", OK);
            client.expect("COPY a a", error("ERR source and destination objects are the same"));
            client.expect("COPY a b DB 1", 1);
            client.expect("COPY a b DB 1", 0);
            client.expect("MOVE a 1", 1);
            client.expect("TYPE a", status("none"));
            client.expect("SELECT 1", OK);
            client.expect("EXISTS a b a c", 3);
            client.expect("DEL a b a c", 2);
        });
    }
}
