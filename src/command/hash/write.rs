//! Setting, counting in and deleting a hash's fields.

use crate::base::number::LongDouble;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::value::Hash;

const UPDATE: &[Keys] = &[Keys::at(1, "RW update")];
const COUNTER: &[Keys] = &[Keys::at(1, "RW access update")];

pub const COMMANDS: &[Command] = &[
    Command::new("hdel", -3, hdel, "write fast", "@hash").keys(&[Keys::at(1, "RW delete")]),
    Command::new("hincrby", 4, hincrby, "write denyoom fast", "@hash").keys(COUNTER),
    Command::new("hincrbyfloat", 4, hincrbyfloat, "write denyoom fast", "@hash").keys(COUNTER),
    Command::new("hmset", -4, hmset, "write denyoom fast", "@hash").keys(UPDATE),
    Command::new("hset", -4, hset, "write denyoom fast", "@hash").keys(UPDATE),
    Command::new("hsetnx", 4, hsetnx, "write denyoom fast", "@hash")
        .keys(&[Keys::at(1, "RW insert")]),
];

fn hdel(cx: &mut Context, mut args: Args) -> Result {
    let removed = cx.keyspace.write::<Hash>(args.key()?)?.map_or(0, |mut hash| {
        hash.change("hdel", |hash| args.filter(|field| hash.remove(field)).count())
    });
    cx.reply.integer(removed);
    Ok(())
}

fn hincrby(cx: &mut Context, mut args: Args) -> Result {
    let (key, field, amount, limits) = (args.key()?, args.bytes()?, args.integer()?, cx.limits());
    let mut hash = cx.keyspace.write_or_create::<Hash>(key)?;
    let old = hash.get(field).map_or(Some(0), |value| value.integer());
    let old = old.ok_or(Error::new("ERR hash value is not an integer"))?;
    let new = old.checked_add(amount).ok_or(Error::OVERFLOW)?;
    let mut digits = itoa::Buffer::new();
    hash.change("hincrby", |hash| _ = hash.insert(field, digits.format(new).as_bytes(), limits));
    cx.reply.integer(new);
    Ok(())
}

fn hincrbyfloat(cx: &mut Context, mut args: Args) -> Result {
    let (key, field, limits) = (args.key()?, args.bytes()?, cx.limits());
    let amount = LongDouble::parse(args.bytes()?).ok_or(Error::NOT_FLOAT)?;
    if amount.is_infinite() {
        return Err(Error::new("ERR value is NaN or Infinity"));
    }
    let mut hash = cx.keyspace.write_or_create::<Hash>(key)?;
    let old = LongDouble::parse(&hash.get(field).unwrap_or(0.into()).text());
    let old = old.ok_or(Error::new("ERR hash value is not a float"))?;
    let new = old.checked_add(amount).ok_or(Error::NOT_FINITE)?.to_text();
    hash.change("hincrbyfloat", |hash| _ = hash.insert(field, &new, limits));
    drop(hash);
    cx.log_effect([b"HSET", key, field, &new]);
    cx.reply.bulk(new);
    Ok(())
}

fn hmset(cx: &mut Context, args: Args) -> Result {
    set_fields(cx, args, "hmset")?;
    cx.reply.ok();
    Ok(())
}

fn hset(cx: &mut Context, args: Args) -> Result {
    let added = set_fields(cx, args, "hset")?;
    cx.reply.integer(added);
    Ok(())
}

fn hsetnx(cx: &mut Context, mut args: Args) -> Result {
    let (key, field, value, limits) = (args.key()?, args.bytes()?, args.bytes()?, cx.limits());
    let mut hash = cx.keyspace.write_or_create::<Hash>(key)?;
    let is_added =
        !hash.contains(field) && hash.change("hset", |hash| hash.insert(field, value, limits));
    cx.reply.integer(is_added);
    Ok(())
}

/// Returns how many of the fields are new.
#[inline]
fn set_fields(cx: &mut Context, mut args: Args, command: &str) -> Result<usize> {
    let (key, limits) = (args.key()?, cx.limits());
    if !args.len().is_multiple_of(2) {
        return Err(Error::arity(command));
    }
    let count = args.len() / 2;
    let (_, added) = cx
        .keyspace
        .write_or_create::<Hash>(key)?
        .change("hset", |hash| (count, hash.insert_all(args.pairs(), count, limits)));
    Ok(added)
}

#[cfg(test)]
mod tests {
    use crate::testing::{OK, error, on_any_shards, with_settings};

    #[test]
    fn only_new_fields_are_counted_and_the_last_takes_the_key_with_it() {
        on_any_shards(|client| {
            client.expect("HSET a f 1 g 2 f 3", 2);
            client.expect("HMSET a g 4", OK);
            client.expect("HSETNX a g 5", 0);
            client.expect("HSETNX a h 6", 1);
            client
                .expect("HSET a i 7 j", error("ERR wrong number of arguments for 'hset' command"));
            client.expect("HGETALL a", ["f", "3", "g", "4", "h", "6"]);
            client.expect("HDEL a f f g h i", 3);
            client.expect("EXISTS a", 0);
        });
    }

    #[test]
    fn a_failed_increment_changes_nothing() {
        on_any_shards(|client| {
            client.expect("HINCRBY a n 9223372036854775807", i64::MAX);
            client.expect("HINCRBY a n 1", error("ERR increment or decrement would overflow"));
            client.expect("HINCRBYFLOAT a x 0.1", "0.1");
            client.expect("HINCRBYFLOAT a x 0.2", "0.3");
            client.expect("HINCRBY a x 1", error("ERR hash value is not an integer"));
            client.expect("HVALS a", ["9223372036854775807", "0.3"]);
            client.expect("HINCRBYFLOAT b x inf", error("ERR value is NaN or Infinity"));
            client.expect("EXISTS b", 0);
        });
    }

    #[test]
    fn the_settings_decide_the_encoding() {
        let settings = [("hash-max-listpack-entries", "2"), ("hash-max-listpack-value", "3")];
        with_settings(&settings, |client| {
            client.expect("HSET a f 1 g 2", 2);
            client.expect("OBJECT ENCODING a", "listpack");
            client.expect("HSETNX a h 3", 1);
            client.expect("OBJECT ENCODING a", "hashtable");
            client.expect("HINCRBY b f 1000", 1000);
            client.expect("OBJECT ENCODING b", "hashtable");
        });
    }

    #[test]
    fn a_float_is_logged_as_its_sum() {
        on_any_shards(|client| {
            client.expect_effects("HINCRBY a f 2", ["HINCRBY a f 2"]);
            client.expect_effects("HINCRBYFLOAT a f 1e-1", ["HSET a f 2.1"]);
        });
    }
}
