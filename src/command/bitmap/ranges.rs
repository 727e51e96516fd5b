//! Counting and finding bits in a range of bytes or bits.

use std::ops::Range;

use super::bit_at;
use crate::command::args::{Keyword, integer};
use crate::command::{Args, Command, Context, Error, Keys, Result};

const KEY: &[Keys] = &[Keys::at(1, "RO access")];

pub const COMMANDS: &[Command] = &[
    Command::new("bitcount", -2, bitcount, "readonly", "@bitmap").keys(KEY),
    Command::new("bitpos", -3, bitpos, "readonly", "@bitmap").keys(KEY),
];

fn bitcount(cx: &mut Context, mut args: Args) -> Result {
    let Some(string) = cx.keyspace.read_string(args.key()?)? else {
        cx.reply.integer(0);
        return Ok(());
    };
    let (start, end) = match args.len() {
        0 => (0, -1),
        2 | 3 => (args.integer()?, args.integer()?),
        _ => return Err(Error::SYNTAX),
    };
    let is_reversed = start < 0 && start > end;
    let range = if is_reversed { 0..0 } else { bits_of(string, start, end, unit(args.next())?) };
    cx.reply.integer(count_ones(string, range));
    Ok(())
}

fn bitpos(cx: &mut Context, mut args: Args) -> Result {
    let (key, bit) = match (args.key()?, args.integer()?) {
        (key, bit @ 0..=1) => (key, bit == 1),
        _ => return Err(Error::new("ERR The bit argument must be 1 or 0.")),
    };
    let Some(string) = cx.keyspace.read_string(key)? else {
        cx.reply.integer(-i64::from(bit));
        return Ok(());
    };
    if args.len() > 3 {
        return Err(Error::SYNTAX);
    }
    let (start, end, unit) = (args.next().map_or(Ok(0), integer)?, args.next(), unit(args.next())?);
    let range = bits_of(string, start, end.map_or(Ok(-1), integer)?, unit);
    // A range without an end runs on into the zeros after the string.
    let padding = (!bit && end.is_none() && !range.is_empty()).then_some(range.end);
    cx.reply.integer(find(string, range, bit).or(padding).map_or(-1, |offset| offset as i64));
    Ok(())
}

/// How many bits one step of an index is.
fn unit(word: Option<&[u8]>) -> Result<usize> {
    match word.map(Keyword::new).as_deref() {
        None | Some(b"byte") => Ok(8),
        Some(b"bit") => Ok(1),
        Some(_) => Err(Error::SYNTAX),
    }
}

/// The string's bits from index `start` through `end`. A negative index counts from the end.
fn bits_of(string: &[u8], start: i64, end: i64, unit: usize) -> Range<usize> {
    let len = string.len() * 8 / unit;
    let place = |index: i64| if index < 0 { (len as i64 + index).max(0) } else { index } as usize;
    let (start, end) = (place(start), (place(end) + 1).min(len));
    if start < end { start * unit..end * unit } else { 0..0 }
}

/// The bits of a range that precede its whole 64-bit words, those words, and the bits after them.
fn split(string: &[u8], range: Range<usize>) -> (Range<usize>, &[[u8; 8]], Range<usize>) {
    let start = range.start.next_multiple_of(8).min(range.end);
    let (words, _) = string[start / 8..range.end / 8].as_chunks();
    (range.start..start, words, start + words.len() * 64..range.end)
}

fn count_ones(string: &[u8], range: Range<usize>) -> usize {
    let (head, words, tail) = split(string, range);
    let ones = words.iter().map(|word| u64::from_ne_bytes(*word).count_ones() as usize);
    ones.sum::<usize>() + head.chain(tail).filter(|&offset| bit_at(string, offset)).count()
}

fn find(string: &[u8], range: Range<usize>, bit: bool) -> Option<usize> {
    let (head, words, _) = split(string, range.clone());
    let without_it = if bit { [0; 8] } else { [0xff; 8] };
    let is_it = |offset: &usize| bit_at(string, *offset) == bit;
    head.clone().find(is_it).or_else(|| {
        let skipped = words.iter().take_while(|word| **word == without_it).count();
        (head.end + skipped * 64..range.end).find(is_it)
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{OK, on_any_shards};

    #[test]
    fn a_range_is_in_bytes_unless_it_says_bits() {
        on_any_shards(|client| {
            client.expect(r#"SET a "\x0f\x00\xff""#, OK);
            for (range, ones) in [("", 12), ("1 -1", 8), ("5 17 BIT", 5), ("2 1", 0), ("-7 -9", 0)]
            {
                client.expect(&format!("BITCOUNT a {range}"), ones);
            }
            client.expect("BITPOS a 1 1", 16);
            client.expect("BITPOS a 1 1 -1 BIT", 4);
        });
    }

    #[test]
    fn only_a_search_without_an_end_finds_a_zero_past_the_string() {
        on_any_shards(|client| {
            client.expect(r#"SET a "\xff\xff""#, OK);
            client.expect("BITPOS a 0 1", 16);
            client.expect("BITPOS a 0 1 9223372036854775807", -1);
            client.expect("BITPOS a 0 2", -1);
            client.expect("BITPOS b 0", 0);
            client.expect("BITPOS b 1", -1);
        });
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(300))]

        #[test]
        fn going_by_words_agrees_with_going_by_bits(
            runs in prop::collection::vec((prop::sample::select(&[0u8, 0xff, 0x5a][..]), 1..20usize), 0..4),
            (start, end, bit) in (-300..300i64, -300..300i64, any::<bool>()),
        ) {
            let string = Vec::from_iter(runs.into_iter().flat_map(|(byte, len)| vec![byte; len]));
            let range = bits_of(&string, start, end, 1);
            let ones = range.clone().filter(|&offset| bit_at(&string, offset)).count();
            let first = range.clone().find(|&offset| bit_at(&string, offset) == bit);
            prop_assert_eq!(count_ones(&string, range.clone()), ones);
            prop_assert_eq!(find(&string, range, bit), first);
        }
    }
}
