//! Intersections, unions and differences. A missing key is an empty set.

use std::cmp::Reverse;
use std::ptr;

use super::reply_with_members;
use crate::collections::packed_list::Item;
use crate::command::table::tips::UNORDERED;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::Keyspace;
use crate::value::Set;
use crate::value::set::SetLimits;

const SOURCES: &[Keys] = &[Keys::at(1, "RO access").through(-1, 1)];
const LATER_SOURCES: Keys = Keys::at(2, "RO access").through(-1, 1);
const STORE: &[Keys] = &[Keys::at(1, "OW update"), LATER_SOURCES];

pub const COMMANDS: &[Command] = &[
    Command::new("sdiff", -2, sdiff, "readonly", "@set").keys(SOURCES).tips(UNORDERED),
    Command::new("sdiffstore", -3, sdiffstore, "write denyoom", "@set").keys(STORE),
    Command::new("sinter", -2, sinter, "readonly", "@set").keys(SOURCES).tips(UNORDERED),
    Command::new("sintercard", -3, sintercard, "readonly movablekeys", "@set")
        .keys(&[Keys::counted(1, "RO access")]),
    Command::new("sinterstore", -3, sinterstore, "write denyoom", "@set")
        .keys(&[Keys::at(1, "RW update"), LATER_SOURCES]),
    Command::new("sunion", -2, sunion, "readonly", "@set").keys(SOURCES).tips(UNORDERED),
    Command::new("sunionstore", -3, sunionstore, "write denyoom", "@set").keys(STORE),
];

/// The sets under a command's keys, of which there is at least one.
type Sources<'a> = Vec<Option<&'a Set>>;
type Operation = fn(Sources, SetLimits) -> Set;

fn sdiff(cx: &mut Context, args: Args) -> Result {
    show(cx, args, difference)
}

fn sdiffstore(cx: &mut Context, args: Args) -> Result {
    store(cx, args, difference, "sdiffstore")
}

fn sinter(cx: &mut Context, args: Args) -> Result {
    let sets = smallest_first(read_all(cx.keyspace, args)?);
    let start = cx.reply.len();
    let len = common_members(&sets).map(|member| cx.reply.bulk(&*member.text())).count();
    let end = cx.reply.len();
    cx.reply.set(len);
    cx.reply.move_tail(end, start);
    Ok(())
}

fn sintercard(cx: &mut Context, mut args: Args) -> Result {
    let count = args.positive("ERR numkeys should be greater than 0")?;
    let too_many = Error::new("ERR Number of keys can't be greater than number of args");
    let keys = args.split_off(count).map_err(|_| too_many)?;
    let limit = args.final_limit()?;
    let sets = smallest_first(read_all(cx.keyspace, keys)?);

    cx.reply.integer(common_members(&sets).take(limit).count());
    Ok(())
}

fn sinterstore(cx: &mut Context, args: Args) -> Result {
    store(cx, args, intersection, "sinterstore")
}

fn sunion(cx: &mut Context, args: Args) -> Result {
    show(cx, args, union)
}

fn sunionstore(cx: &mut Context, args: Args) -> Result {
    store(cx, args, union, "sunionstore")
}

fn show(cx: &mut Context, keys: Args, operation: Operation) -> Result {
    let limits = cx.limits();
    reply_with_members(cx.reply, &operation(read_all(cx.keyspace, keys)?, limits));
    Ok(())
}

fn store(cx: &mut Context, mut args: Args, operation: Operation, event: &'static str) -> Result {
    let (destination, limits) = (args.key()?, cx.limits());
    let result = operation(read_all(cx.keyspace, args)?, limits);
    cx.reply.integer(result.len());
    cx.keyspace.store(destination, result, event);
    Ok(())
}

fn read_all<'a>(keyspace: &'a mut Keyspace, keys: Args) -> Result<Sources<'a>> {
    let entries = keyspace.lookup_all(keys).into_iter();
    entries.map(|entry| Ok(entry.map(|entry| entry.typed()).transpose()?)).collect()
}

/// The sets to intersect: none, if one is missing.
fn smallest_first(sources: Sources<'_>) -> Vec<&Set> {
    let mut sets = sources.into_iter().collect::<Option<Vec<_>>>().unwrap_or_default();
    sets.sort_by_key(|set| set.len());
    sets.dedup_by(|one, other| ptr::eq(*one, *other));
    sets
}

