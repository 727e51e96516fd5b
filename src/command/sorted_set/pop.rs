//! Taking the lowest or highest members, at once or when there are some.

use super::remove::remove_ranks;
use super::{reply_entries, reply_entry, reply_pairs};
use crate::command::multi_pop::MultiPop;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::resp::Reply;
use crate::value::sorted_set::{End, Entry};
use crate::value::{SortedSet, Type};

const TAKEN: &str = "RW access delete";
const KEY: &[Keys] = &[Keys::at(1, TAKEN)];
const KEYS_BEFORE_TIMEOUT: &[Keys] = &[Keys::at(1, TAKEN).through(-2, 1)];
const ENDS: [(&str, End); 2] = [("min", End::Lowest), ("max", End::Highest)];

pub const COMMANDS: &[Command] = &[
    Command::new("bzmpop", -5, bzmpop, "write blocking movablekeys", "@sortedset")
        .keys(&[Keys::counted(2, TAKEN)]),
    Command::new("bzpopmax", -3, bzpopmax, "write blocking fast", "@sortedset")
        .keys(KEYS_BEFORE_TIMEOUT),
    Command::new("bzpopmin", -3, bzpopmin, "write blocking fast", "@sortedset")
        .keys(KEYS_BEFORE_TIMEOUT),
    Command::new("zmpop", -4, zmpop, "write movablekeys", "@sortedset")
        .keys(&[Keys::counted(1, TAKEN)]),
    Command::new("zpopmax", -2, zpopmax, "write fast", "@sortedset").keys(KEY),
    Command::new("zpopmin", -2, zpopmin, "write fast", "@sortedset").keys(KEY),
];

/// The shape of a reply.
#[derive(Clone, Copy)]
enum Layout {
    /// `[member, score]`
    One,
    /// As a range with scores.
    Counted,
    /// `[key, member, score]`
    KeyAndOne,
    /// `[key, [[member, score], ...]]`
    KeyAndPairs,
}

fn bzmpop(cx: &mut Context, mut args: Args) -> Result {
    let mut timeout = args.split_off(1)?;
    let pop = MultiPop::parse(args.clone(), ENDS)?;
    let deadline = timeout.timeout(cx.now())?;
    if !pop_first(cx, pop.keys.clone(), pop.end, pop.count, Layout::KeyAndPairs)? {
        cx.block(&args, pop.keys, Type::SortedSet, deadline)?;
    }
    Ok(())
}

fn bzpopmax(cx: &mut Context, args: Args) -> Result {
    pop_or_block(cx, args, End::Highest)
}

fn bzpopmin(cx: &mut Context, args: Args) -> Result {
    pop_or_block(cx, args, End::Lowest)
}

fn zmpop(cx: &mut Context, args: Args) -> Result {
    let pop = MultiPop::parse(args, ENDS)?;
    if !pop_first(cx, pop.keys, pop.end, pop.count, Layout::KeyAndPairs)? {
        cx.reply.null_array();
    }
    Ok(())
}

fn zpopmax(cx: &mut Context, args: Args) -> Result {
    pop_from_key(cx, args, End::Highest)
}

fn zpopmin(cx: &mut Context, args: Args) -> Result {
    pop_from_key(cx, args, End::Lowest)
}

fn pop_or_block(cx: &mut Context, mut args: Args, end: End) -> Result {
    let keys = args.split_off(args.len() - 1)?;
    let deadline = args.timeout(cx.now())?;
    if !pop_first(cx, keys.clone(), end, 1, Layout::KeyAndOne)? {
        cx.block(&args, keys, Type::SortedSet, deadline)?;
    }
    Ok(())
}

fn pop_from_key(cx: &mut Context, mut args: Args, end: End) -> Result {
    let key = args.split_off(1)?;
    let (count, layout) = match args.len() {
        0 => (1, Layout::One),
        1 => (args.amount()?, Layout::Counted),
        _ => return Err(Error::SYNTAX),
    };
    if !pop_first(cx, key, end, count, layout)? {
        cx.reply.array(0);
    }
    Ok(())
}

