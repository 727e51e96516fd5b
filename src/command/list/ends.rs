//! Pushing and popping at either end of a list.

use super::{ENDS, pop_command, pop_event, push_event, storable};
use crate::command::multi_pop::MultiPop;
use crate::command::table::AddsKeys;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::Writer;
use crate::resp::Reply;
use crate::value::List;
use crate::value::list::{End, ListLimits};

const PUSHED: &[Keys] = &[Keys::at(1, "RW insert")];
const POPPED: &[Keys] = &[Keys::at(1, "RW access delete")];

pub const COMMANDS: &[Command] = &[
    Command::new("lmpop", -4, lmpop, "write movablekeys", "@list")
        .keys(&[Keys::counted(1, "RW access delete")]),
    Command::new("lpop", -2, lpop, "write fast", "@list").keys(POPPED),
    Command::new("lpush", -3, lpush, "write denyoom fast", "@list").keys(PUSHED),
    Command::new("lpushx", -3, lpushx, "write denyoom fast", "@list")
        .keys(PUSHED)
        .adds_keys(AddsKeys::No),
    Command::new("rpop", -2, rpop, "write fast", "@list").keys(POPPED),
    Command::new("rpush", -3, rpush, "write denyoom fast", "@list").keys(PUSHED),
    Command::new("rpushx", -3, rpushx, "write denyoom fast", "@list")
        .keys(PUSHED)
        .adds_keys(AddsKeys::No),
];

/// Pops from the first of the keys that exists. If none does, it says so and writes no reply.
pub(super) fn pop_from_first(cx: &mut Context, pop: &MultiPop<End>) -> Result<bool> {
    let limits = cx.limits();
    for key in pop.keys.clone() {
        let Some(mut list) = cx.keyspace.write::<List>(key)? else { continue };
        let count = pop.count.min(list.len());
        cx.reply.array(2);
        cx.reply.bulk(key);
        pop_many(&mut list, pop.end, count, limits, cx.reply);
        drop(list);
        cx.log_effect([pop_command(pop.end), key, itoa::Buffer::new().format(count).as_bytes()]);
        return Ok(true);
    }
    Ok(false)
}

#[inline]
pub(super) fn pop_one(list: &mut Writer<List>, end: End, limits: ListLimits, reply: &mut Reply) {
    list.change(pop_event(end), |list| list.pop(end, limits, |item| reply.bulk(&*item.text())));
}

fn lmpop(cx: &mut Context, args: Args) -> Result {
    if !pop_from_first(cx, &MultiPop::parse(args, ENDS)?)? {
        cx.reply.null_array();
    }
    Ok(())
}

fn lpop(cx: &mut Context, args: Args) -> Result {
    pop(cx, args, End::Front)
}

fn rpop(cx: &mut Context, args: Args) -> Result {
    pop(cx, args, End::Back)
}

fn lpush(cx: &mut Context, args: Args) -> Result {
    push(cx, args, End::Front, true)
}

fn rpush(cx: &mut Context, args: Args) -> Result {
    push(cx, args, End::Back, true)
}

fn lpushx(cx: &mut Context, args: Args) -> Result {
    push(cx, args, End::Front, false)
}

fn rpushx(cx: &mut Context, args: Args) -> Result {
    push(cx, args, End::Back, false)
}

#[inline]
fn push(cx: &mut Context, mut args: Args, end: End, creates: bool) -> Result {
    let (key, limits) = (args.key()?, cx.limits());
    args.clone().try_for_each(|member| storable(member).map(drop))?;
    let list = cx.keyspace.write_creating_if::<List>(key, creates)?;
    let len = list.map_or(0, |mut list| {
        let push = |list: &mut List| {
            list.push_many(end, args.clone(), limits);
            (args.len(), list.len())
        };
        list.change(push_event(end), push).1
    });
    cx.reply.integer(len);
    Ok(())
}

