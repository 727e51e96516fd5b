//! Removing members by name or by range.

use std::mem;
use std::ops::Range;

use super::log_by_rank;
use super::span::{By, Span};
use crate::command::{Args, Command, Context, Keys, Result};
use crate::keyspace::Writer;
use crate::value::SortedSet;

const KEY: &[Keys] = &[Keys::at(1, "RW delete")];

/// A set of more members than this, removed whole, is freed in the background.
const FREED_AT_ONCE: usize = 512;

pub const COMMANDS: &[Command] = &[
    Command::new("zrem", -3, zrem, "write fast", "@sortedset").keys(KEY),
    Command::new("zremrangebylex", 4, zremrangebylex, "write", "@sortedset").keys(KEY),
    Command::new("zremrangebyrank", 4, zremrangebyrank, "write", "@sortedset").keys(KEY),
    Command::new("zremrangebyscore", 4, zremrangebyscore, "write", "@sortedset").keys(KEY),
];

/// All of `ranks` must exist.
#[inline]
pub fn remove_ranks(set: &mut Writer<SortedSet>, ranks: Range<usize>, event: &'static str) {
    if ranks.len() > FREED_AT_ONCE && ranks.len() == set.len() {
        let (_, whole) = set.change(event, |set| (set.len(), mem::take(set)));
        set.discard(whole.into_debris());
    } else {
        set.change(event, |set| set.remove_range(ranks));
    }
}

fn zrem(cx: &mut Context, mut args: Args) -> Result {
    let removed = cx.keyspace.write::<SortedSet>(args.key()?)?.map_or(0, |mut set| {
        set.change("zrem", |set| args.filter(|member| set.remove(member)).count())
    });
    cx.reply.integer(removed);
    Ok(())
}

fn zremrangebylex(cx: &mut Context, args: Args) -> Result {
    remove_span(cx, args, By::Lex, "zremrangebylex")
}

fn zremrangebyrank(cx: &mut Context, args: Args) -> Result {
    remove_span(cx, args, By::Rank, "zremrangebyrank")
}

fn zremrangebyscore(cx: &mut Context, args: Args) -> Result {
    remove_span(cx, args, By::Score, "zremrangebyscore")
}

fn remove_span(cx: &mut Context, mut args: Args, by: By, event: &'static str) -> Result {
    let (key, span) = (args.key()?, Span::parse(by, args.bytes()?, args.bytes()?)?);
    let removed = cx.keyspace.write::<SortedSet>(key)?.map_or(0..0, |mut set| {
        let ranks = span.ranks(&set);
        remove_ranks(&mut set, ranks.clone(), event);
        ranks
    });
    cx.reply.integer(removed.len());
    if cx.is_logging() && !removed.is_empty() {
        log_by_rank(cx, &[b"ZREMRANGEBYRANK", key], removed);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{error, on_any_shards};

    #[test]
    fn the_key_goes_with_its_last_member() {
        on_any_shards(|client| {
            client.expect("ZADD a 0 p 0 q 0 r 0 s 0 t 0 u", 6);
            client.expect("ZREMRANGEBYLEX a (p [r", 2);
            client.expect("ZREMRANGEBYRANK a -1 9223372036854775807", 1);
            client.expect("ZREMRANGEBYSCORE a (0 inf", 0);
            client.expect("ZREMRANGEBYSCORE a x 1", error("ERR min or max is not a float"));
            client.expect("ZREM a p s t t q", 3);
            client.expect("EXISTS a", 0);
        });
    }

    #[test]
    fn a_large_set_can_be_removed_whole() {
        let pairs: String = (0..1000).map(|number| format!(" {number} m{number}")).collect();
        on_any_shards(|client| {
            client.expect(&format!("ZADD a{pairs}"), 1000);
            client.expect("ZREMRANGEBYSCORE a -inf inf", 1000);
            client.expect("EXISTS a", 0);
        });
    }

    #[test]
    fn a_removed_range_is_logged_by_rank() {
        on_any_shards(|client| {
            client.expect("ZADD a 0 p 0 q 0 r 1 s 2 t", 5);
            client.expect_effects("ZREMRANGEBYSCORE a (0 0x10", ["ZREMRANGEBYRANK a 3 4"]);
            client.expect_effects("ZREMRANGEBYLEX a (p [q", ["ZREMRANGEBYRANK a 1 1"]);
            client.expect_effects("ZREMRANGEBYLEX a (x +", []);
        });
    }
}
