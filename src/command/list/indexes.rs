//! Reading and changing a list by index. A negative index counts from the back.

use super::storable;
use crate::command::args::index_range;
use crate::command::table::AddsKeys;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::value::List;
use crate::value::list::End;

pub const COMMANDS: &[Command] = &[
    Command::new("lindex", 3, lindex, "readonly", "@list").keys(&[Keys::at(1, "RO access")]),
    Command::new("llen", 2, llen, "readonly fast", "@list").keys(&[Keys::at(1, "RO")]),
    Command::new("lrange", 4, lrange, "readonly", "@list").keys(&[Keys::at(1, "RO access")]),
    Command::new("lset", 4, lset, "write denyoom", "@list")
        .keys(&[Keys::at(1, "RW update")])
        .adds_keys(AddsKeys::No),
    Command::new("ltrim", 4, ltrim, "write", "@list").keys(&[Keys::at(1, "RW delete")]),
];

fn lindex(cx: &mut Context, mut args: Args) -> Result {
    let found = match cx.keyspace.read::<List>(args.key()?)? {
        Some(list) => from_front(args.integer()?, list.len())
            .and_then(|index| list.get(index, |item| cx.reply.bulk(&*item.text()))),
        None => None,
    };
    if found.is_none() {
        cx.reply.null();
    }
    Ok(())
}

fn llen(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.integer(cx.keyspace.read::<List>(args.key()?)?.map_or(0, List::len));
    Ok(())
}

fn lrange(cx: &mut Context, mut args: Args) -> Result {
    let (key, first, last) = (args.key()?, args.integer()?, args.integer()?);
    let Some(list) = cx.keyspace.read::<List>(key)? else {
        cx.reply.array(0);
        return Ok(());
    };
    let items = list.range(index_range(first, last, list.len()), End::Front);
    cx.reply.array(items.len());
    items.for_each(|item| cx.reply.bulk(&*item.text()));
    Ok(())
}

fn lset(cx: &mut Context, mut args: Args) -> Result {
    let limits = cx.limits();
    let mut list = cx.keyspace.write::<List>(args.key()?)?.ok_or(Error::NO_SUCH_KEY)?;
    let (index, member) = (from_front(args.integer()?, list.len()), storable(args.bytes()?)?);
    if !index.is_some_and(|index| list.change("lset", |list| list.set(index, member, limits))) {
        return Err(Error::new("ERR index out of range"));
    }
    cx.reply.ok();
    Ok(())
}

fn ltrim(cx: &mut Context, mut args: Args) -> Result {
    let (key, first, last, limits) = (args.key()?, args.integer()?, args.integer()?, cx.limits());
    if let Some(mut list) = cx.keyspace.write::<List>(key)? {
        let keep = index_range(first, last, list.len());
        let removed = list.len() - keep.len();
        if let (_, Some(debris)) = list.change("ltrim", |list| (removed, list.trim(keep, limits))) {
            list.discard(debris);
        }
    }
    cx.reply.ok();
    Ok(())
}

/// `None` for an index before the front. One past the back stays as it is.
fn from_front(index: i64, len: usize) -> Option<usize> {
    usize::try_from(if index < 0 { index + len as i64 } else { index }).ok()
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, OK, error, on_any_shards};

    #[test]
    fn an_index_counts_from_either_end() {
        on_any_shards(|client| {
            client.expect("LSET a 0 x", error("ERR no such key"));
            client.expect("RPUSH a 0 1 2", 3);
            client.expect("LSET a -1 last", OK);
            client.expect("LINDEX a 2", "last");
            client.expect("LINDEX a -3", "0");
            for index in [3, -4, i64::MIN, i64::MAX] {
                client.expect(&format!("LINDEX a {index}"), NULL);
                client.expect(&format!("LSET a {index} x"), error("ERR index out of range"));
            }
        });
    }

    #[test]
    fn a_range_is_cut_to_the_list() {
        on_any_shards(|client| {
            client.expect("RPUSH a 0 1 2", 3);
            client.expect(&format!("LRANGE a {} {}", i64::MIN, i64::MAX), ["0", "1", "2"]);
            client.expect("LRANGE a -2 1", ["1"]);
            for range in ["2 1", "3 9", "-9 -4"] {
                client.expect(&format!("LRANGE a {range}"), Answer::Array(Vec::new()));
            }
        });
    }

    #[test]
    fn ltrim_keeps_a_range_or_deletes_the_key() {
        on_any_shards(|client| {
            let members: String = (0..50).map(|number| format!(" {number:0>1000}")).collect();
            (0..20).for_each(|_| _ = client.call(&format!("RPUSH a{members}")));
            client.expect("COPY a b", 1);
            client.expect("LTRIM a 507 -492", OK);
            client.expect("LRANGE a 0 -1", [7, 8].map(|number| format!("{number:0>1000}")));
            client.expect("LTRIM b 1 0", OK);
            client.expect("EXISTS b", 0);
        });
    }
}
