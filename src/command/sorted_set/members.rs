//! Questions about members: how many, their scores and ranks, random ones, and all by cursor.

use super::{reply_entry, reply_score};
use crate::base::number::DoubleText;
use crate::command::random_members::RandomMembers;
use crate::command::scan::{self};
use crate::command::table::tips::VARIES;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::value::SortedSet;
use crate::value::sorted_set::End;

const KEY: &[Keys] = &[Keys::at(1, "RO access")];

pub const COMMANDS: &[Command] = &[
    Command::new("zcard", 2, zcard, "readonly fast", "@sortedset").keys(&[Keys::at(1, "RO")]),
    Command::new("zmscore", -3, zmscore, "readonly fast", "@sortedset").keys(KEY),
    Command::new("zrandmember", -2, zrandmember, "readonly", "@sortedset").keys(KEY).tips(VARIES),
    Command::new("zrank", -3, zrank, "readonly fast", "@sortedset").keys(KEY),
    Command::new("zrevrank", -3, zrevrank, "readonly fast", "@sortedset").keys(KEY),
    Command::new("zscan", -3, zscan, "readonly", "@sortedset").keys(KEY).tips(VARIES),
    Command::new("zscore", 3, zscore, "readonly fast", "@sortedset").keys(KEY),
];

fn zcard(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.integer(cx.keyspace.read(args.key()?)?.map_or(0, SortedSet::len));
    Ok(())
}

fn zmscore(cx: &mut Context, mut args: Args) -> Result {
    let set = cx.keyspace.read::<SortedSet>(args.key()?)?;
    cx.reply.array(args.len());
    args.for_each(|member| reply_score(cx.reply, set.and_then(|set| set.score(member))));
    Ok(())
}

fn zrandmember(cx: &mut Context, mut args: Args) -> Result {
    let (key, wanted) = (args.key()?, RandomMembers::parse(args, "withscores")?);
    match (wanted, cx.keyspace.read::<SortedSet>(key)?) {
        (Some(wanted), Some(set)) => wanted.reply(
            cx.reply,
            set.len(),
            |count, visit| set.random_distinct(count).for_each(visit),
            || set.random_with_repeats(),
            |reply, entry| reply_entry(reply, entry, wanted.with_values),
        ),
        (Some(_), None) => cx.reply.array(0),
        (None, set) => {
            let member = set.and_then(SortedSet::random).map(|(member, _)| member.text());
            cx.reply.bulk_or_null(member.as_deref());
        }
    }
    Ok(())
}

fn zrank(cx: &mut Context, args: Args) -> Result {
    rank(cx, args, End::Lowest, "zrank")
}

fn zrevrank(cx: &mut Context, args: Args) -> Result {
    rank(cx, args, End::Highest, "zrevrank")
}

fn zscan(cx: &mut Context, args: Args) -> Result {
    scan::members::<SortedSet>(cx, args, |set, cursor, options, reply| {
        // Redis 7.2 prints the scores of its two encodings differently, here alone.
        let print: fn(f64) -> DoubleText = match set.as_packed() {
            Some(_) => DoubleText::new,
            None => |score| DoubleText::with_digits(score, 17),
        };
        let mut items = 0;
        let next = set.scan(cursor, options.count, |(member, score)| {
            let member = member.text();
            if options.matches(&member) {
                reply.bulk(&*member);
                reply.bulk(print(score).as_bytes());
                items += 2;
            }
        });
        (next, items)
    })
}

fn zscore(cx: &mut Context, mut args: Args) -> Result {
    let (key, member) = (args.key()?, args.bytes()?);
    reply_score(cx.reply, cx.keyspace.read::<SortedSet>(key)?.and_then(|set| set.score(member)));
    Ok(())
}

fn rank(cx: &mut Context, mut args: Args, from: End, name: &str) -> Result {
    let (key, member) = (args.key()?, args.bytes()?);
    if args.len() > 1 {
        return Err(Error::arity(name));
    }
    let with_score = args.accept("withscore");
    args.finish()?;
    let found = cx.keyspace.read::<SortedSet>(key)?.and_then(|set| {
        let (rank, score) = set.rank(member)?;
        Some((if from == End::Lowest { rank } else { set.len() - 1 - rank }, score))
    });
    match found {
        Some((rank, score)) if with_score => {
            cx.reply.array(2);
            cx.reply.integer(rank);
            cx.reply.double(score);
        }
        Some((rank, _)) => cx.reply.integer(rank),
        None if with_score => cx.reply.null_array(),
        None => cx.reply.null(),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, on_any_shards, with_settings};

    #[test]
    fn ranks_count_from_either_end() {
        on_any_shards(|client| {
            client.expect("ZADD a 1.5 x 2 y 3 z", 3);
            client.expect("ZCARD a", 3);
            client.expect("ZRANK a x", 0);
            client.expect("ZREVRANK a x WITHSCORE", [Answer::from(2), "1.5".into()]);
            client.expect("ZRANK a w WITHSCORE", NULL);
            client.expect("ZMSCORE a w y", [NULL, "2".into()]);
        });
    }

    #[test]
    fn random_members_repeat_only_for_a_negative_count() {
        on_any_shards(|client| {
            client.expect("ZRANDMEMBER a", NULL);
            client.expect("ZADD a 1 x", 1);
            client.expect("ZRANDMEMBER a -2 WITHSCORES", ["x", "1", "x", "1"]);
            client.expect("ZADD a 2 y", 1);
            client.expect("ZRANDMEMBER a 5", ["y", "x"]);
            assert!(matches!(client.call("ZRANDMEMBER a -9000000000000"), Answer::Error(_)));
        });
    }

    #[test]
    fn a_scan_prints_scores_by_encoding() {
        for (entries, score) in [("128", "0.1"), ("0", "0.10000000000000001")] {
            with_settings(&[("zset-max-listpack-entries", entries)], |client| {
                client.expect("ZADD a 0.1 x 2 y", 2);
                client.expect("ZSCAN a 0 MATCH x*", ["0".into(), Answer::from(["x", score])]);
            });
        }
    }
}