#[inline]
fn pop(cx: &mut Context, mut args: Args, end: End) -> Result {
    let (key, limits) = (args.key()?, cx.limits());
    let count = match args.len() {
        0 => None,
        1 => Some(args.amount()?),
        _ => return Err(Error::arity(if end == End::Front { "lpop" } else { "rpop" })),
    };
    match (cx.keyspace.write::<List>(key)?, count) {
        (Some(mut list), None) => pop_one(&mut list, end, limits, cx.reply),
        (Some(mut list), Some(count)) => pop_many(&mut list, end, count, limits, cx.reply),
        (None, None) => cx.reply.null(),
        (None, Some(_)) => cx.reply.null_array(),
    }
    Ok(())
}

fn pop_many(
    list: &mut Writer<List>,
    end: End,
    count: usize,
    limits: ListLimits,
    reply: &mut Reply,
) {
    let count = count.min(list.len());
    reply.array(count);
    if count > 0 {
        list.change(pop_event(end), |list| {
            list.pop_many(end, count, limits, |item| reply.bulk(&*item.text()));
            count
        });
    }
}

#[cfg(test)]
mod tests {
    use crate::command::Error;
    use crate::testing::{Answer, NULL, OK, error, on_any_shards, with_settings};

    #[test]
    fn members_come_and_go_at_both_ends() {
        on_any_shards(|client| {
            client.expect("LPUSHX a x", 0);
            client.expect("LPUSH a 2 1", 2);
            client.expect("RPUSHX a 3 4 5", 5);
            client.expect("LPOP a", "1");
            client.expect("RPOP a 2", ["5", "4"]);
            client.expect("LPOP a 0", Answer::Array(Vec::new()));
            client.expect("LPOP a 9223372036854775807", ["2", "3"]);
            client.expect("EXISTS a", 0);
        });
    }

    #[test]
    fn a_missing_list_is_a_null_of_the_kind_asked_for() {
        on_any_shards(|client| {
            client.send(&["LPOP a", "LPOP a 1", "LMPOP 1 a LEFT"]);
            assert_eq!(client.raw_replies(), b"$-1\r\n*-1\r\n*-1\r\n");
            client.expect("RPOP a -1", error("ERR value is out of range, must be positive"));
            client.expect("RPOP a 1 1", error("ERR wrong number of arguments for 'rpop' command"));
        });
    }

    #[test]
    fn lmpop_takes_from_the_first_key_that_exists() {
        on_any_shards(|client| {
            client.expect("RPUSH b 1 2 3", 3);
            client.expect("SET c text", OK);
            client.expect("LMPOP 3 a b c RIGHT COUNT 2", [Answer::from("b"), ["3", "2"].into()]);
            let wrong_type = error(str::from_utf8(Error::WRONG_TYPE.text()).unwrap());
            client.expect("LMPOP 2 c b LEFT", wrong_type);
            client.expect("LMPOP 0 b LEFT", error("ERR numkeys should be greater than 0"));
            client.expect("LMPOP 1 b LEFT COUNT 0", error("ERR count should be greater than 0"));
            for rest in ["2 b LEFT", "9223372036854775807 b LEFT", "1 b UP", "1 b LEFT COUNT"] {
                client.expect(&format!("LMPOP {rest}"), error("ERR syntax error"));
            }
            client.expect("LMPOP 2 a d LEFT", NULL);
        });
    }

    #[test]
    fn the_encoding_follows_the_setting() {
        with_settings(&[("list-max-listpack-size", "4")], |client| {
            client.expect("RPUSH a 1 2 3 4 5", 5);
            client.expect("OBJECT ENCODING a", "quicklist");
            client.expect("RPOP a 3", ["5", "4", "3"]);
            client.expect("OBJECT ENCODING a", "listpack");
        });
    }

    #[test]
    fn lmpop_is_logged_as_a_pop_from_the_key_that_it_found() {
        on_any_shards(|client| {
            client.expect("RPUSH b 1 2 3", 3);
            client.expect_effects("LMPOP 2 a b LEFT", ["LPOP b 1"]);
            client.expect_effects("LMPOP 2 a b RIGHT COUNT 9", ["RPOP b 2"]);
            client.expect_effects("LMPOP 2 a b LEFT", []);
        });
    }
}
