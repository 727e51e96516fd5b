//! Setting and reading keys' deadlines.

use crate::base::clock::Timestamp;
use crate::command::table::tips::VARIES;
use crate::command::{Args, Command, Context, Error, Keys, Result, args};
use crate::keyspace::Entry;

const WRITTEN: &[Keys] = &[Keys::at(1, "RW update")];
const READ: &[Keys] = &[Keys::at(1, "RO access")];

pub const COMMANDS: &[Command] = &[
    Command::new("expire", -3, expire, "write fast", "@keyspace").keys(WRITTEN),
    Command::new("expireat", -3, expireat, "write fast", "@keyspace").keys(WRITTEN),
    Command::new("expiretime", 2, expiretime, "readonly fast", "@keyspace").keys(READ),
    Command::new("persist", 2, persist, "write fast", "@keyspace").keys(WRITTEN),
    Command::new("pexpire", -3, pexpire, "write fast", "@keyspace").keys(WRITTEN),
    Command::new("pexpireat", -3, pexpireat, "write fast", "@keyspace").keys(WRITTEN),
    Command::new("pexpiretime", 2, pexpiretime, "readonly fast", "@keyspace").keys(READ),
    Command::new("pttl", 2, pttl, "readonly fast", "@keyspace").keys(READ).tips(VARIES),
    Command::new("ttl", 2, ttl, "readonly fast", "@keyspace").keys(READ).tips(VARIES),
];

const EPOCH: Timestamp = Timestamp(0);
const SECONDS: i64 = 1000;
const MILLIS: i64 = 1;

#[derive(Default)]
struct Conditions {
    has_none: bool,
    has_one: bool,
    is_later: bool,
    is_earlier: bool,
}

/// Gives a key that exists its deadline, or deletes it if that has passed.
pub fn expire_at(cx: &mut Context, key: &[u8], deadline: Timestamp) {
    cx.keyspace.set_deadline(key, Some(deadline));
    if !cx.is_logging() {
        return;
    }
    if cx.keyspace.has_passed(deadline) {
        cx.log_effect([b"DEL", key]);
    } else {
        cx.log_effect([b"PEXPIREAT", key, itoa::Buffer::new().format(deadline.0).as_bytes()]);
    }
}

fn expire(cx: &mut Context, args: Args) -> Result {
    set_deadline(cx, args, cx.now(), SECONDS, "expire")
}

fn expireat(cx: &mut Context, args: Args) -> Result {
    set_deadline(cx, args, EPOCH, SECONDS, "expireat")
}

fn pexpire(cx: &mut Context, args: Args) -> Result {
    set_deadline(cx, args, cx.now(), MILLIS, "pexpire")
}

fn pexpireat(cx: &mut Context, args: Args) -> Result {
    set_deadline(cx, args, EPOCH, MILLIS, "pexpireat")
}

fn set_deadline(
    cx: &mut Context,
    mut args: Args,
    base: Timestamp,
    unit: i64,
    name: &str,
) -> Result {
    let (key, amount) = (args.key()?, args.bytes()?);
    let conditions = Conditions::parse(args)?;
    let millis = args::integer(amount)?.checked_mul(unit).and_then(|span| span.checked_add(base.0));
    let deadline = Timestamp(millis.ok_or_else(|| Error::expire_time(name))?);
    let proceeds =
        cx.keyspace.peek(key).is_some_and(|old| conditions.allow(old.deadline(), deadline));
    if proceeds {
        expire_at(cx, key, deadline);
    }
    cx.reply.integer(proceeds);
    Ok(())
}

fn persist(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.integer(cx.keyspace.set_deadline(args.key()?, None));
    Ok(())
}

fn expiretime(cx: &mut Context, args: Args) -> Result {
    read_deadline(cx, args, EPOCH, SECONDS)
}

fn pexpiretime(cx: &mut Context, args: Args) -> Result {
    read_deadline(cx, args, EPOCH, MILLIS)
}

