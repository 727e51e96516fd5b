//! Adding, removing and moving a set's members.

use std::mem;

use super::reply_with_members;
use crate::command::batches::Batches;
use crate::command::table::AddsKeys;
use crate::command::table::tips::VARIES;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::Entry;
use crate::value::Set;

/// A larger set that SPOP empties is freed in the background.
const FREED_AT_ONCE_BYTES: usize = 32 * 1024;

pub const COMMANDS: &[Command] = &[
    Command::new("sadd", -3, sadd, "write denyoom fast", "@set").keys(&[Keys::at(1, "RW insert")]),
    Command::new("smove", 4, smove, "write fast", "@set")
        .keys(&[Keys::at(1, "RW access delete"), Keys::at(2, "RW insert")])
        .adds_keys(AddsKeys::IfMissing),
    Command::new("spop", -2, spop, "write fast", "@set")
        .keys(&[Keys::at(1, "RW access delete")])
        .tips(VARIES),
    Command::new("srem", -3, srem, "write fast", "@set").keys(&[Keys::at(1, "RW delete")]),
];

fn sadd(cx: &mut Context, mut args: Args) -> Result {
    let (key, first, limits) = (args.key()?, args.peek().unwrap_or_default(), cx.limits());
    let added = cx.keyspace.write_or_create::<Set>(key)?.change("sadd", |set| {
        set.prepare(first, args.len(), limits);
        args.filter(|&member| set.insert(member, limits)).count()
    });
    cx.reply.integer(added);
    Ok(())
}

fn smove(cx: &mut Context, mut args: Args) -> Result {
    let (from, to, member, limits) = (args.key()?, args.key()?, args.bytes()?, cx.limits());
    let destination = cx.keyspace.peek(to).map(Entry::typed::<Set>).transpose().map(drop);
    let Some(mut source) = cx.keyspace.write::<Set>(from)? else {
        cx.reply.integer(0);
        return Ok(());
    };
    destination?;
    if from == to {
        cx.reply.integer(source.contains(member));
        return Ok(());
    }
    let is_moved = source.change("srem", |set| set.remove(member));
    drop(source);
    if is_moved {
        cx.keyspace.write_or_create::<Set>(to)?.change("sadd", |set| {
            if set.is_empty() {
                set.prepare(member, 1, limits);
            }
            set.insert(member, limits)
        });
    }
    cx.reply.integer(is_moved);
    Ok(())
}

fn spop(cx: &mut Context, mut args: Args) -> Result {
    let (key, limits) = (args.key()?, cx.limits());
    let count = match args.len() {
        0 => None,
        1 => Some(args.amount()?),
        _ => return Err(Error::SYNTAX),
    };
    let mut removals = cx.is_logging().then(|| Batches::new("SREM", key));
    let mut takes_all = false;
    match (cx.keyspace.write::<Set>(key)?, count) {
        (None, None) => cx.reply.null(),
        (None, Some(_)) | (_, Some(0)) => cx.reply.set(0),
        (Some(mut set), Some(count)) if count >= set.len() => {
            reply_with_members(cx.reply, &set);
            let (_, all) = set.change("spop", |set| (set.len(), mem::take(set)));
            if all.heap_bytes() > FREED_AT_ONCE_BYTES {
                set.discard(all.into_debris());
            }
            takes_all = true;
        }
        (Some(mut set), count) => {
            count.inspect(|&count| cx.reply.set(count));
            let count = count.unwrap_or(1);
            set.change("spop", |set| {
                set.pop_random(count, limits, |member| {
                    let member = member.text();
                    cx.reply.bulk(&*member);
                    removals.iter_mut().for_each(|removals| removals.push(&[&member]));
                });
                count
            });
        }
    }
    match removals {
        Some(_) if takes_all => cx.log_effect([b"DEL", key]),
        Some(removals) => removals.log(cx),
        None => {}
    }
    Ok(())
}

fn srem(cx: &mut Context, mut args: Args) -> Result {
    let removed = cx.keyspace.write::<Set>(args.key()?)?.map_or(0, |mut set| {
        set.change("srem", |set| args.filter(|&member| set.remove(member)).count())
    });
    cx.reply.integer(removed);
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, OK, error, on_any_shards};

    #[test]
    fn only_changes_are_counted_and_the_last_member_takes_the_key_with_it() {
        on_any_shards(|client| {
            client.expect("SADD a 2 1 2", 2);
            client.expect("OBJECT ENCODING a", "intset");
            client.expect("SADD a x 1", 1);
            client.expect("OBJECT ENCODING a", "listpack");
            client.expect("SREM a 1 1 2 x y", 3);
            client.expect("EXISTS a", 0);
        });
    }

    #[test]
    fn a_member_moves_whole_or_not_at_all() {
        on_any_shards(|client| {
            client.expect("SET c text", OK);
            client.expect("SMOVE a c x", 0);
            client.expect("SADD a x", 1);
            let wrong_type = "WRONGTYPE Operation against a key holding the wrong kind of value";
            client.expect("SMOVE a c x", error(wrong_type));
            client.expect("SMOVE a a x", 1);
            client.expect("SMOVE a d y", 0);
            client.expect("SMOVE a b x", 1);
            client.expect("SMEMBERS b", ["x"]);
            client.expect("EXISTS a d", 0);
        });
    }

    #[test]
    fn every_member_is_popped_exactly_once() {
        on_any_shards(|client| {
            let mut members = Vec::from_iter((0..3000).map(|number| format!("m{number}")));
            client.expect(&format!("SADD a {}", members.join(" ")), 3000);
            let mut popped = vec![client.call("SPOP a")];
            for (count, len) in [(0, 0), (99, 99), (5000, 2900), (1, 0)] {
                let some = client.call(&format!("SPOP a {count}")).items();
                assert_eq!(some.len(), len);
                popped.extend(some);
            }
            popped.sort();
            members.sort();
            assert_eq!(Answer::from(popped), members.into());
            client.expect("SPOP a", NULL);
        });
    }

    #[test]
    fn a_pop_is_logged_as_the_removal_of_what_it_chose() {
        on_any_shards(|client| {
            let members = Vec::from_iter((0..1100).map(|number| format!("m{number}")));
            client.expect(&format!("SADD a {}", members.join(" ")), 1100);
            client.expect_effects("SPOP a 0", []);
            let (one, many) = (client.effects("SPOP a"), client.effects("SPOP a 1030"));
            assert_eq!([&many[0], &many[3]], ["MULTI", "EXEC"]);
            for (record, count) in [(&one[0], 1), (&many[1], 1024), (&many[2], 6)] {
                let chosen = record.strip_prefix("SREM a ").unwrap();
                client.expect(&format!("SADD a {chosen}"), count);
            }
            client.expect_effects("SPOP a 1100", ["DEL a"]);
        });
    }
}
