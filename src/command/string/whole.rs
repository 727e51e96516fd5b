//! Getting and setting whole strings.

use crate::base::clock::Timestamp;
use crate::command::generic::deadlines::expire_at;
use crate::command::table::KeyFlags;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::{Entry, Expiry};
use crate::resp::Request;

pub const COMMANDS: &[Command] = &[
    Command::new("get", 2, get, "readonly fast", "@string").keys(&[Keys::at(1, "RO access")]),
    Command::new("getdel", 2, getdel, "write fast", "@string")
        .keys(&[Keys::at(1, "RW access delete")]),
    Command::new("getex", -2, getex, "write fast", "@string")
        .keys(&[Keys::at(1, "RW access update")]),
    Command::new("getset", 3, getset, "write denyoom fast", "@string")
        .keys(&[Keys::at(1, "RW access update")]),
    Command::new("mget", -2, mget, "readonly fast", "@string")
        .keys(&[Keys::at(1, "RO access").through(-1, 1)])
        .tips("request_policy:multi_shard"),
    Command::new("mset", -3, mset, "write denyoom", "@string")
        .keys(&[Keys::at(1, "OW update").through(-1, 2)])
        .tips("request_policy:multi_shard response_policy:all_succeeded"),
    Command::new("msetnx", -3, msetnx, "write denyoom", "@string").keys(&[Keys::at(
        1,
        "OW insert",
    )
    .through(-1, 2)]),
    Command::new("psetex", 4, psetex, "write denyoom", "@string").keys(&[Keys::at(1, "OW update")]),
    Command::new("set", -3, set, "write denyoom", "@string")
        .keys(&[Keys::at(1, "RW access update variable_flags")])
        .vary_flags_with(set_key),
    Command::new("setex", 4, setex, "write denyoom", "@string").keys(&[Keys::at(1, "OW update")]),
    Command::new("setnx", 3, setnx, "write denyoom fast", "@string")
        .keys(&[Keys::at(1, "OW insert")]),
];

/// The options of SET and GETEX. One of a kind may be repeated, but not joined by another.
#[derive(Default)]
struct Options<'a> {
    must_exist: Option<bool>,
    returns_old: bool,
    lifetime: Option<(Lifetime, &'a [u8])>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Lifetime {
    Seconds,
    Millis,
    AtSeconds,
    AtMillis,
    Keep,
    Persist,
}

fn get(cx: &mut Context, mut args: Args) -> Result {
    let is_outermost = cx.may_block();
    let Some(entry) = cx.keyspace.lookup(args.key()?) else {
        cx.reply.null();
        return Ok(());
    };
    match entry.large_string() {
        Some(string) if is_outermost => cx.reply.attach(string.clone()),
        _ => cx.reply.bulk(entry.string().ok_or(Error::WRONG_TYPE)?),
    }
    Ok(())
}

fn getdel(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    reply_with_old(cx, key)?;
    if cx.keyspace.delete(key) {
        cx.log_effect([b"DEL", key]);
    }
    Ok(())
}

fn getex(cx: &mut Context, mut args: Args) -> Result {
    let (key, now) = (args.key()?, cx.now());
    let options = Options::parse(args, false)?;
    let exists = reply_with_old(cx, key)?;
    match options.lifetime.filter(|_| exists) {
        None => {}
        Some((Lifetime::Persist, _)) => {
            let had_deadline = cx.keyspace.set_deadline(key, None);
            if had_deadline {
                cx.log_effect([b"PERSIST", key]);
            }
        }
        Some((unit, amount)) => expire_at(cx, key, unit.deadline(amount, now, "getex")?),
    }
    Ok(())
}

fn getset(cx: &mut Context, mut args: Args) -> Result {
    let (key, value) = (args.key()?, args.bytes()?);
    reply_with_old(cx, key)?;
    set_and_log(cx, key, value, Expiry::Default);
    Ok(())
}

fn mget(cx: &mut Context, keys: Args) -> Result {
    cx.reply.array(keys.len());
    for key in keys {
        cx.reply.bulk_or_null(cx.keyspace.lookup(key).and_then(Entry::string));
    }
    Ok(())
}

fn mset(cx: &mut Context, args: Args) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::arity("mset"));
    }
    args.pairs()
        .for_each(|(key, value)| cx.keyspace.set_string(key, value, Expiry::Default, "set"));
    cx.reply.ok();
    Ok(())
}

