//! Reading a hash: by field, whole, in steps and at random.

use crate::collections::packed_list::Item;
use crate::command::random_members::RandomMembers;
use crate::command::scan::{self};
use crate::command::table::tips::{UNORDERED, VARIES};
use crate::command::{Args, Command, Context, Keys, Result};
use crate::resp::Reply;
use crate::value::Hash;
use crate::value::hash::Pair;

const ACCESS: &[Keys] = &[Keys::at(1, "RO access")];
const INSPECT: &[Keys] = &[Keys::at(1, "RO")];

pub const COMMANDS: &[Command] = &[
    Command::new("hexists", 3, hexists, "readonly fast", "@hash").keys(INSPECT),
    Command::new("hget", 3, hget, "readonly fast", "@hash").keys(ACCESS),
    Command::new("hgetall", 2, hgetall, "readonly", "@hash").keys(ACCESS).tips(UNORDERED),
    Command::new("hkeys", 2, hkeys, "readonly", "@hash").keys(ACCESS).tips(UNORDERED),
    Command::new("hlen", 2, hlen, "readonly fast", "@hash").keys(INSPECT),
    Command::new("hmget", -3, hmget, "readonly fast", "@hash").keys(ACCESS),
    Command::new("hrandfield", -2, hrandfield, "readonly", "@hash").keys(ACCESS).tips(VARIES),
    Command::new("hscan", -3, hscan, "readonly", "@hash").keys(ACCESS).tips(VARIES),
    Command::new("hstrlen", 3, hstrlen, "readonly fast", "@hash").keys(INSPECT),
    Command::new("hvals", 2, hvals, "readonly", "@hash").keys(ACCESS).tips(UNORDERED),
];

fn hexists(cx: &mut Context, mut args: Args) -> Result {
    let (key, field) = (args.key()?, args.bytes()?);
    cx.reply.integer(cx.keyspace.read::<Hash>(key)?.is_some_and(|hash| hash.contains(field)));
    Ok(())
}

/// HMGET is this for each of its fields.
fn hget(cx: &mut Context, mut args: Args) -> Result {
    let hash = cx.keyspace.read::<Hash>(args.key()?)?;
    for field in args {
        cx.reply.bulk_or_null(hash.and_then(|hash| hash.get(field)).map(Item::text).as_deref());
    }
    Ok(())
}

fn hgetall(cx: &mut Context, mut args: Args) -> Result {
    let hash = cx.keyspace.read::<Hash>(args.key()?)?;
    cx.reply.map(hash.map_or(0, Hash::len));
    hash.into_iter().flat_map(Hash::iter).for_each(|pair| write_pair(cx.reply, pair));
    Ok(())
}

fn hkeys(cx: &mut Context, mut args: Args) -> Result {
    list(cx, args.key()?, |(field, _)| field)
}

fn hlen(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.integer(cx.keyspace.read::<Hash>(args.key()?)?.map_or(0, Hash::len));
    Ok(())
}

fn hmget(cx: &mut Context, args: Args) -> Result {
    cx.reply.array(args.len() - 1);
    hget(cx, args)
}

fn hrandfield(cx: &mut Context, mut args: Args) -> Result {
    let (key, wanted) = (args.key()?, RandomMembers::parse(args, "withvalues")?);
    match (wanted, cx.keyspace.read::<Hash>(key)?) {
        (None, hash) => {
            let field = hash.and_then(Hash::random).map(|(field, _)| field.text());
            cx.reply.bulk_or_null(field.as_deref());
        }
        (Some(_), None) => cx.reply.array(0),
        (Some(wanted), Some(hash)) => wanted.reply(
            cx.reply,
            hash.len(),
            |count, visit| hash.random_distinct(count).for_each(visit),
            || hash.random_with_repeats(),
            |reply, (field, value)| {
                reply.bulk(&*field.text());
                if wanted.with_values {
                    reply.bulk(&*value.text());
                }
            },
        ),
    }
    Ok(())
}

fn hscan(cx: &mut Context, args: Args) -> Result {
    scan::members::<Hash>(cx, args, |hash, cursor, options, reply| {
        let mut items = 0;
        let next = hash.scan(cursor, options.count, |pair| {
            if options.matches(&pair.0.text()) {
                write_pair(reply, pair);
                items += 2;
            }
        });
        (next, items)
    })
}

fn hstrlen(cx: &mut Context, mut args: Args) -> Result {
    let (key, field) = (args.key()?, args.bytes()?);
    let value = cx.keyspace.read::<Hash>(key)?.and_then(|hash| hash.get(field));
    cx.reply.integer(value.map_or(0, |value| value.text().len()));
    Ok(())
}

fn hvals(cx: &mut Context, mut args: Args) -> Result {
    list(cx, args.key()?, |(_, value)| value)
}

/// Replies with one half of every pair.
fn list(cx: &mut Context, key: &[u8], half: impl Fn(Pair) -> Item) -> Result {
    let hash = cx.keyspace.read::<Hash>(key)?;
    cx.reply.array(hash.map_or(0, Hash::len));
    hash.into_iter().flat_map(Hash::iter).for_each(|pair| cx.reply.bulk(&*half(pair).text()));
    Ok(())
}

fn write_pair(reply: &mut Reply, (field, value): Pair) {
    reply.bulk(&*field.text());
    reply.bulk(&*value.text());
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, error, on_any_shards, with_settings};

    #[test]
    fn a_missing_field_or_key_reads_as_nothing() {
        on_any_shards(|client| {
            client.expect("HSET a f -12", 1);
            client.expect("HMGET a f g", ["-12".into(), NULL]);
            client.expect("HMGET b f", [NULL]);
            client.expect("HSTRLEN a f", 3);
            client.expect("HEXISTS a g", 0);
            client.expect("HKEYS a", ["f"]);
            client.expect("HLEN b", 0);
            client.expect("HRANDFIELD b", NULL);
        });
    }

    #[test]
    fn only_a_negative_count_repeats_fields_and_it_is_bounded() {
        on_any_shards(|client| {
            client.expect("HSET a f v", 1);
            client.expect("HRANDFIELD a 3", ["f"]);
            client.expect("HRANDFIELD a -2 WITHVALUES", ["f", "v", "f", "v"]);
            let out_of_range = error("ERR value is out of range");
            client.expect("HRANDFIELD a -4611686018427387904 WITHVALUES", out_of_range);
            let too_large = "ERR the reply would be larger than the limit of 1073741824 bytes";
            client.expect("HRANDFIELD a -9223372036854775807", error(too_large));
        });
    }

    #[test]
    fn a_scan_finds_each_matching_field_with_its_value() {
        with_settings(&[("hash-max-listpack-entries", "0")], |client| {
            (0..100).for_each(|number| client.expect(&format!("HSET a {number} v"), 1));
            let (mut cursor, mut found) = ("0".to_owned(), Vec::new());
            loop {
                let step = client.call(&format!("HSCAN a {cursor} MATCH 7?")).items();
                found.extend(step[1].items().chunks(2).map(|pair| Answer::from(pair.to_vec())));
                cursor = step[0].text();
                if cursor == "0" {
                    break;
                }
            }
            found.sort();
            assert_eq!(found, Vec::from_iter((70..80).map(|n| [&*n.to_string(), "v"].into())));
        });
    }
}
