//! Reading a stream's length, and its entries between two ids.

use super::ids;
use super::replies::write_entries;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::value::Stream;

const KEY: &[Keys] = &[Keys::at(1, "RO access")];

pub const COMMANDS: &[Command] = &[
    Command::new("xlen", 2, xlen, "readonly fast", "@stream").keys(&[Keys::at(1, "RO")]),
    Command::new("xrange", -4, xrange, "readonly", "@stream").keys(KEY),
    Command::new("xrevrange", -4, xrevrange, "readonly", "@stream").keys(KEY),
];

#[derive(Clone, Copy)]
enum Order {
    Ascending,
    Descending,
}

fn xlen(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.integer(cx.keyspace.read(args.key()?)?.map_or(0, Stream::len));
    Ok(())
}

fn xrange(cx: &mut Context, args: Args) -> Result {
    range(cx, args, Order::Ascending)
}

fn xrevrange(cx: &mut Context, args: Args) -> Result {
    range(cx, args, Order::Descending)
}

fn range(cx: &mut Context, mut args: Args, order: Order) -> Result {
    let (key, from, to) = (args.key()?, args.bytes()?, args.bytes()?);
    let (start, end) = match order {
        Order::Ascending => (ids::start(from)?, ids::end(to)?),
        Order::Descending => (ids::start(to)?, ids::end(from)?),
    };
    let mut count = usize::MAX;
    while !args.is_empty() {
        if !args.accept("count") {
            return Err(Error::SYNTAX);
        }
        count = args.integer()?.max(0) as usize;
    }
    match (cx.keyspace.read::<Stream>(key)?.map(|stream| stream.range(start, end)), order) {
        (None, _) => cx.reply.array(0),
        _ if count == 0 => cx.reply.null_array(),
        (Some(entries), Order::Ascending) => _ = write_entries(cx.reply, entries.take(count)),
        (Some(entries), Order::Descending) => {
            _ = write_entries(cx.reply, entries.rev().take(count))
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::command::stream::tests::{entries, fill};
    use crate::testing::{NULL, error, on_any_shards};

    #[test]
    fn a_range_runs_either_way_between_open_or_closed_ends() {
        on_any_shards(|client| {
            client.expect("XRANGE a - + COUNT 0", entries([]));
            fill(client, "a", 5);
            client.expect("XLEN a", 5);
            client.expect("XRANGE a 2 4", entries([2, 3, 4]));
            client.expect("XRANGE a (2 (4-0", entries([3]));
            client.expect("XRANGE a 4 2", entries([]));
            client.expect("XREVRANGE a + - COUNT 2", entries([5, 4]));
            client.expect("XRANGE a - + COUNT -1", NULL);
            client.expect("XRANGE a - (0-0", error("ERR invalid end ID for the interval"));
        });
    }
}
