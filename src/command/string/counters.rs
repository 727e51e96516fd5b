//! Strings as numbers.

use crate::base::number::LongDouble;
use crate::command::args::integer;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::Expiry;

const KEY: &[Keys] = &[Keys::at(1, "RW access update")];

pub const COMMANDS: &[Command] = &[
    Command::new("decr", 2, decr, "write denyoom fast", "@string").keys(KEY),
    Command::new("decrby", 3, decrby, "write denyoom fast", "@string").keys(KEY),
    Command::new("incr", 2, incr, "write denyoom fast", "@string").keys(KEY),
    Command::new("incrby", 3, incrby, "write denyoom fast", "@string").keys(KEY),
    Command::new("incrbyfloat", 3, incrbyfloat, "write denyoom fast", "@string").keys(KEY),
];

fn decr(cx: &mut Context, mut args: Args) -> Result {
    add(cx, args.key()?, -1)
}

fn decrby(cx: &mut Context, mut args: Args) -> Result {
    let (key, amount) = (args.key()?, args.integer()?);
    add(cx, key, amount.checked_neg().ok_or(Error::new("ERR decrement would overflow"))?)
}

fn incr(cx: &mut Context, mut args: Args) -> Result {
    add(cx, args.key()?, 1)
}

fn incrby(cx: &mut Context, mut args: Args) -> Result {
    add(cx, args.key()?, args.integer()?)
}

fn add(cx: &mut Context, key: &[u8], amount: i64) -> Result {
    let old = cx.keyspace.peek_string(key)?.map_or(Ok(0), integer)?;
    let new = old.checked_add(amount).ok_or(Error::OVERFLOW)?;
    cx.keyspace.set_string(key, itoa::Buffer::new().format(new).as_bytes(), Expiry::Keep, "incrby");
    cx.reply.integer(new);
    Ok(())
}

fn incrbyfloat(cx: &mut Context, mut args: Args) -> Result {
    let (key, amount) = (args.key()?, args.bytes()?);
    let parse = |text| LongDouble::parse(text).ok_or(Error::NOT_FLOAT);
    let old = parse(cx.keyspace.peek_string(key)?.unwrap_or(b"0"))?;
    let new = old.checked_add(parse(amount)?).ok_or(Error::NOT_FINITE)?.to_text();
    cx.keyspace.set_text(key, &new, "incrbyfloat");
    cx.log_effect([b"SET", key, &new, b"KEEPTTL"]);
    cx.reply.bulk(new);
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{OK, error, on_any_shards};

    #[test]
    fn a_counter_keeps_its_deadline_and_refuses_to_overflow() {
        on_any_shards(|client| {
            client.expect("SET a 9223372036854775806 EX 100", OK);
            client.expect("INCR a", i64::MAX);
            client.expect("INCR a", error("ERR increment or decrement would overflow"));
            client.expect("DECRBY b -9223372036854775808", error("ERR decrement would overflow"));
            client.expect("DECR b", -1);
            client.expect("TTL a", 100);
        });
    }

    #[test]
    fn floats_add_as_in_redis() {
        on_any_shards(|client| {
            client.expect("INCRBYFLOAT a 0.1", "0.1");
            client.expect("INCRBYFLOAT a 0.2", "0.3");
            client
                .expect("INCRBYFLOAT a inf", error("ERR increment would produce NaN or Infinity"));
            client.expect("INCR a", error("ERR value is not an integer or out of range"));
        });
    }

    #[test]
    fn a_float_is_logged_as_its_sum() {
        on_any_shards(|client| {
            client.expect_effects("INCRBY a 2", ["INCRBY a 2"]);
            client.expect_effects("INCRBYFLOAT a 1e-1", ["SET a 2.1 KEEPTTL"]);
            client.expect_effects("INCRBYFLOAT a inf", []);
        });
    }
}