fn common_members<'a>(sets: &[&'a Set]) -> impl Iterator<Item = Item<'a>> {
    let candidates = sets.first().into_iter().flat_map(|smallest| smallest.iter());
    candidates.filter(|&member| sets[1..].iter().all(|set| set.contains(member)))
}

fn intersection(sources: Sources, limits: SetLimits) -> Set {
    let sets = smallest_first(sources);
    if sets.first().is_some_and(|smallest| smallest.is_int_set()) {
        return gather(Set::default(), common_members(&sets), limits);
    }
    let mut result = gather(Set::packed(), common_members(&sets), limits);
    result.convert_if_all_integers(limits);
    result
}

fn union(sources: Sources, limits: SetLimits) -> Set {
    gather(Set::default(), sources.into_iter().flatten().flat_map(Set::iter), limits)
}

/// Either looks for each member of the first set in the others, or copies the first and removes
/// the others' members from the copy. Taking the cheaper way keeps the work in proportion to the
/// size of all the sets. A lookup is weighed as half a change, as in Redis, since the way decides
/// the result's encoding and order.
fn difference(sources: Sources, limits: SetLimits) -> Set {
    let Some(first) = sources[0] else { return Set::default() };
    let mut others = Vec::from_iter(sources[1..].iter().flatten());
    if others.iter().any(|other| ptr::eq(**other, first)) {
        return Set::default();
    }
    let lookups = first.len().saturating_mul(1 + others.len());
    let changes = first.len() + others.iter().map(|other| other.len()).sum::<usize>();
    if lookups / 2 <= changes {
        others.sort_by_key(|other| Reverse(other.len()));
        let is_kept = |member: &Item| !others.iter().any(|other| other.contains(*member));
        return gather(Set::default(), first.iter().filter(is_kept), limits);
    }
    let mut result = gather(Set::default(), first.iter(), limits);
    others.iter().flat_map(|other| other.iter()).for_each(|member| _ = result.remove(member));
    result
}

fn gather<'a>(mut set: Set, members: impl Iterator<Item = Item<'a>>, limits: SetLimits) -> Set {
    members.for_each(|member| _ = set.insert(member, limits));
    set
}

#[cfg(test)]
mod tests {
    use crate::testing::{OK, TestClient, error, on_any_shards};

    fn with_sets(test: impl Fn(&mut TestClient)) {
        on_any_shards(|client| {
            client.expect("SADD a x 3 2 1 y z", 6);
            client.expect("SADD b 2 3 4", 3);
            client.expect("SADD c 3 x", 2);
            test(client);
        });
    }

    #[test]
    fn a_missing_key_is_an_empty_set() {
        with_sets(|client| {
            client.expect("SINTER a b a", ["2", "3"]);
            client.expect("SINTER a d", [""; 0]);
            client.expect("SUNION b d c", ["2", "3", "4", "x"]);
            client.expect("SDIFF a d b", ["x", "1", "y", "z"]);
            client.expect("SDIFF a b c c c c c c", ["1", "y", "z"]);
            client.expect("SDIFF d a", [""; 0]);
            client.expect("SDIFF a b a", [""; 0]);
        });
    }

    #[test]
    fn a_result_replaces_any_destination_and_an_empty_one_deletes_it() {
        with_sets(|client| {
            client.expect("SET d text EX 100", OK);
            let wrong_type = "WRONGTYPE Operation against a key holding the wrong kind of value";
            client.expect("SINTERSTORE a missing d", error(wrong_type));
            client.expect("SINTERSTORE d c b", 1);
            client.expect("OBJECT ENCODING d", "intset");
            client.expect("TTL d", -1);
            client.expect("SUNIONSTORE a a b", 7);
            client.expect("SDIFFSTORE d d a", 0);
            client.expect("EXISTS d", 0);
        });
    }

    #[test]
    fn counting_stops_at_the_limit() {
        with_sets(|client| {
            client.expect("SINTERCARD 2 a b LIMIT 0", 2);
            client.expect("SINTERCARD 2 a b LIMIT 1", 1);
            client.expect("SINTERCARD 1 a b", error("ERR syntax error"));
            let too_many = error("ERR Number of keys can't be greater than number of args");
            client.expect("SINTERCARD 9223372036854775807 a b", too_many);
        });
    }
}
