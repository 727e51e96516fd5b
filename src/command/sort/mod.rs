//! SORT and SORT_RO.
//!
//! The members are copied out first, since following a pattern to another key may expire that key.

mod options;
mod order;
mod pattern;

use std::ops::Range;

use self::options::Options;
use super::acl::may_read_any_key;
use super::batches::Batches;
use super::list::storable;
use super::{Args, Command, Context, Error, Keys, Result};
use crate::collections::packed_list::Item;
use crate::resp::Request;
use crate::value::list::{End, Items};
use crate::value::{List, Value};

const CATEGORIES: &str = "@set @sortedset @list @dangerous";
const SOURCE: Keys = Keys::at(1, "RO access");
const PATTERNS: Keys = Keys::unknown("RO access");
const TARGET: Keys = Keys::unknown("OW update");

pub const COMMANDS: &[Command] = &[
    Command::new("sort", -2, sort, "write denyoom movablekeys", CATEGORIES)
        .keys(&[SOURCE, PATTERNS, TARGET])
        .find_keys_with(|request, visit| {
            visit(1, SOURCE.flags);
            options::target_index(request).into_iter().for_each(|index| visit(index, TARGET.flags));
        })
        .whole_keyspace_if(options::computes_keys),
    Command::new("sort_ro", -2, sort_ro, "readonly movablekeys", CATEGORIES)
        .keys(&[SOURCE, PATTERNS])
        .whole_keyspace_if(options::computes_keys),
];

/// Members, end to end in one buffer.
#[derive(Default)]
struct Members {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

fn objection_to_patterns(cx: &Context, request: Request) -> Option<&'static str> {
    if cx.keyspace.routing().is_some() {
        return Some("in Cluster mode");
    }
    (!may_read_any_key(cx, request)).then_some("due to insufficient ACL permissions")
}

fn sort(cx: &mut Context, mut args: Args) -> Result {
    let objection = objection_to_patterns(cx, args.request());
    run(cx, args.key()?, Options::parse(args, true, objection)?)
}

fn sort_ro(cx: &mut Context, mut args: Args) -> Result {
    let objection = objection_to_patterns(cx, args.request());
    run(cx, args.key()?, Options::parse(args, false, objection)?)
}

fn run(cx: &mut Context, key: &[u8], mut options: Options) -> Result {
    let members = read_members(cx, key, &mut options)?;
    let mut members: Vec<&[u8]> = members.iter().collect();
    if options.sorts {
        members = order::sorted(cx.keyspace, &members, &options)?;
    }
    match options.target {
        Some(target) => store(cx, target, &members, &options),
        None => {
            reply_with(cx, &members, &options);
            Ok(())
        }
    }
}

/// All the members if they are to be sorted, and otherwise those of the result, in its order.
fn read_members(cx: &mut Context, key: &[u8], options: &mut Options) -> Result<Members> {
    let must_repeat = options.target.is_some() || cx.is_in_script;
    let Some(entry) = cx.keyspace.lookup(key) else { return Ok(Members::default()) };
    let wanted = |options: &Options, len| if options.sorts { 0..len } else { options.window(len) };
    let is_reversed = options.is_descending && !options.sorts;
    Ok(match entry.value() {
        Some(Value::List(list)) if is_reversed => {
            list.range(mirrored(wanted(options, list.len()), list.len()), End::Back).into()
        }
        Some(Value::List(list)) => list.range(wanted(options, list.len()), End::Front).into(),
        Some(Value::SortedSet(set)) if is_reversed => {
            let ranks = mirrored(wanted(options, set.len()), set.len());
            set.range(ranks).rev().map(|(member, _)| member).collect()
        }
        Some(Value::SortedSet(set)) => {
            set.range(wanted(options, set.len())).map(|(member, _)| member).collect()
        }
        Some(Value::Set(set)) => {
            // A set's own order differs between servers, so it must not reach what is stored.
            if must_repeat && !options.sorts {
                (options.sorts, options.is_alphabetic, options.by) = (true, true, None);
            }
            options.keeps_ties_in_place = set.encoding() != "hashtable";
            let range = wanted(options, set.len());
            set.iter().take(range.end).skip(range.start).collect()
        }
        _ => return Err(Error::WRONG_TYPE),
    })
}

fn mirrored(range: Range<usize>, len: usize) -> Range<usize> {
    len - range.end..len - range.start
}

fn reply_with(cx: &mut Context, members: &[&[u8]], options: &Options) {
    // A write's reply has no limit otherwise.
    cx.limit_reply_of_read();
    let count = members.len().saturating_mul(options.gets.len());
    if !cx.reply.has_room_for(count) {
        return;
    }
    cx.reply.array(count);
    let mut key = Vec::new();
    for (member, pattern) in options.results(members) {
        let item = pattern.lookup(cx.keyspace, member, &mut key);
        cx.reply.bulk_or_null(item.map(Item::text).as_deref());
        if !cx.reply.has_room_for(0) {
            return;
        }
    }
}

