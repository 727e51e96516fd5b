//! DEBUG POPULATE, which fills a database with numbered strings.
//!
//! Redis tells neither its log nor its replicas, which then differ from it. Here each key is
//! admitted, written and logged as a SET of its own would be.

use super::reload::expect_quiet;
use crate::base::limits::MAX_POPULATED_BYTES;
use crate::command::error::quotable;
use crate::command::string::ranges::check_length;
use crate::command::{Args, Context, Error, Result, aftermath};
use crate::keyspace::{Admission, Expiry};

/// Redis cuts a longer name, number and all.
const LONGEST_KEY: usize = 127;

pub fn populate(cx: &mut Context, mut args: Args) -> Result {
    if args.len() > 3 {
        return Err(Error::subcommand_usage(args.request()));
    }
    let (count, prefix) = (args.amount()?, quotable(args.next().unwrap_or(b"key"), LONGEST_KEY));
    let size = if args.is_empty() { 0 } else { check_length(cx, args.amount()? as u64)? };
    let value_bytes = if size == 0 { numbered(b"value", count).len() } else { size };
    if count.saturating_mul(numbered(prefix, count).len() + value_bytes) > MAX_POPULATED_BYTES {
        let limit = format!("at most {MAX_POPULATED_BYTES} bytes of keys and values");
        return Err(format!("ERR DEBUG POPULATE makes {limit} at a time").into());
    }
    expect_quiet(cx)?;
    cx.permit_first_write()?;
    for number in 0..count {
        let key = numbered(prefix, number);
        if cx.keyspace.peek(&key).is_none() && !cx.keyspace.is_in_transit(&key) {
            let mut value = numbered(b"value", number);
            value.resize(if size == 0 { value.len() } else { size }, 0);
            add(cx, &key, &value)?;
        }
    }
    cx.reply.ok();
    Ok(())
}

fn numbered(prefix: &[u8], number: usize) -> Vec<u8> {
    let mut text = [prefix, b":", itoa::Buffer::new().format(number).as_bytes()].concat();
    text.truncate(LONGEST_KEY);
    text
}

fn add(cx: &mut Context, key: &[u8], value: &[u8]) -> Result {
    let keyspace = &mut *cx.keyspace;
    expect_granted(keyspace.admit_memory())?;
    if keyspace.limits_keys() {
        expect_granted(keyspace.admit_keys(1))?;
    }
    keyspace.begin_unit();
    keyspace.set_string(key, value, Expiry::Default, "set");
    keyspace.log([b"SET", key, value]);
    keyspace.log_default_deadlines(true);
    keyspace.end_unit();
    if keyspace.limits_keys() {
        keyspace.settle_keys(&[key]);
    } else if keyspace.is_replica() {
        keyspace.note_own_write(key);
    }
    aftermath::settle(keyspace, cx.server, Some(cx.caller.id));
    Ok(())
}

/// Every shard is held, so there are no more to ask for.
fn expect_granted(admission: Admission) -> Result {
    if let Admission::Refused(limit) = admission { Err(limit.into()) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, OK, TestClient, error, with_settings};

    fn with_debug(settings: &[(&str, &str)], test: impl Fn(&mut TestClient)) {
        with_settings(&[&[("enable-debug-command", "yes")], settings].concat(), test);
    }

    #[test]
    fn it_adds_the_keys_that_are_missing() {
        with_debug(&[], |client| {
            client.expect("HSET key:1 f v", 1);
            client.expect("DEBUG POPULATE 3", OK);
            client.expect("MGET key:0 key:2", ["value:0", "value:2"]);
            client.expect("HGET key:1 f", "v");
            client.expect("DEBUG POPULATE 1 padded 9", OK);
            client.expect("DEBUG POPULATE 1 cut 3", OK);
            client.expect("DEBUG POPULATE 1 whole 0", OK);
            client.expect("MGET padded:0 cut:0 whole:0", ["value:0\0\0", "val", "value:0"]);
            client.expect("DBSIZE", 6);
        });
    }

    #[test]
    fn it_is_logged_and_breaks_watches() {
        with_debug(&[], |client| {
            let mut watcher = client.another();
            watcher.expect("WATCH k:1", OK);
            client.expect_effects("DEBUG POPULATE 2 k", ["SET k:0 value:0", "SET k:1 value:1"]);
            watcher.expect("MULTI", OK);
            watcher.expect("EXEC", Answer::Null);
        });
    }

    #[test]
    fn too_much_is_refused_before_anything_is_added() {
        with_debug(&[], |client| {
            let limit =
                "ERR DEBUG POPULATE makes at most 1073741824 bytes of keys and values at a time";
            client.expect("DEBUG POPULATE 9223372036854775807", error(limit));
            client.expect("DEBUG POPULATE 1000 k 2000000", error(limit));
            client
                .expect("DEBUG POPULATE -1", error("ERR value is out of range, must be positive"));
            client.expect("DBSIZE", 0);
        });
    }

    #[test]
    fn it_stops_or_evicts_at_the_servers_limits() {
        with_debug(&[("maxmemory", "1mb")], |client| {
            let full = "OOM command not allowed when used memory > 'maxmemory'.";
            client.expect("DEBUG POPULATE 1000 k 10000", error(full));
            assert!((50..110).contains(&client.call("DBSIZE").integer()));
        });
        with_debug(&[("keys-limit", "10")], |client| {
            client.expect("DEBUG POPULATE 100", OK);
            client.expect("DBSIZE", 10);
        });
    }

    #[test]
    fn it_waits_for_a_pause_of_writes() {
        with_debug(&[], |client| {
            let mut filler = client.another();
            client.expect("CLIENT PAUSE 100000 WRITE", OK);
            filler.send(&["DEBUG POPULATE 2"]);
            client.expect("DBSIZE", 0);
            client.expect("CLIENT UNPAUSE", OK);
            filler.wait_until(|filler| filler.replies() == [OK]);
            client.expect("DBSIZE", 2);
        });
    }
}
