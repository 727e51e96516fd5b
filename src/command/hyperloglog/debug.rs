//! Looking inside a HyperLogLog, and checking the implementation.

use crate::command::table::AddsKeys;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::value::RawString;
use crate::value::hyperloglog::{Fault, HyperLogLog, REGISTERS, Run, self_test};

pub const COMMANDS: &[Command] = &[
    Command::new("pfdebug", 3, pfdebug, "write denyoom admin", "@hyperloglog")
        .keys(&[Keys::at(2, "RW access")])
        .adds_keys(AddsKeys::No),
    Command::new("pfselftest", 1, pfselftest, "admin", "@hyperloglog"),
];

fn pfdebug(cx: &mut Context, mut args: Args) -> Result {
    let (subcommand, key) = (args.keyword().ok_or(Error::SYNTAX)?, args.key()?);
    let string = cx.keyspace.peek_string(key)?;
    let log = HyperLogLog::open(string.ok_or(Error::new("ERR The specified key does not exist"))?)?;
    match &*subcommand {
        b"decode" if log.is_dense() => return Err(Error::new("ERR HLL encoding is not sparse")),
        b"decode" => cx.reply.bulk(decode(&log)?),
        b"encoding" => cx.reply.status(if log.is_dense() { "dense" } else { "sparse" }),
        b"getreg" => {
            let registers = log.registers()?;
            make_dense(cx, key)?;
            cx.reply.array(REGISTERS);
            registers.into_iter().for_each(|register| cx.reply.integer(register));
        }
        b"todense" => {
            let was_sparse = make_dense(cx, key)?;
            cx.reply.integer(was_sparse);
        }
        _ => {
            return Err(Error::quoting(
                "ERR Unknown PFDEBUG subcommand '",
                subcommand.original,
                "'",
            ));
        }
    }
    Ok(())
}

fn pfselftest(cx: &mut Context, _: Args) -> Result {
    self_test(cx.settings().hll_sparse_max_bytes).map_err(|why| format!("TESTFAILED {why}"))?;
    cx.reply.ok();
    Ok(())
}

/// Shows damaged runs too, unless there are so many that the text could be of any length.
fn decode(log: &HyperLogLog<&[u8]>) -> Result<String> {
    if log.runs().nth(2 * REGISTERS).is_some() {
        return Err(Fault::Damaged.into());
    }
    let words = log.runs().map(|run| match run {
        Run { value: 0, len, bytes: 1 } => format!("z:{len}"),
        Run { value: 0, len, .. } => format!("Z:{len}"),
        Run { value, len, .. } => format!("v:{value},{len}"),
    });
    Ok(Vec::from_iter(words).join(" "))
}

/// Returns whether it was sparse.
fn make_dense(cx: &mut Context, key: &[u8]) -> Result<bool> {
    let Some(mut string) = cx.keyspace.write::<RawString>(key)? else { return Ok(false) };
    Ok(string.change_quietly(|string| HyperLogLog::open(string)?.make_dense())?)
}

#[cfg(test)]
mod tests {
    use crate::testing::{OK, error, on_any_shards, status, with_settings};

    #[test]
    fn elements_land_in_the_registers_that_redis_gives_them() {
        on_any_shards(|client| {
            client.expect("PFADD a a b c", 1);
            client.expect("PFDEBUG DECODE a", "Z:8436 v:1,1 Z:4274 v:2,1 Z:3068 v:1,1 Z:603");
            assert_eq!(client.call("PFDEBUG GETREG a").items()[8436 + 1 + 4274].integer(), 2);
            client.expect("PFDEBUG DECODE a", error("ERR HLL encoding is not sparse"));
            client.expect("PFDEBUG TODENSE a", 0);
            client.expect("PFCOUNT a", 3);
        });
    }

    #[test]
    fn the_setting_decides_the_encoding_and_a_dense_source_spreads() {
        with_settings(&[("hll-sparse-max-bytes", "24")], |client| {
            client.expect("PFADD a x y", 1);
            client.expect("PFDEBUG ENCODING a", status("sparse"));
            client.expect("PFADD a z", 1);
            client.expect("PFDEBUG ENCODING a", status("dense"));
            client.expect("PFMERGE b a", OK);
            client.expect("STRLEN b", 12304);
            client.expect("PFSELFTEST", OK);
        });
    }

    #[test]
    fn only_a_change_of_encoding_is_logged() {
        on_any_shards(|client| {
            client.expect("PFADD a x", 1);
            client.expect_effects("PFDEBUG DECODE a", []);
            client.expect_effects("PFDEBUG GETREG a", ["PFDEBUG GETREG a"]);
            client.expect_effects("PFDEBUG TODENSE a", []);
        });
    }
}