/// Patterns can multiply the data, so a result that they make is limited as a reply is.
///
/// The result is logged, since servers differ in how they break ties and read weights.
fn store(cx: &mut Context, target: &[u8], members: &[&[u8]], options: &Options) -> Result {
    const LEAST_MEMBER_BYTES: usize = 2;
    let limit = if options.multiplies() { cx.repetition_limit() } else { usize::MAX };
    let too_large = || format!("ERR the result would be larger than the limit of {limit} bytes");
    let count = members.len().saturating_mul(options.gets.len());
    let mut room =
        limit.checked_sub(count.saturating_mul(LEAST_MEMBER_BYTES)).ok_or_else(too_large)?;
    let (mut list, mut key, limits) = (List::default(), Vec::new(), cx.limits());
    let mut pushes = cx.is_logging().then(|| Batches::new("RPUSH", target));
    for (member, pattern) in options.results(members) {
        let text = pattern.lookup(cx.keyspace, member, &mut key).map(Item::text);
        let text = storable(text.as_deref().unwrap_or_default())?;
        room = room.checked_sub(text.len()).ok_or_else(too_large)?;
        list.push(End::Back, text, limits);
        pushes.iter_mut().for_each(|pushes| pushes.push(&[text]));
    }
    if let Some(pushes) = pushes {
        pushes.log_as_replacement(cx);
    }
    cx.keyspace.store(target, list, "sortstore");
    cx.reply.integer(count);
    Ok(())
}

impl Members {
    fn push(&mut self, item: Item) {
        self.bytes.extend_from_slice(&item.text());
        self.ends.push(self.bytes.len());
    }

    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let mut start = 0;
        self.ends.iter().map(move |&end| &self.bytes[std::mem::replace(&mut start, end)..end])
    }
}

impl From<Items<'_>> for Members {
    fn from(items: Items) -> Self {
        let mut members = Self::default();
        items.for_each(|item| members.push(item));
        members
    }
}

impl<'a> FromIterator<Item<'a>> for Members {
    fn from_iter<I: IntoIterator<Item = Item<'a>>>(items: I) -> Self {
        let mut members = Self::default();
        items.into_iter().for_each(|item| members.push(item));
        members
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, OK, error, on_any_shards};

    #[test]
    fn members_sort_as_numbers_or_as_bytes() {
        on_any_shards(|client| {
            client.expect("RPUSH a 10 9 -inf 1e1 0 -0", 6);
            client.expect("SORT a", ["-inf", "-0", "0", "9", "10", "1e1"]);
            client.expect("SORT_RO a DESC LIMIT 1 2", ["10", "9"]);
            client.expect("SORT a ALPHA LIMIT 3 -1", ["10", "1e1", "9"]);
            client.expect("SORT a LIMIT 9223372036854775807 1", Answer::Array(Vec::new()));
            client.expect("RPUSH a word", 7);
            client.expect("SORT a", error("ERR One or more scores can't be converted into double"));
        });
    }

    #[test]
    fn patterns_reach_strings_and_hash_fields_on_every_shard() {
        on_any_shards(|client| {
            client.expect("SADD set a b c d", 4);
            client.expect("MSET a 3 b -1 c 2", OK);
            client.expect("HSET h:b name bee", 1);
            client.expect("SORT set BY *", ["b", "d", "c", "a"]);
            client.expect("SORT set BY * ALPHA DESC", ["a", "c", "b", "d"]);
            let found = ["b".into(), "bee".into(), NULL, "d".into(), NULL, NULL];
            client.expect("SORT set BY * GET # GET h:*->name GET a LIMIT 0 2", found);
        });
    }

    #[test]
    fn a_constant_pattern_keeps_the_order_that_there_is() {
        on_any_shards(|client| {
            client.expect("RPUSH a z x y", 3);
            client.expect("SORT a BY nosort DESC LIMIT 0 2", ["y", "x"]);
            client.expect("ZADD b 1 z 2 x 3 y", 3);
            client.expect("SORT b BY nosort LIMIT 1 5", ["x", "y"]);
            client.expect("SADD c z x y", 3);
            client.expect("SORT c BY nosort STORE d", 3);
            client.expect("LRANGE d 0 -1", ["x", "y", "z"]);
        });
    }

    #[test]
    fn store_replaces_or_deletes_its_last_target() {
        on_any_shards(|client| {
            client.expect("RPUSH a 2 1", 2);
            client.expect("SET b old EX 100", OK);
            client.expect("SORT a STORE c GET store GET # STORE b", 4);
            client.expect("LRANGE b 0 -1", ["", "1", "", "2"]);
            client.expect("TTL b", -1);
            client.expect("SORT d STORE b", 0);
            client.expect("EXISTS b c", 0);
            client.expect("SORT_RO a STORE b", error("ERR syntax error"));
        });
    }

    #[test]
    fn a_result_past_the_limit_is_refused() {
        on_any_shards(|client| {
            (0..3).for_each(|_| _ = client.call(&format!("RPUSH a{}", " 1".repeat(20_000))));
            let request = format!("SORT a BY nosort{}", " GET #".repeat(10_000));
            let too_large = |what| {
                error(&format!("ERR the {what} would be larger than the limit of 1073741824 bytes"))
            };
            client.expect(&request, too_large("reply"));
            client.expect(&format!("{request} STORE b"), too_large("result"));
        });
    }

    #[test]
    fn a_stored_result_is_logged_itself() {
        on_any_shards(|client| {
            client.expect("SADD a 2 1", 2);
            client.expect_effects("SORT a", []);
            client.expect_effects("SORT a BY nosort STORE b", ["RPUSH b 1 2"]);
            client.expect_effects("SORT a DESC STORE b", ["MULTI", "DEL b", "RPUSH b 2 1", "EXEC"]);
            client.expect("SET b expired PXAT 1", OK);
            let effects = client.effects("SORT a STORE b");
            assert_eq!(effects.iter().rfind(|record| *record != "EXEC").unwrap(), "RPUSH b 1 2");
            client.expect_effects("SORT c STORE b", ["DEL b"]);
        });
    }
}