fn ttl(cx: &mut Context, args: Args) -> Result {
    read_deadline(cx, args, cx.now(), SECONDS)
}

fn pttl(cx: &mut Context, args: Args) -> Result {
    read_deadline(cx, args, cx.now(), MILLIS)
}

fn read_deadline(cx: &mut Context, mut args: Args, base: Timestamp, unit: i64) -> Result {
    cx.reply.integer(match cx.keyspace.inspect(args.key()?).map(Entry::deadline) {
        None => -2,
        Some(None) => -1,
        Some(Some(deadline)) => (deadline.0 - base.0).saturating_add(unit / 2) / unit,
    });
    Ok(())
}

impl Conditions {
    fn parse(mut args: Args) -> Result<Self> {
        let mut conditions = Self::default();
        while let Some(option) = args.keyword() {
            *match &*option {
                b"nx" => &mut conditions.has_none,
                b"xx" => &mut conditions.has_one,
                b"gt" => &mut conditions.is_later,
                b"lt" => &mut conditions.is_earlier,
                _ => {
                    return Err(Error::quoting("ERR Unsupported option ", option.original, ""));
                }
            } = true;
        }
        let Self { has_none, has_one, is_later, is_earlier } = conditions;
        if has_none && (has_one || is_later || is_earlier) {
            return Err(Error::new(
                "ERR NX and XX, GT or LT options at the same time are not compatible",
            ));
        }
        if is_later && is_earlier {
            return Err(Error::new("ERR GT and LT options at the same time are not compatible"));
        }
        Ok(conditions)
    }

    /// A key without a deadline counts as one that lives for ever.
    fn allow(&self, old: Option<Timestamp>, new: Timestamp) -> bool {
        match old {
            None => !self.has_one && !self.is_later,
            Some(old) => {
                !self.has_none && (!self.is_later || new > old) && (!self.is_earlier || new < old)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{OK, error, on_any_shards};

    #[test]
    fn conditions_treat_no_deadline_as_endless() {
        on_any_shards(|client| {
            client.expect("SET a 1", OK);
            for (request, done) in [
                ("100 XX", 0),
                ("100 GT", 0),
                ("100 LT", 1),
                ("200 NX", 0),
                ("200 LT", 0),
                ("200 GT XX", 1),
            ] {
                client.expect(&format!("EXPIRE a {request}"), done);
            }
            client.expect("TTL a", 200);
            client.expect("PERSIST a", 1);
            client.expect("PERSIST a", 0);
        });
    }

    #[test]
    fn an_unknown_condition_is_quoted_on_one_line() {
        on_any_shards(|client| {
            client.expect(r#"EXPIRE a 1 "x\ny\r\n\x00z""#, error("ERR Unsupported option x y"));
        });
    }

    #[test]
    fn a_past_deadline_deletes_and_an_impossible_one_is_refused() {
        on_any_shards(|client| {
            client.expect("SET a 1", OK);
            let refusal = error("ERR invalid expire time in 'expire' command");
            client.expect("EXPIRE a 9223372036854775", refusal);
            client.expect("PEXPIREAT a 33177117420500", 1);
            client.expect("EXPIRETIME a", 33177117421);
            client.expect("EXPIRE a -1", 1);
            client.expect("TTL a", -2);
        });
    }

    #[test]
    fn a_deadline_is_logged_as_absolute_or_as_a_deletion() {
        on_any_shards(|client| {
            client.expect_effects("EXPIRE a 100", []);
            client.expect("SET a 1", OK);
            for request in ["EXPIRE a 100 NX", "PEXPIRE a 200000", "EXPIREAT a 9999999999 GT"] {
                let effects = client.effects(request);
                let deadline = client.call("PEXPIRETIME a").integer();
                assert_eq!(effects, [format!("PEXPIREAT a {deadline}")]);
            }
            client.expect_effects("EXPIRE a 100 GT", []);
            client.expect_effects("PEXPIRE a 0", ["DEL a"]);
        });
    }
}