/// Pops from the first of `keys` that exists. If none does, it says so and writes no reply.
fn pop_first(cx: &mut Context, keys: Args, end: End, count: usize, layout: Layout) -> Result<bool> {
    for key in keys {
        let Some(mut set) = cx.keyspace.write::<SortedSet>(key)? else { continue };
        let (len, count) = (set.len(), count.min(set.len()));
        let (ranks, event, command) = match end {
            End::Lowest => (0..count, "zpopmin", b"ZPOPMIN"),
            End::Highest => (len - count..len, "zpopmax", b"ZPOPMAX"),
        };
        layout.reply(cx.reply, key, set.range_from(end, ranks.clone()));
        remove_ranks(&mut set, ranks, event);
        drop(set);
        match layout {
            Layout::One | Layout::Counted => {}
            Layout::KeyAndOne => cx.log_effect([command, key]),
            Layout::KeyAndPairs => {
                cx.log_effect([command, key, itoa::Buffer::new().format(count).as_bytes()]);
            }
        }
        return Ok(true);
    }
    Ok(false)
}

impl Layout {
    fn reply<'a>(
        self,
        reply: &mut Reply,
        key: &[u8],
        entries: impl ExactSizeIterator<Item = Entry<'a>>,
    ) {
        match self {
            Layout::Counted => return reply_entries(reply, entries, true),
            Layout::KeyAndPairs => {
                reply.array(2);
                reply.bulk(key);
                return reply_pairs(reply, entries);
            }
            Layout::KeyAndOne => {
                reply.array(3);
                reply.bulk(key);
            }
            Layout::One => reply.array(2),
        }
        entries.for_each(|entry| reply_entry(reply, entry, true));
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, OK, error, on_any_shards};

    #[test]
    fn members_are_taken_from_either_end() {
        on_any_shards(|client| {
            client.expect("ZADD b 1 w 2 x 3 y 4 z", 4);
            client.expect("ZPOPMIN b", ["w", "1"]);
            client.expect("ZPOPMAX b 2", ["z", "4", "y", "3"]);
            client.expect("ZPOPMIN b 0", Answer::Array(vec![]));
            client.expect("ZPOPMIN b -1", error("ERR value is out of range, must be positive"));
            client.expect("ZMPOP 2 a b MAX COUNT 9", ["b".into(), Answer::from([["x", "2"]])]);
            client.expect("ZMPOP 2 a b MAX", NULL);
        });
    }

    #[test]
    fn waiters_are_served_in_order_from_a_sorted_set_only() {
        on_any_shards(|client| {
            let (mut first, mut second) = (client.another(), client.another());
            first.send(&["BZPOPMAX a b 0"]);
            second.send(&["BZMPOP 0 2 c b MIN COUNT 2"]);
            client.expect("SET b text", OK);
            client.expect("DEL b", 1);
            assert_eq!(first.replies(), []);
            client.expect("ZADD b 1 w 2 x 3 y 4 z", 4);
            assert_eq!(first.replies(), [["b", "z", "4"].into()]);
            let pairs = Answer::from([["w", "1"], ["x", "2"]]);
            assert_eq!(second.replies(), [["b".into(), pairs].into()]);
            client.expect("BZPOPMIN a b 0", ["b", "y", "3"]);
        });
    }

    #[test]
    fn a_pop_is_logged_in_its_plain_form_with_the_key_that_it_found() {
        on_any_shards(|client| {
            client.expect("ZADD b 1 v 2 w 3 x 4 y 5 z", 5);
            client.expect_effects("ZPOPMIN b", ["ZPOPMIN b"]);
            client.expect_effects("BZPOPMAX a b 0", ["ZPOPMAX b"]);
            client.expect_effects("ZMPOP 2 a b MIN", ["ZPOPMIN b 1"]);
            client.expect_effects("BZMPOP 0 2 a b MAX COUNT 9", ["ZPOPMAX b 2"]);
            let mut waiter = client.another();
            waiter.expect_effects("BZPOPMIN a b 0", []);
            client.expect_effects("ZADD b 1 x", ["ZADD b 1 x", "ZPOPMIN b"]);
        });
    }
}
