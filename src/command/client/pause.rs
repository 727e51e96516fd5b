//! CLIENT PAUSE and CLIENT UNPAUSE.

use crate::command::{Args, Context, Error, Result};
use crate::keyspace::PauseScope;

pub fn pause(cx: &mut Context, mut args: Args) -> Result {
    if args.len() > 2 {
        return Err(Error::subcommand_usage(args.request()));
    }
    let mut timeout = args.split_off(1)?;
    let scope = match args.keyword().as_deref() {
        None | Some(b"all") => PauseScope::All,
        Some(b"write") => PauseScope::Writes,
        _ => return Err(Error::new("ERR CLIENT PAUSE mode must be WRITE or ALL")),
    };

    // No time at all can still widen a pause that is under way.
    let end = timeout.timeout_millis(cx.now())?.unwrap_or_default();
    cx.keyspace.begin_pause(scope, end);
    cx.server.wake_all();
    cx.reply.ok();
    Ok(())
}

pub fn unpause(cx: &mut Context, _: Args) -> Result {
    cx.keyspace.end_pause();
    cx.server.wake_all();
    cx.reply.ok();
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::base::clock::Timestamp;
    use crate::testing::{Answer, NULL, OK, TestClient, error, on_any_shards, with_settings};

    const READER: &str = "\"#!lua flags=no-writes\\nreturn 1\"";
    const LIBRARY: &str = "\"#!lua name=both\\nredis.register_function('writer', function() end) \
        redis.register_function{function_name='reader', callback=function() end, flags={'no-writes'}}\"";

    fn let_pass(client: &mut TestClient, millis: i64) {
        let end = Timestamp::now().0 + millis;
        client.wait_until(|_| Timestamp::now().0 > end);
    }

    #[test]
    fn a_pause_of_writes_holds_all_that_may_write_or_publish_and_nothing_else() {
        on_any_shards(|client| {
            let reader = client.call(&format!("SCRIPT LOAD {READER}")).text();
            let writer = client.call("SCRIPT LOAD 'return 1'").text();
            client.expect(&format!("FUNCTION LOAD {LIBRARY}"), "both");
            for (request, waits) in [
                ("SET a 1", true),
                ("MSET a 1 b 2", true),
                ("PUBLISH news x", true),
                ("SPUBLISH news x", true),
                ("PFCOUNT c", true),
                ("EVAL 'return 1' 0", true),
                ("EVAL \"#!lua\\nreturn 1\" 0", true),
                (&format!("EVALSHA {writer} 0"), true),
                ("FCALL writer 0", true),
                (&format!("FUNCTION LOAD REPLACE {LIBRARY}"), true),
                ("GET a", false),
                ("PING", false),
                ("SCRIPT LOAD 'return 2'", false),
                ("EVAL_RO 'return 1' 0", false),
                (&format!("EVAL {READER} 0"), false),
                (&format!("EVALSHA {reader} 0"), false),
                ("FCALL reader 0", false),
            ] {
                let (mut plain, mut queuing) = (client.another(), client.another());
                queuing.send(&["MULTI", request]);
                queuing.replies();
                client.expect("CLIENT PAUSE 100000 WRITE", OK);
                plain.send(&[request]);
                queuing.send(&["EXEC"]);
                assert_eq!(client.info("blocked_clients"), if waits { "2" } else { "0" });
                let mut count = || plain.replies().len() + queuing.replies().len();
                assert_eq!(count(), if waits { 0 } else { 2 }, "{request}");
                client.expect("CLIENT UNPAUSE", OK);
                assert_eq!(count(), if waits { 2 } else { 0 }, "{request}");
            }
        });
    }

    #[test]
    fn a_paused_pipeline_keeps_its_order_and_its_large_requests() {
        on_any_shards(|client| {
            let mut other = client.another();
            let large =
                format!("*3\r\n$6\r\nAPPEND\r\n$1\r\na\r\n$300000\r\n{}\r\n", "x".repeat(300_000));
            client.expect("CLIENT PAUSE 100000 WRITE", OK);
            other.send_raw(format!("GET a\r\nSET a\r\n{large}STRLEN a\r\n").as_bytes());
            assert!(matches!(other.replies()[..], [Answer::Null, Answer::Error(_)]));
            assert!(client.call("CLIENT LIST ID 2").text().contains(" flags=b "));
            client.expect("CLIENT UNBLOCK 2", 0);
            client.expect("CLIENT UNPAUSE", OK);
            assert_eq!(other.replies(), [300_000, 300_000].map(Answer::from));
        });
    }

    #[test]
    fn a_pause_of_all_ends_by_itself_and_a_lesser_one_does_not_shorten_it() {
        on_any_shards(|client| {
            let (mut other, start) = (client.another(), Timestamp::now());
            client.send(&["MULTI", "CLIENT PAUSE 60", "CLIENT PAUSE 1 WRITE", "SET a 1", "EXEC"]);
            assert_eq!(client.replies().pop(), Some([OK, OK, OK].into()));
            other.send(&["PING"]);
            other.wait_until(|other| !other.replies().is_empty());
            assert!(Timestamp::now().0 - start.0 >= 60);
        });
    }

    #[test]
    fn a_paused_client_that_hangs_up_leaves_nothing_behind() {
        on_any_shards(|client| {
            client.expect("CLIENT PAUSE 100000 WRITE", OK);
            client.another().send(&["SET a 1"]);
            assert_eq!(client.info("blocked_clients"), "0");
            client.expect("CLIENT UNPAUSE", OK);
            client.expect("GET a", NULL);
        });
    }

    #[test]
    fn an_expired_key_is_hidden_but_stays_until_the_pause_ends() {
        with_settings(&[("hz", "500")], |client| {
            client.send(&["MULTI", "SET a 1 PX 1", "CLIENT PAUSE 100000 WRITE", "EXEC"]);
            client.replies();
            let_pass(client, 10);
            client.expect("RANDOMKEY", NULL);
            client.expect("TTL a", -2);
            assert_eq!(client.call("SCAN 0").items()[1], Answer::Array(Vec::new()));
            client.send(&["WATCH a", "MULTI", "GET a", "EXEC"]);
            assert_eq!(client.replies().pop(), Some([NULL].into()));
            client.expect("DBSIZE", 1);
            client.expect("CLIENT UNPAUSE", OK);
            client.wait_until(|client| client.info("expired_keys") == "1");
        });
    }

    #[test]
    fn nothing_is_evicted_until_the_pause_ends() {
        for limit in ["maxmemory", "keys-limit"] {
            with_settings(&[("hz", "500"), ("maxmemory-policy", "allkeys-random")], |client| {
                client.expect("MSET a 1 b 2 c 3", OK);
                client.expect("CLIENT PAUSE 100000 WRITE", OK);
                client.expect(&format!("CONFIG SET {limit} 1"), OK);
                client.expect("EVAL_RO 'return 1' 0", 1);
                let_pass(client, 10);
                client.expect("DBSIZE", 3);
                client.expect("CLIENT UNPAUSE", OK);
                client.wait_until(|client| client.call("DBSIZE").integer() <= 1);
            });
        }
    }

    #[test]
    fn bad_arguments_pause_nothing() {
        on_any_shards(|client| {
            client.expect("CLIENT PAUSE -1", error("ERR timeout is negative"));
            client.expect("CLIENT PAUSE x", error("ERR timeout is not an integer or out of range"));
            client.expect("CLIENT PAUSE 9 x", error("ERR CLIENT PAUSE mode must be WRITE or ALL"));
            client.expect(
                &format!("CLIENT PAUSE {}", i64::MAX),
                error("ERR timeout is out of range"),
            );
            client.expect("CLIENT PAUSE 0", OK);
            client.expect("SET a 1", OK);
        });
    }
}
