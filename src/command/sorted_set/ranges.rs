//! Reading, counting and copying runs of members.

use std::ops::Range;

use super::span::{By, Span};
use super::{log_by_rank, reply_entries};
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::value::SortedSet;
use crate::value::sorted_set::{End, Entry};

const KEY: &[Keys] = &[Keys::at(1, "RO access")];

pub const COMMANDS: &[Command] = &[
    Command::new("zcount", 4, zcount, "readonly fast", "@sortedset").keys(KEY),
    Command::new("zlexcount", 4, zlexcount, "readonly fast", "@sortedset").keys(KEY),
    Command::new("zrange", -4, zrange, "readonly", "@sortedset").keys(KEY),
    Command::new("zrangebylex", -4, zrangebylex, "readonly", "@sortedset").keys(KEY),
    Command::new("zrangebyscore", -4, zrangebyscore, "readonly", "@sortedset").keys(KEY),
    Command::new("zrangestore", -5, zrangestore, "write denyoom", "@sortedset")
        .keys(&[Keys::at(1, "OW update"), Keys::at(2, "RO access")]),
    Command::new("zrevrange", -4, zrevrange, "readonly", "@sortedset").keys(KEY),
    Command::new("zrevrangebylex", -4, zrevrangebylex, "readonly", "@sortedset").keys(KEY),
    Command::new("zrevrangebyscore", -4, zrevrangebyscore, "readonly", "@sortedset").keys(KEY),
];

/// What a command's name leaves for its options to say.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Read,
    Store,
    Fixed(By, End),
}

struct Query<'a> {
    key: &'a [u8],
    span: Span<'a>,
    from: End,
    /// A negative one skips every member.
    offset: i64,
    /// A negative one is no limit.
    limit: i64,
    with_scores: bool,
}

fn zcount(cx: &mut Context, args: Args) -> Result {
    count(cx, args, By::Score)
}

fn zlexcount(cx: &mut Context, args: Args) -> Result {
    count(cx, args, By::Lex)
}

fn zrange(cx: &mut Context, args: Args) -> Result {
    read(cx, args, Form::Read)
}

fn zrangebylex(cx: &mut Context, args: Args) -> Result {
    read(cx, args, Form::Fixed(By::Lex, End::Lowest))
}

fn zrangebyscore(cx: &mut Context, args: Args) -> Result {
    read(cx, args, Form::Fixed(By::Score, End::Lowest))
}

fn zrangestore(cx: &mut Context, mut args: Args) -> Result {
    let (target, query) = (args.key()?, Query::parse(args, Form::Store)?);
    let (mut copy, limits) = (SortedSet::default(), cx.limits());
    let mut ranks = 0..0;
    if let Some(source) = cx.keyspace.read::<SortedSet>(query.key)? {
        ranks = query.ranks(source);
        let entries = source.range_from(query.from, ranks.clone());
        if let Span::Ranks { .. } = query.span {
            copy.prepare_for(entries.len(), limits);
        }
        entries.for_each(|(member, score)| _ = copy.insert(&member.text(), score, limits));
    }
    cx.reply.integer(copy.len());
    if ranks.is_empty() {
        if cx.keyspace.delete(target) {
            cx.log_effect([b"DEL", target]);
        }
    } else {
        cx.keyspace.store(target, copy, "zrangestore");
        log_by_rank(cx, &[b"ZRANGESTORE", target, query.key], ranks);
    }
    Ok(())
}

fn zrevrange(cx: &mut Context, args: Args) -> Result {
    read(cx, args, Form::Fixed(By::Rank, End::Highest))
}

fn zrevrangebylex(cx: &mut Context, args: Args) -> Result {
    read(cx, args, Form::Fixed(By::Lex, End::Highest))
}

fn zrevrangebyscore(cx: &mut Context, args: Args) -> Result {
    read(cx, args, Form::Fixed(By::Score, End::Highest))
}

fn count(cx: &mut Context, mut args: Args, by: By) -> Result {
    let (key, span) = (args.key()?, Span::parse(by, args.bytes()?, args.bytes()?)?);
    cx.reply.integer(cx.keyspace.read::<SortedSet>(key)?.map_or(0, |set| span.ranks(set).len()));
    Ok(())
}

fn read(cx: &mut Context, args: Args, form: Form) -> Result {
    let query = Query::parse(args, form)?;
    match cx.keyspace.read::<SortedSet>(query.key)? {
        Some(set) => reply_entries(cx.reply, query.entries(set), query.with_scores),
        None => cx.reply.array(0),
    }
    Ok(())
}

