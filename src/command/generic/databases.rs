//! Commands on whole databases.

use crate::base::glob;
use crate::collections::table::Element;
use crate::command::persistence::save_emptiness;
use crate::command::scan::{self, ScanOptions};
use crate::command::table::tips::EVERY_SHARD;
use crate::command::{Args, Command, Context, Error, Result};

pub const COMMANDS: &[Command] = &[
    Command::new("dbsize", 1, dbsize, "readonly fast", "@keyspace")
        .whole_keyspace()
        .tips("request_policy:all_shards response_policy:agg_sum"),
    Command::new("flushall", -1, flushall, "write", "@keyspace @dangerous")
        .whole_keyspace()
        .tips(EVERY_SHARD),
    Command::new("flushdb", -1, flushdb, "write", "@keyspace @dangerous")
        .whole_keyspace()
        .tips(EVERY_SHARD),
    Command::new("keys", 2, keys, "readonly", "@keyspace @dangerous")
        .whole_keyspace()
        .tips("request_policy:all_shards nondeterministic_output_order"),
    Command::new("randomkey", 1, randomkey, "readonly", "@keyspace")
        .whole_keyspace()
        .tips("request_policy:all_shards response_policy:special nondeterministic_output"),
    Command::new("scan", -2, scan, "readonly", "@keyspace")
        .whole_keyspace()
        .tips("nondeterministic_output request_policy:special response_policy:special"),
    Command::new("swapdb", 3, swapdb, "write fast", "@keyspace @dangerous").whole_keyspace(),
];

fn dbsize(cx: &mut Context, _: Args) -> Result {
    cx.reply.integer(cx.keyspace.key_count());
    Ok(())
}

fn flushall(cx: &mut Context, args: Args) -> Result {
    begin_flush(cx, args)?;
    cx.keyspace.flush(cx.keyspace.databases());
    save_emptiness(cx);
    cx.reply.ok();
    Ok(())
}

fn flushdb(cx: &mut Context, args: Args) -> Result {
    begin_flush(cx, args)?;
    cx.keyspace.flush([cx.keyspace.database()]);
    cx.reply.ok();
    Ok(())
}

/// In both modes the keys are gone at once, and their memory is freed in the background.
/// As in Redis, a flush is logged even if there is no key.
fn begin_flush(cx: &mut Context, mut args: Args) -> Result {
    _ = args.accept("sync") || args.accept("async");
    args.finish()?;
    cx.log_effect(args.request().words());
    Ok(())
}

fn keys(cx: &mut Context, mut args: Args) -> Result {
    let pattern = args.bytes()?;
    let array = cx.reply.open_array();
    let keys = cx.keyspace.entries().map(Element::key);
    let matching = keys.filter(|key| pattern == b"*" || glob::matches(pattern, key));
    let count = matching.inspect(|key| cx.reply.bulk(key)).count();
    cx.reply.close_array(array, count);
    Ok(())
}

fn randomkey(cx: &mut Context, _: Args) -> Result {
    cx.reply.bulk_or_null(cx.keyspace.random_key());
    Ok(())
}

fn scan(cx: &mut Context, mut args: Args) -> Result {
    let cursor = scan::cursor(args.bytes()?)?;
    let options = ScanOptions::parse(args, true)?;
    scan::reply_with(cx.reply, |reply| {
        let mut found = 0;
        let next = cx.keyspace.scan(cursor, options.count, |entry| {
            let is_type = |name: &[u8]| name.eq_ignore_ascii_case(entry.kind().name().as_bytes());
            if options.matches(entry.key()) && options.type_name.is_none_or(is_type) {
                reply.bulk(entry.key());
                found += 1;
            }
        });
        (next, found)
    });
    Ok(())
}

fn swapdb(cx: &mut Context, mut args: Args) -> Result {
    cx.refuse_in_cluster("ERR SWAPDB is not allowed in cluster mode")?;
    let first = args.int32().map_err(|_| Error::new("ERR invalid first DB index"))?;
    let second = args.int32().map_err(|_| Error::new("ERR invalid second DB index"))?;
    cx.keyspace.swap(cx.database(first)?, cx.database(second)?);
    cx.reply.ok();
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use crate::testing::{NULL, OK, on_any_shards};

    #[test]
    fn a_scan_gives_every_key_that_stays_while_others_come_and_go() {
        on_any_shards(|client| {
            (0..300).for_each(|number| client.expect(&format!("SET stay:{number} v"), OK));
            let (mut cursor, mut seen) = ("0".to_owned(), BTreeSet::new());
            for step in 0.. {
                let verb = if step % 2 == 0 { "MSET" } else { "DEL" };
                let others: String = (0..400).map(|number| format!(" other:{number} v")).collect();
                client.call(&format!("{verb}{others}"));
                let reply = client.call(&format!("SCAN {cursor} MATCH stay:* COUNT 40")).items();
                seen.extend(reply[1].items().iter().map(|key| key.text()));
                cursor = reply[0].text();
                if cursor == "0" {
                    break;
                }
            }
            assert_eq!(seen.len(), 300);
        });
    }

    #[test]
    fn a_cursor_ends_at_a_zero_byte() {
        on_any_shards(|client| {
            client.expect("SET a 1", OK);
            assert_eq!(client.call(r#"SCAN "0\x00x""#), client.call("SCAN 0"));
        });
    }

    #[test]
    fn swapdb_and_flushdb_act_on_every_shard() {
        on_any_shards(|client| {
            client.expect("MSET a 1 b 2 c 3 d 4", OK);
            client.expect("KEYS [b]", ["b"]);
            client.expect("SWAPDB 0 5", OK);
            client.expect("RANDOMKEY", NULL);
            client.expect("FLUSHDB ASYNC", OK);
            client.expect("SELECT 5", OK);
            client.expect("DBSIZE", 4);
            client.expect("FLUSHALL", OK);
            client.expect("DBSIZE", 0);
        });
    }

    #[test]
    fn a_flush_is_logged_even_if_there_is_no_key() {
        on_any_shards(|client| {
            client.expect_effects("FLUSHDB", ["FLUSHDB"]);
            client.expect_effects("FLUSHALL ASYNC", ["FLUSHALL ASYNC"]);
            client.expect_effects("FLUSHALL LATER", []);
            client.expect_effects("SWAPDB 0 1", ["SWAPDB 0 1"]);
        });
    }
}
