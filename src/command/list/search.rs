//! Commands that look for a member of a list by its text.

use super::storable;
use crate::collections::packed_list::Item;
use crate::command::table::AddsKeys;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::value::List;
use crate::value::list::{End, Side};

pub const COMMANDS: &[Command] = &[
    Command::new("linsert", 5, linsert, "write denyoom", "@list")
        .keys(&[Keys::at(1, "RW insert")])
        .adds_keys(AddsKeys::No),
    Command::new("lpos", -3, lpos, "readonly", "@list").keys(&[Keys::at(1, "RO access")]),
    Command::new("lrem", 4, lrem, "write", "@list").keys(&[Keys::at(1, "RW delete")]),
];

const ZERO_RANK: Error = Error::new(
    "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use \
     negative to start from the end of the list",
);

/// LPOS's options.
struct Search {
    /// Which match is the first to be reported. If negative, the search starts at the back.
    rank: i64,
    count: Option<usize>,
    most_compared: usize,
}

fn linsert(cx: &mut Context, mut args: Args) -> Result {
    let (key, limits) = (args.key()?, cx.limits());
    let side = args.one_of([("before", Side::Before), ("after", Side::After)])?;
    let (pivot, member) = (args.bytes()?, storable(args.bytes()?)?);
    let answer = cx.keyspace.write::<List>(key)?.map_or(0, |mut list| {
        let has_pivot = list.change("linsert", |list| list.insert(side, pivot, member, limits));
        if has_pivot { list.len() as i64 } else { -1 }
    });
    cx.reply.integer(answer);
    Ok(())
}

fn lpos(cx: &mut Context, mut args: Args) -> Result {
    let (key, member, search) = (args.key()?, args.bytes()?, Search::parse(args)?);
    let list = cx.keyspace.read::<List>(key)?;
    let array = search.count.map(|_| cx.reply.open_array());
    let found = list.map_or(0, |list| search.run(list, member, |index| cx.reply.integer(index)));
    match array {
        Some(array) => cx.reply.close_array(array, found),
        None if found == 0 => cx.reply.null(),
        None => {}
    }
    Ok(())
}

fn lrem(cx: &mut Context, mut args: Args) -> Result {
    let (key, count, member, limits) = (args.key()?, args.integer()?, args.bytes()?, cx.limits());
    let most = if count == 0 { usize::MAX } else { count.unsigned_abs() as usize };
    let removed = cx.keyspace.write::<List>(key)?.map_or(0, |mut list| {
        list.change("lrem", |list| list.remove(start_of(count), member, most, limits))
    });
    cx.reply.integer(removed);
    Ok(())
}

impl Search {
    fn parse(mut args: Args) -> Result<Self> {
        let mut search = Search { rank: 1, count: None, most_compared: usize::MAX };

        while let Some(option) = args.keyword() {
            match &*option {
                b"rank" => match args.integer_between(-i64::MAX..=i64::MAX)? {
                    0 => return Err(ZERO_RANK),
                    rank => search.rank = rank,
                },
                b"count" => search.count = Some(args.limit("ERR COUNT can't be negative")?),
                b"maxlen" => search.most_compared = args.limit("ERR MAXLEN can't be negative")?,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(search)
    }

    /// Reports the index of each wanted match, and says how many there were.
    fn run(&self, list: &List, member: &[u8], mut report: impl FnMut(usize)) -> usize {
        let (from, skipped) = (start_of(self.rank), self.rank.unsigned_abs() as usize - 1);
        let (mut compared, mut matches) = (0, 0usize);
        list.outermost(from, self.most_compared).find_map(|item| {
            compared += 1;
            if item != Item::Bytes(member) {
                return None;
            }
            matches += 1;
            if matches > skipped {
                report(if from == End::Front { compared - 1 } else { list.len() - compared });
            }
            (matches.saturating_sub(skipped) == self.count.unwrap_or(1)).then_some(())
        });
        matches.saturating_sub(skipped)
    }
}

fn start_of(signed_count: i64) -> End {
    if signed_count < 0 { End::Back } else { End::Front }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, error, on_any_shards};

    #[test]
    fn linsert_tells_a_missing_key_from_a_missing_pivot() {
        on_any_shards(|client| {
            client.expect("LINSERT a BEFORE 1 x", 0);
            client.expect("RPUSH a 1 1", 2);
            client.expect("LINSERT a BEFORE 01 x", -1);
            client.expect("LINSERT a AFTER 1 x", 3);
            client.expect("LINSERT a BESIDE 1 x", error("ERR syntax error"));
            client.expect("LRANGE a 0 -1", ["1", "x", "1"]);
        });
    }

    #[test]
    fn lpos_reports_indexes_from_the_front_whichever_way_it_looks() {
        on_any_shards(|client| {
            client.expect("LPOS a x COUNT 1", Answer::Array(Vec::new()));
            client.expect("RPUSH a x y x y x", 5);
            client.expect("LPOS a y", 1);
            client.expect("LPOS a x RANK -2 COUNT 0", [2, 0]);
            client.expect("LPOS a x COUNT 9 MAXLEN 4", [0, 2]);
            client.expect("LPOS a x RANK -9223372036854775807", NULL);
            client.expect("LPOS a x MAXLEN -1", error("ERR MAXLEN can't be negative"));
        });
    }

    #[test]
    fn lrem_starts_from_the_end_that_its_sign_names() {
        on_any_shards(|client| {
            client.expect("RPUSH a x 1 x 1 x", 5);
            client.expect("LREM a -2 x", 2);
            client.expect("LRANGE a 0 -1", ["x", "1", "1"]);
            client.expect("LREM a 0 1", 2);
            client.expect("LREM a -9223372036854775808 x", 1);
            client.expect("EXISTS a", 0);
        });
    }
}