fn msetnx(cx: &mut Context, args: Args) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::arity("msetnx"));
    }
    let are_new = args.clone().pairs().all(|(key, _)| cx.keyspace.peek(key).is_none());
    for (key, value) in args.pairs().filter(|_| are_new) {
        cx.keyspace.set_string(key, value, Expiry::Default, "set");
    }
    cx.reply.integer(are_new);
    Ok(())
}

fn set(cx: &mut Context, mut args: Args) -> Result {
    let (key, value) = (args.key()?, args.bytes()?);
    if !args.is_empty() {
        return set_with_options(cx, key, value, Options::parse(args, true)?);
    }
    cx.keyspace.set_string(key, value, Expiry::Default, "set");
    cx.reply.ok();
    Ok(())
}

fn set_with_options(cx: &mut Context, key: &[u8], value: &[u8], options: Options) -> Result {
    let expiry = match options.lifetime {
        None => Expiry::Default,
        Some((Lifetime::Keep, _)) => Expiry::Keep,
        Some((unit, amount)) => Expiry::At(unit.deadline(amount, cx.now(), "set")?),
    };
    if options.returns_old {
        reply_with_old(cx, key)?;
    }
    let proceeds = options.must_exist.is_none_or(|must| cx.keyspace.peek(key).is_some() == must);
    if proceeds {
        set_and_log(cx, key, value, expiry);
    }
    match (options.returns_old, proceeds) {
        (true, _) => {}
        (false, true) => cx.reply.ok(),
        (false, false) => cx.reply.null(),
    }
    Ok(())
}

/// Answers with a string that is about to change, and says whether there is one. The change must
/// not be made if there is no memory for that.
fn reply_with_old(cx: &mut Context, key: &[u8]) -> Result<bool> {
    let may_refuse = !cx.keyspace.is_repeating();
    let string = cx.keyspace.read_string(key)?;
    if may_refuse && string.is_some_and(|string| !cx.reply.try_reserve(string.len())) {
        return Err(Error::NO_MEMORY_FOR_REPLY);
    }
    cx.reply.bulk_or_null(string);
    Ok(string.is_some())
}

/// The record has no conditions, and its deadline is absolute.
#[inline]
fn set_and_log(cx: &mut Context, key: &[u8], value: &[u8], expiry: Expiry) {
    cx.keyspace.set_string(key, value, expiry, "set");
    if !cx.is_logging() {
        return;
    }
    match expiry {
        Expiry::Default => cx.log_effect([b"SET", key, value]),
        Expiry::Keep => cx.log_effect([b"SET", key, value, b"KEEPTTL"]),
        Expiry::At(deadline) => {
            let mut digits = itoa::Buffer::new();
            cx.log_effect([b"SET", key, value, b"PXAT", digits.format(deadline.0).as_bytes()]);
        }
    }
}

fn set_key(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    if request.words().skip(3).any(|word| word.eq_ignore_ascii_case(b"get")) {
        visit(1, const { KeyFlags::parse("RW access update") });
    } else {
        visit(1, const { KeyFlags::parse("OW update") });
    }
}

fn setex(cx: &mut Context, args: Args) -> Result {
    set_for_a_time(cx, args, Lifetime::Seconds, "setex")
}

fn psetex(cx: &mut Context, args: Args) -> Result {
    set_for_a_time(cx, args, Lifetime::Millis, "psetex")
}

fn set_for_a_time(cx: &mut Context, mut args: Args, unit: Lifetime, command: &str) -> Result {
    let (key, amount, value) = (args.key()?, args.bytes()?, args.bytes()?);
    let deadline = unit.deadline(amount, cx.now(), command)?;
    set_and_log(cx, key, value, Expiry::At(deadline));
    cx.reply.ok();
    Ok(())
}

fn setnx(cx: &mut Context, args: Args) -> Result {
    msetnx(cx, args)
}

impl<'a> Options<'a> {
    fn parse(mut args: Args<'a>, is_set: bool) -> Result<Self> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match &*option {
                b"nx" if is_set && options.must_exist != Some(true) => {
                    options.must_exist = Some(false)
                }
                b"xx" if is_set && options.must_exist != Some(false) => {
                    options.must_exist = Some(true)
                }
                b"get" if is_set => options.returns_old = true,
                b"keepttl" if is_set => options.set_lifetime(Lifetime::Keep, b"")?,
                b"persist" if !is_set => options.set_lifetime(Lifetime::Persist, b"")?,
                b"ex" => options.set_lifetime(Lifetime::Seconds, args.bytes()?)?,
                b"px" => options.set_lifetime(Lifetime::Millis, args.bytes()?)?,
                b"exat" => options.set_lifetime(Lifetime::AtSeconds, args.bytes()?)?,
                b"pxat" => options.set_lifetime(Lifetime::AtMillis, args.bytes()?)?,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }

