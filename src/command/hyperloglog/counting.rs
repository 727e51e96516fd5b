//! Adding to, counting and merging HyperLogLogs.

use crate::command::{Args, Command, Context, Keys, Result};
use crate::keyspace::{Keyspace, Writer};
use crate::value::RawString;
use crate::value::hyperloglog::{self, HyperLogLog, Union};

pub const COMMANDS: &[Command] = &[
    Command::new("pfadd", -2, pfadd, "write denyoom fast", "@hyperloglog")
        .keys(&[Keys::at(1, "RW insert")]),
    Command::new("pfcount", -2, pfcount, "readonly", "@hyperloglog").keys(&[Keys::at(
        1,
        "RW access",
    )
    .through(-1, 1)]),
    Command::new("pfmerge", -2, pfmerge, "write denyoom", "@hyperloglog")
        .keys(&[Keys::at(1, "RW access insert"), Keys::at(2, "RO access").through(-1, 1)]),
];

fn pfadd(cx: &mut Context, mut args: Args) -> Result {
    let (key, sparse_limit) = (args.key()?, cx.settings().hll_sparse_max_bytes);
    // Opening a string that is something else would change its encoding.
    cx.keyspace.peek_string(key)?.map(HyperLogLog::open).transpose()?;
    let changes = change(cx.keyspace.write_or_create(key)?, |mut log, is_new| {
        Ok(usize::from(is_new) + log.add_all(args, sparse_limit)?)
    })?;
    cx.reply.integer(changes > 0);
    Ok(())
}

fn pfcount(cx: &mut Context, mut args: Args) -> Result {
    let count = match args.len() {
        1 => count_one(cx, args.key()?)?,
        _ => union_of(cx.keyspace, args)?.count(),
    };
    cx.reply.integer(count);
    Ok(())
}

fn pfmerge(cx: &mut Context, mut args: Args) -> Result {
    let union = union_of(cx.keyspace, args.clone())?;
    let sparse_limit = cx.settings().hll_sparse_max_bytes;
    change(cx.keyspace.write_or_create(args.key()?)?, |mut log, _| {
        log.absorb(&union, sparse_limit)?;
        Ok(1)
    })?;
    cx.reply.ok();
    Ok(())
}

/// `edit` is told whether the key is new, and so empty, and returns the count of changes.
fn change(
    mut string: Writer<RawString>,
    edit: impl FnOnce(HyperLogLog<&mut RawString>, bool) -> Result<usize>,
) -> Result<usize> {
    let is_new = string.is_new();
    string.change("pfadd", |string| {
        if is_new {
            *string = hyperloglog::empty();
        }
        edit(HyperLogLog::open(string)?, is_new)
    })
}

/// The cached count is part of the string, so a command that refreshes it is logged.
fn count_one(cx: &mut Context, key: &[u8]) -> Result<i64> {
    let Some(string) = cx.keyspace.read_string(key)? else { return Ok(0) };
    let log = HyperLogLog::open(string)?;
    if let Some(count) = log.cached_count() {
        return Ok(count);
    }
    let count = log.count()?;
    if let Some(mut string) = cx.keyspace.write::<RawString>(key)? {
        string
            .change_quietly(|string| HyperLogLog::open(string).map(|mut log| log.cache(count)))?;
    }
    cx.log_effect([b"PFCOUNT", key]);
    Ok(count)
}

fn union_of(keyspace: &mut Keyspace, keys: Args) -> Result<Union> {
    let mut union = Union::default();
    for key in keys {
        if let Some(string) = keyspace.read_string(key)? {
            union.include(&HyperLogLog::open(string)?)?;
        }
    }
    Ok(union)
}

#[cfg(test)]
mod tests {
    use crate::testing::{OK, error, on_any_shards};

    #[test]
    fn a_count_is_cached_in_the_string_until_it_changes() {
        on_any_shards(|client| {
            client.expect("PFADD a", 1);
            client.expect("GET a", "HYLL\x01\0\0\0\0\0\0\0\0\0\0\u{80}\x7f\u{ff}");
            client.expect("PFADD a x y z", 1);
            client.expect("PFCOUNT a", 3);
            client.expect("PFADD a y", 0);
            client.expect("GETRANGE a 8 15", "\x03\0\0\0\0\0\0\0");
            client.expect("PFADD a w", 1);
            client.expect("GETRANGE a 8 15", "\x03\0\0\0\0\0\0\u{80}");
            client.expect("PFCOUNT a", 4);
        });
    }

    #[test]
    fn a_merge_includes_its_destination() {
        on_any_shards(|client| {
            client.expect("PFADD a 1 2 3", 1);
            client.expect("PFADD b 3 4", 1);
            client.expect("PFCOUNT a b c", 4);
            client.expect("PFMERGE b a c", OK);
            client.expect("PFCOUNT b", 4);
            client.expect("PFMERGE c d", OK);
            client.expect("EXISTS c d", 1);
        });
    }

    #[test]
    fn a_foreign_or_damaged_string_is_refused_and_left_alone() {
        on_any_shards(|client| {
            client.expect("SET a 12", OK);
            let foreign = error("WRONGTYPE Key is not a valid HyperLogLog string value.");
            client.expect("PFADD a x", foreign);
            client.expect("OBJECT ENCODING a", "int");
            client.expect("PFADD b", 1);
            client.expect(r#"SETRANGE b 16 "\x68""#, 18);
            let before = client.call("GET b");
            for request in ["PFADD b a b c", "PFCOUNT b", "PFCOUNT b c", "PFMERGE c b"] {
                client.expect(request, error("INVALIDOBJ Corrupted HLL object detected"));
            }
            client.expect("GET b", before);
            client.expect("EXISTS c", 0);
        });
    }

    #[test]
    fn a_count_is_logged_if_it_refreshes_the_cache() {
        on_any_shards(|client| {
            client.expect_effects("PFADD a x", ["PFADD a x"]);
            client.expect_effects("PFCOUNT a b", []);
            client.expect_effects("PFCOUNT a", ["PFCOUNT a"]);
            client.expect_effects("PFCOUNT a", []);
        });
    }
}
