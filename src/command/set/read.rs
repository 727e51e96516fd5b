//! Reading one set: by member, whole, in steps and at random.

use super::reply_with_members;
use crate::collections::packed_list::Item;
use crate::command::random_members::RandomMembers;
use crate::command::scan::{self};
use crate::command::table::tips::{UNORDERED, VARIES};
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::value::Set;

const ACCESS: &[Keys] = &[Keys::at(1, "RO access")];
const INSPECT: &[Keys] = &[Keys::at(1, "RO")];

pub const COMMANDS: &[Command] = &[
    Command::new("scard", 2, scard, "readonly fast", "@set").keys(INSPECT),
    Command::new("sismember", 3, sismember, "readonly fast", "@set").keys(INSPECT),
    Command::new("smembers", 2, smembers, "readonly", "@set").keys(ACCESS).tips(UNORDERED),
    Command::new("smismember", -3, smismember, "readonly fast", "@set").keys(ACCESS),
    Command::new("srandmember", -2, srandmember, "readonly", "@set").keys(ACCESS).tips(VARIES),
    Command::new("sscan", -3, sscan, "readonly", "@set").keys(ACCESS).tips(VARIES),
];

fn scard(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.integer(cx.keyspace.read::<Set>(args.key()?)?.map_or(0, Set::len));
    Ok(())
}

/// SMISMEMBER is this for each of its members.
fn sismember(cx: &mut Context, mut args: Args) -> Result {
    let set = cx.keyspace.read::<Set>(args.key()?)?;
    args.for_each(|member| cx.reply.integer(set.is_some_and(|set| set.contains(member))));
    Ok(())
}

fn smembers(cx: &mut Context, mut args: Args) -> Result {
    reply_with_members(cx.reply, cx.keyspace.read(args.key()?)?.unwrap_or(&Set::default()));
    Ok(())
}

fn smismember(cx: &mut Context, args: Args) -> Result {
    cx.reply.array(args.len() - 1);
    sismember(cx, args)
}

fn srandmember(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    if args.len() > 1 {
        return Err(Error::SYNTAX);
    }
    match (RandomMembers::parse(args, "")?, cx.keyspace.read::<Set>(key)?) {
        (None, set) => cx.reply.bulk_or_null(set.and_then(Set::random).map(Item::text).as_deref()),
        (Some(_), None) => cx.reply.array(0),
        (Some(wanted), Some(set)) => wanted.reply(
            cx.reply,
            set.len(),
            |count, visit| set.random_distinct(count).for_each(visit),
            || set.random_with_repeats(),
            |reply, member| reply.bulk(&*member.text()),
        ),
    }
    Ok(())
}

fn sscan(cx: &mut Context, args: Args) -> Result {
    scan::members::<Set>(cx, args, |set, cursor, options, reply| {
        let mut found = 0;
        let next = set.scan(cursor, options.count, |member| {
            let member = member.text();
            if options.matches(&member) {
                reply.bulk(&*member);
                found += 1;
            }
        });
        (next, found)
    })
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, error, on_any_shards};

    #[test]
    fn a_number_is_a_member_only_in_its_own_spelling() {
        on_any_shards(|client| {
            client.expect("SADD a 12 1 2", 3);
            client.expect("SMISMEMBER a 1 01 +1 12", [1, 0, 0, 1]);
            client.expect("SISMEMBER b 1", 0);
            client.expect("SSCAN a 0 MATCH 1*", ["0".into(), Answer::from(["1", "12"])]);
        });
    }

    #[test]
    fn only_a_negative_count_repeats_members() {
        on_any_shards(|client| {
            client.expect("SRANDMEMBER a", NULL);
            client.expect("SRANDMEMBER a -2", [""; 0]);
            client.expect("SADD a x", 1);
            client.expect("SRANDMEMBER a 2", ["x"]);
            client.expect("SRANDMEMBER a -2", ["x", "x"]);
            client.expect("SRANDMEMBER a 1 ''", error("ERR syntax error"));
        });
    }
}