impl<'a> Query<'a> {
    fn parse(mut args: Args<'a>, form: Form) -> Result<Self> {
        let (key, start, stop) = (args.key()?, args.bytes()?, args.bytes()?);
        let (mut by, mut from) = match form {
            Form::Fixed(by, from) => (Some(by), Some(from)),
            Form::Read | Form::Store => (None, None),
        };
        let (mut offset, mut limit, mut with_scores) = (0, -1, false);
        while let Some(option) = args.keyword() {
            match &*option {
                b"withscores" if form != Form::Store => with_scores = true,
                b"limit" if args.len() >= 2 => (offset, limit) = (args.integer()?, args.integer()?),
                b"rev" if from.is_none() => from = Some(End::Highest),
                b"bylex" if by.is_none() => by = Some(By::Lex),
                b"byscore" if by.is_none() => by = Some(By::Score),
                _ => return Err(Error::SYNTAX),
            }
        }
        let (by, from) = (by.unwrap_or(By::Rank), from.unwrap_or(End::Lowest));
        if by == By::Rank && limit != -1 {
            return Err(Error::new(
                "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or \
                 BYLEX",
            ));
        }
        if by == By::Lex && with_scores {
            return Err(Error::new(
                "ERR syntax error, WITHSCORES not supported in combination with BYLEX",
            ));
        }
        let is_max_first = from == End::Highest && by != By::Rank;
        let (min, max) = if is_max_first { (stop, start) } else { (start, stop) };
        Ok(Self { key, span: Span::parse(by, min, max)?, from, offset, limit, with_scores })
    }

    fn entries<'s>(&self, set: &'s SortedSet) -> impl ExactSizeIterator<Item = Entry<'s>> {
        set.range_from(self.from, self.ranks(set))
    }

    /// Counted from the lowest, whichever end the query starts at.
    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        let covered = self.span.ranks(set);
        let (within, steps) = match self.span {
            Span::Ranks { .. } => (0..set.len(), covered),
            _ => (covered.clone(), self.page(covered.len())),
        };
        match self.from {
            End::Lowest => within.start + steps.start..within.start + steps.end,
            End::Highest => within.end - steps.end..within.end - steps.start,
        }
    }

    /// The part of `0..len` that LIMIT leaves.
    fn page(&self, len: usize) -> Range<usize> {
        let at_most = |number, most| usize::try_from(number).map_or(most, |count| count.min(most));
        let start = at_most(self.offset, len);
        start..start + at_most(self.limit, len - start)
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, OK, error, on_any_shards, with_settings};

    #[test]
    fn ranges_read_alike_in_both_encodings() {
        for entries in ["128", "0"] {
            with_settings(&[("zset-max-listpack-entries", entries)], |client| {
                client.expect("ZADD a 1 p 2 q 3 r 4 s", 4);
                client.expect("ZRANGE a -9 1", ["p", "q"]);
                client.expect("ZREVRANGE a 1 -2 WITHSCORES", ["r", "3", "q", "2"]);
                client.expect("ZRANGE a (4 -inf BYSCORE REV LIMIT 1 -5", ["q", "p"]);
                client.expect("ZRANGEBYSCORE a 1 4 LIMIT -1 2", Answer::Array(vec![]));
                client.expect("ZREVRANGEBYLEX a + (p LIMIT 2 9", ["q"]);
                client.expect("ZCOUNT a (1 3", 2);
                client.expect("ZLEXCOUNT a + -", 0);
                client.expect("ZRANGEBYSCORE a 1 2 REV", error("ERR syntax error"));
            });
        }
    }

    #[test]
    fn a_stored_range_replaces_or_deletes_its_target() {
        on_any_shards(|client| {
            client.expect("ZADD a 1 p 2 q 3 r", 3);
            client.expect("SET b text EX 100", OK);
            client.expect("ZRANGESTORE b a 0 1 REV", 2);
            client.expect("ZRANGE b 0 -1 WITHSCORES", ["q", "2", "r", "3"]);
            client.expect("TTL b", -1);
            client.expect("ZRANGESTORE b a 5 9 BYSCORE", 0);
            client.expect("EXISTS b", 0);
        });
    }

    #[test]
    fn a_stored_range_is_logged_by_rank() {
        on_any_shards(|client| {
            client.expect("ZADD a 1 p 2 q 3 r 4 s", 4);
            client.expect_effects(
                "ZRANGESTORE b a 9 0 BYSCORE REV LIMIT 1 2",
                ["ZRANGESTORE b a 1 2"],
            );
            client.expect_effects("ZRANGESTORE b a 0 0 REV", ["ZRANGESTORE b a 3 3"]);
            client.expect_effects("ZRANGESTORE b a (z + BYLEX", ["DEL b"]);
            client.expect_effects("ZRANGESTORE b c 0 -1", []);
        });
    }
}
