//! LCS: the longest common subsequence of two strings.
//!
//! The classic table takes time in the product of the lengths. Only one bit a cell is kept, the
//! way to step back on a mismatch, but the product is limited as in Redis, which bounds the time.

use std::ops::Range;

use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::resp::Reply;

pub const COMMANDS: &[Command] = &[Command::new("lcs", -3, lcs, "readonly", "@string")
    .keys(&[Keys::at(1, "RO access").through(1, 1)])
    .slow()];

#[derive(Default)]
struct Options {
    length_only: bool,
    indexes: bool,
    with_lengths: bool,
    shortest: usize,
}

/// A stretch that the strings share: where it lies in the first, and where it starts in the second.
type Match = (Range<usize>, usize);

fn lcs(cx: &mut Context, mut args: Args) -> Result {
    let limit = cx.settings().proto_max_bulk_len;
    let entries = cx.keyspace.lookup_all(args.split_off(2)?);
    let string = |index: usize| {
        let error = Error::new("ERR The specified keys must contain string values");
        entries[index].map_or(Some(&[][..]), |entry| entry.string()).ok_or(error)
    };
    let (first, second, options) = (string(0)?, string(1)?, Options::parse(args)?);
    if (first.len() + 1).saturating_mul(second.len() + 1).saturating_mul(4) > limit {
        let text = "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len";
        return Err(Error::new(text));
    }
    let matches = common_stretches(first, second);
    let len: usize = matches.iter().map(|(range, _)| range.len()).sum();
    if options.indexes {
        reply_with_indexes(cx.reply, &matches, len, &options);
    } else if options.length_only {
        cx.reply.integer(len);
    } else {
        let parts = matches.into_iter().rev().flat_map(|(range, _)| &first[range]);
        cx.reply.bulk(parts.copied().collect::<Vec<u8>>());
    }
    Ok(())
}

fn reply_with_indexes(reply: &mut Reply, matches: &[Match], len: usize, options: &Options) {
    let shown = matches.iter().filter(|(range, _)| range.len() >= options.shortest);
    reply.map(2);
    reply.field("matches").array(shown.clone().count());
    for (range, other_start) in shown {
        reply.array(2 + usize::from(options.with_lengths));
        for start in [range.start, *other_start] {
            reply.array(2);
            reply.integer(start);
            reply.integer(start + range.len() - 1);
        }
        if options.with_lengths {
            reply.integer(range.len());
        }
    }
    reply.field("len").integer(len);
}

/// The subsequence as unbroken stretches, last first.
fn common_stretches(first: &[u8], second: &[u8]) -> Vec<Match> {
    let mut drops_first = vec![0u64; (first.len() * second.len()).div_ceil(64)];
    let mut lengths = vec![0u32; second.len()];
    for (row, a) in first.iter().enumerate() {
        let (mut left, mut diagonal) = (0, 0);
        for (column, (b, above)) in second.iter().zip(&mut lengths).enumerate() {
            let cell = row * second.len() + column;
            drops_first[cell / 64] |= u64::from(*above > left) << (cell % 64);
            left = if a == b { diagonal + 1 } else { left.max(*above) };
            diagonal = std::mem::replace(above, left);
        }
    }
    let (mut matches, mut row, mut column) = (Vec::<Match>::new(), first.len(), second.len());
    while row > 0 && column > 0 {
        let cell = (row - 1) * second.len() + column - 1;
        if first[row - 1] == second[column - 1] {
            match matches.last_mut() {
                Some((range, start)) if (range.start, *start) == (row, column) => {
                    (range.start, *start) = (row - 1, column - 1);
                }
                _ => matches.push((row - 1..row, column - 1)),
            }
            (row, column) = (row - 1, column - 1);
        } else if drops_first[cell / 64] >> (cell % 64) & 1 == 1 {
            row -= 1;
        } else {
            column -= 1;
        }
    }
    matches
}

impl Options {
    fn parse(mut args: Args) -> Result<Self> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match &*option {
                b"len" => options.length_only = true,
                b"idx" => options.indexes = true,
                b"withmatchlen" => options.with_lengths = true,
                b"minmatchlen" => options.shortest = args.integer()?.max(0) as usize,
                _ => return Err(Error::SYNTAX),
            }
        }
        if options.length_only && options.indexes {
            return Err(Error::new(
                "ERR If you want both the length and indexes, please just use IDX.",
            ));
        }
        Ok(options)
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, OK, on_any_shards};

    #[test]
    fn lcs_gives_the_subsequence_its_length_or_its_places() {
        on_any_shards(|client| {
            client.expect("MSET a slotwise b clockwise", OK);
            client.expect("LCS a b", "lowise");
            client.expect("LCS a missing LEN", 0);
            let matches = Answer::from([[Answer::from([4, 7]), [5, 8].into(), 4.into()]]);
            let expected = ["matches".into(), matches, "len".into(), 6.into()];
            client.expect("LCS a b IDX MINMATCHLEN 3 WITHMATCHLEN", expected);
        });
    }
}
