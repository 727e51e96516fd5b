//! Adding members and changing their scores.

use smallvec::SmallVec;

use super::reply_score;
use crate::base::number::DoubleText;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::resp::OwnedRequest;
use crate::value::SortedSet;
use crate::value::sorted_set::{Change, SortedSetLimits};

pub const COMMANDS: &[Command] = &[
    Command::new("zadd", -4, zadd, "write denyoom fast", "@sortedset")
        .keys(&[Keys::at(1, "RW update")]),
    Command::new("zincrby", 4, zincrby, "write denyoom fast", "@sortedset")
        .keys(&[Keys::at(1, "RW access update")]),
];

#[derive(Clone, Copy, Default)]
pub struct AddOptions {
    pub only_new: bool,
    pub only_existing: bool,
    /// The reply counts changed scores as well as new members.
    pub counts_changes: bool,
    only_greater: bool,
    only_less: bool,
    increments: bool,
    /// The record is a ZADD with the scores in decimal, and not the request.
    pub restates_scores: bool,
}

/// Members and the scores to give them. A few need no allocation.
pub type Additions<'a> = SmallVec<[(&'a [u8], f64); 8]>;

#[derive(Default)]
struct Tally {
    added: usize,
    rescored: usize,
    /// The last member's score, unless a condition refused it. NaN was not stored.
    last_score: Option<f64>,
}

/// Adds at least one member, and replies as ZADD does.
#[inline]
pub fn add(cx: &mut Context, key: &[u8], additions: &Additions, options: AddOptions) -> Result {
    let (limits, event) = (cx.limits(), if options.increments { "zincr" } else { "zadd" });
    let set = cx.keyspace.write_creating_if::<SortedSet>(key, !options.only_existing)?;
    let mut tally = Tally::default();
    let changes = set.map_or(0, |mut set| {
        set.change(event, |set| {
            tally = options.apply(set, additions, limits);
            tally.added + tally.rescored
        })
    });
    if options.restates_scores && cx.is_logging() && changes > 0 {
        cx.log_effect(options.record(key, additions).as_request().words());
    }
    if !options.increments {
        cx.reply.integer(tally.added + if options.counts_changes { tally.rescored } else { 0 });
    } else if tally.last_score.is_some_and(f64::is_nan) {
        return Err(Error::new("ERR resulting score is not a number (NaN)"));
    } else {
        reply_score(cx.reply, tally.last_score);
    }
    Ok(())
}

fn zadd(cx: &mut Context, args: Args) -> Result {
    parse_and_add(cx, args, AddOptions::default())
}

fn zincrby(cx: &mut Context, args: Args) -> Result {
    parse_and_add(cx, args, AddOptions { increments: true, ..AddOptions::default() })
}

fn parse_and_add(cx: &mut Context, mut args: Args, mut options: AddOptions) -> Result {
    let key = args.key()?;
    while let Some(flag) = options.next_flag(&mut args) {
        *flag = true;
    }
    if args.is_empty() || !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    options.check(args.len() / 2)?;
    // Valkey reads no hexadecimal scores.
    let is_hexadecimal = |score: &[u8]| score.iter().any(|byte| matches!(byte, b'x' | b'X'));
    options.restates_scores = cx.is_logging() && args.clone().step_by(2).any(is_hexadecimal);
    let mut additions = Additions::with_capacity(args.len() / 2);
    while !args.is_empty() {
        let (score, member) = (args.double()?, args.bytes()?);
        additions.push((member, score));
    }
    add(cx, key, &additions, options)
}

impl AddOptions {
    fn next_flag(&mut self, args: &mut Args) -> Option<&mut bool> {
        args.peek()?.first().filter(|first| first.is_ascii_alphabetic())?;
        let flags = [
            ("nx", &mut self.only_new),
            ("xx", &mut self.only_existing),
            ("gt", &mut self.only_greater),
            ("lt", &mut self.only_less),
            ("ch", &mut self.counts_changes),
            ("incr", &mut self.increments),
        ];
        flags.into_iter().find_map(|(word, flag)| args.accept(word).then_some(flag))
    }