    fn set_lifetime(&mut self, lifetime: Lifetime, amount: &'a [u8]) -> Result {
        match self.lifetime.replace((lifetime, amount)) {
            Some((earlier, _)) if earlier != lifetime => Err(Error::SYNTAX),
            _ => Ok(()),
        }
    }
}

impl Lifetime {
    fn deadline(self, amount: &[u8], now: Timestamp, command: &str) -> Result<Timestamp> {
        let scale = if matches!(self, Self::Seconds | Self::AtSeconds) { 1000 } else { 1 };
        let base = if matches!(self, Self::Seconds | Self::Millis) { now.0 } else { 0 };
        let amount = Some(crate::command::args::integer(amount)?).filter(|&amount| amount > 0);
        let millis = amount.and_then(|amount| amount.checked_mul(scale)?.checked_add(base));
        millis.map(Timestamp).ok_or_else(|| Error::expire_time(command))
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, OK, error, on_any_shards};

    #[test]
    fn set_obeys_its_conditions_and_returns_the_old_value() {
        on_any_shards(|client| {
            client.expect("SET a 1 XX", NULL);
            client.expect("SET a 1 NX GET", NULL);
            client.expect("SET a 2 NX", NULL);
            client.expect("SET a 3 XX GET", "1");
            client.expect("GETSET a 4", "3");
            client.expect("GETDEL a", "4");
            client.expect("GET a", NULL);
        });
    }

    #[test]
    fn set_clears_a_deadline_unless_told_to_keep_it() {
        on_any_shards(|client| {
            client.expect("SET a 1 EX 100", OK);
            client.expect("SET a 22 KEEPTTL", OK);
            client.expect("TTL a", 100);
            client.expect("GETEX a PX 50000", "22");
            client.expect("TTL a", 50);
            client.expect("SET a 3", OK);
            client.expect("TTL a", -1);
            client.expect("GETEX a EXAT 1", "3");
            client.expect("EXISTS a", 0);
        });
    }

    #[test]
    fn bad_options_change_nothing() {
        on_any_shards(|client| {
            for options in ["NX XX", "EX 1 PX 1", "EX", "KEEPTTL EX 1", "PERSIST"] {
                client.expect(&format!("SET a 1 {options}"), error("ERR syntax error"));
            }
            for amount in ["0", "-1", "9223372036854775807", "9223372036854775"] {
                let refusal = error("ERR invalid expire time in 'set' command");
                client.expect(&format!("SET a 1 EX {amount}"), refusal);
            }
            client.expect("MSET a 1 b", error("ERR wrong number of arguments for 'mset' command"));
            client.expect("DBSIZE", 0);
        });
    }

    #[test]
    fn msetnx_sets_all_or_none() {
        on_any_shards(|client| {
            client.expect("MSETNX a 1 b 2", 1);
            client.expect("MSETNX c 3 b 4", 0);
            client.expect("MGET a b c", ["1".into(), "2".into(), NULL]);
        });
    }

    #[test]
    fn a_write_is_logged_without_its_conditions_and_its_read() {
        on_any_shards(|client| {
            client.expect_effects("SET a 1 XX", []);
            client.expect_effects("set a 1", ["set a 1"]);
            client.expect_effects("SET a 2 XX GET", ["SET a 2"]);
            client.expect_effects("SET a 3 GET KEEPTTL", ["SET a 3 KEEPTTL"]);
            client.expect_effects("GETSET a 4", ["SET a 4"]);
            client.expect_effects("GETEX a PERSIST", []);
            client.expect_effects("GETDEL a", ["DEL a"]);
            client.expect_effects("GETDEL a", []);
        });
    }

    #[test]
    fn a_lifetime_is_logged_as_its_deadline() {
        on_any_shards(|client| {
            for (request, record) in [
                ("SET a 1 NX EX 100", "SET a 1 PXAT"),
                ("SET a 2 EXAT 9999999999 GET", "SET a 2 PXAT"),
                ("SETEX a 200 3", "SET a 3 PXAT"),
                ("PSETEX a 300000 4", "SET a 4 PXAT"),
                ("GETEX a PX 400000", "PEXPIREAT a"),
            ] {
                let effects = client.effects(request);
                let deadline = client.call("PEXPIRETIME a").integer();
                assert_eq!(effects, [format!("{record} {deadline}")]);
            }
            client.expect_effects("GETEX a PERSIST", ["PERSIST a"]);
            client.expect_effects("GETEX a PXAT 1", ["DEL a"]);
        });
    }
}