    fn check(self, members: usize) -> Result {
        let conditions = [self.only_new, self.only_greater, self.only_less];
        let conflict = if self.only_new && self.only_existing {
            "ERR XX and NX options at the same time are not compatible"
        } else if conditions.into_iter().filter(|&is_set| is_set).count() > 1 {
            "ERR GT, LT, and/or NX options at the same time are not compatible"
        } else if self.increments && members > 1 {
            "ERR INCR option supports a single increment-element pair"
        } else {
            return Ok(());
        };
        Err(Error::new(conflict))
    }

    fn record(self, key: &[u8], additions: &Additions) -> OwnedRequest {
        let flags = [
            ("NX", self.only_new),
            ("XX", self.only_existing),
            ("GT", self.only_greater),
            ("LT", self.only_less),
            ("INCR", self.increments),
        ];
        let flags =
            flags.into_iter().filter_map(|(word, is_set)| is_set.then_some(word.as_bytes()));
        let mut record: OwnedRequest = [b"ZADD", key].into_iter().chain(flags).collect();
        for &(member, score) in additions {
            record.push(DoubleText::new(score).as_bytes());
            record.push(member);
        }
        record
    }

    fn apply(self, set: &mut SortedSet, additions: &Additions, limits: SortedSetLimits) -> Tally {
        let mut tally = Tally::default();
        set.prepare_for(additions.len(), limits);
        for &(member, given) in additions {
            let change = set.update(member, limits, |old| {
                tally.last_score = self.decide(old, given);
                tally.last_score.filter(|score| !score.is_nan())
            });
            tally.added += usize::from(change == Change::Added);
            tally.rescored += usize::from(change == Change::Rescored);
        }
        tally
    }

    /// The member's next score, if the conditions allow one. Opposite infinities add up to NaN.
    fn decide(self, old: Option<f64>, given: f64) -> Option<f64> {
        let Some(old) = old else { return (!self.only_existing).then_some(given) };
        let new = if self.increments { old + given } else { given };
        let is_refused =
            self.only_new || self.only_greater && new <= old || self.only_less && new >= old;
        (!is_refused).then_some(new)
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, error, on_any_shards, with_settings};

    #[test]
    fn conditions_choose_which_members_change() {
        on_any_shards(|client| {
            client.expect("ZADD a XX 1 x", 0);
            client.expect("EXISTS a", 0);
            client.expect("ZADD a 5 x 5 y", 2);
            client.expect("ZADD a NX 1 x 1 z", 1);
            client.expect("ZADD a GT CH 6 x 4 y 0 w", 2);
            client.expect("ZADD a XX LT INCR 1 y", NULL);
            client.expect("ZADD a XX LT INCR -0.5 y", "4.5");
            client.expect("ZMSCORE a w x y z", ["0", "6", "4.5", "1"]);
        });
    }

    #[test]
    fn a_bad_score_changes_nothing() {
        on_any_shards(|client| {
            client.expect("ZINCRBY a inf x", "inf");
            client.expect("ZINCRBY a -inf x", error("ERR resulting score is not a number (NaN)"));
            client.expect("ZADD a 1 x nan y", error("ERR value is not a valid float"));
            client.expect("ZADD a 1 x 2", error("ERR syntax error"));
            client.expect("ZRANGE a 0 -1 WITHSCORES", ["x", "inf"]);
        });
    }

    #[test]
    fn the_configured_limits_choose_the_encoding() {
        with_settings(&[("zset-max-listpack-entries", "2")], |client| {
            client.expect("ZADD a 1 x 2 y", 2);
            client.expect("OBJECT ENCODING a", "listpack");
            client.expect("ZADD a 3 z", 1);
            client.expect("OBJECT ENCODING a", "skiplist");
        });
    }

    #[test]
    fn a_hexadecimal_score_is_logged_in_decimal() {
        on_any_shards(|client| {
            client.expect_effects("ZADD a 1e1 x", ["ZADD a 1e1 x"]);
            client.expect_effects("ZADD a GT CH 0x1p4 x 2 y", ["ZADD a GT 16 x 2 y"]);
            client.expect_effects("ZINCRBY a 0X.8 x", ["ZADD a INCR 0.5 x"]);
            client.expect_effects("ZADD a NX 0x1 x", []);
        });
    }
}
