use crate::base::clock::Timestamp;
use crate::testing::{Answer, NULL, OK, TestClient, error, on_any_shards, status, with_settings};

/// EXEC's reply.
fn transact(client: &mut TestClient, requests: &[&str]) -> Answer {
    client.send(&[&["MULTI"], requests, &["EXEC"]].concat());
    client.replies().pop().unwrap()
}

#[test]
fn transactions_keep_their_place_in_a_pipeline() {
    on_any_shards(|client| {
        client.send(&[
            "INCR a", "MULTI", "INCR a", "INCR a", "EXEC", "INCR b", "MULTI", "INCR b", "INCR c",
            "EXEC",
        ]);
        let queued = status("QUEUED");
        let first = [1.into(), OK, queued.clone(), queued.clone(), [2, 3].into()];
        assert_eq!(
            client.replies(),
            [first, [1.into(), OK, queued.clone(), queued, [2, 1].into()]].concat()
        );
    });
}

#[test]
fn an_error_while_queueing_spoils_it_and_one_while_running_does_not() {
    on_any_shards(|client| {
        let spoiled = error("EXECABORT Transaction discarded because of previous errors.");
        assert_eq!(transact(client, &["SET a 1", "GET"]), spoiled);
        assert_eq!(transact(client, &["SET a 1", "SHUTDOWN"]), spoiled);
        client.expect("EXEC", error("ERR EXEC without MULTI"));
        let not_integer = error("ERR value is not an integer or out of range");
        assert_eq!(
            transact(client, &["SET b x", "INCR b", "GET a"]),
            [OK, not_integer, NULL].into()
        );
    });
}

#[test]
fn select_and_blocking_commands_work_inside() {
    on_any_shards(|client| {
        assert_eq!(transact(client, &["SELECT 1", "SET a 1", "BLPOP b 0"]), [OK, OK, NULL].into());
        client.another().expect("GET a", NULL);
        client.expect("GET a", "1");
    });
}

#[test]
fn a_watched_key_counts_although_the_transaction_does_not_touch_its_shard() {
    on_any_shards(|client| {
        for change in [
            "SET a 1",
            "PEXPIRE a 100000",
            "RENAME a c",
            "COPY c a",
            "SWAPDB 0 1",
            "SWAPDB 1 0",
            "FLUSHALL",
        ] {
            client.expect("WATCH a", OK);
            client.another().call(change);
            assert_eq!(transact(client, &["SET b 1"]), NULL, "{change}");
        }
        assert_eq!(transact(client, &["SET b 1"]), [OK].into());
    });
}

#[test]
fn a_write_that_changes_nothing_leaves_a_watch_alone() {
    on_any_shards(|client| {
        client.send(&["SET a x", "SADD s x", "ZADD z 1 x", "WATCH a s z missing"]);
        client.replies();
        let mut other = client.another();
        other.send(&[
            "SET a y NX",
            "SADD s x",
            "ZADD z 1 x",
            "DEL missing",
            "PERSIST a",
            "INCR a",
            "SELECT 1",
            "SET a 1",
        ]);
        assert_eq!(transact(client, &["DEL a"]), [1].into());
    });
}

#[test]
fn unwatch_discard_and_reset_end_a_watch() {
    on_any_shards(|client| {
        for ending in [&["UNWATCH"][..], &["MULTI", "DISCARD"], &["MULTI", "RESET"]] {
            client.send(&[&["WATCH a b"], ending, &["SET a 1"]].concat());
            assert_eq!(transact(client, &["GET a"]), ["1"].into());
        }
    });
}

#[test]
fn blocked_clients_see_only_the_end_of_a_transaction() {
    on_any_shards(|client| {
        let mut waiter = client.another();
        waiter.send(&["BLMOVE a b LEFT LEFT 0"]);
        assert_eq!(transact(client, &["RPUSH a x", "DEL a"]), [1, 1].into());
        assert_eq!(transact(client, &["RPUSH a y z", "LLEN a"]), [2, 2].into());
        assert_eq!(waiter.replies(), ["y".into()]);
    });
}

#[test]
fn limits_are_settled_before_the_first_command() {
    with_settings(&[("keys-limit", "2"), ("client-query-buffer-limit", "1mb")], |client| {
        assert_eq!(
            transact(client, &["SET a 1", "SET b 1", "SET c 1", "DBSIZE"]),
            [OK, OK, OK, 2.into()].into()
        );
        client.send(&["MULTI", "GET a", "SET a 2"]);
        client.replies();
        client.another().expect("CONFIG SET maxmemory 1", OK);
        let cause = "OOM command not allowed when used memory > 'maxmemory'.";
        client
            .expect("EXEC", error(&format!("EXECABORT Transaction discarded because of: {cause}")));
        client.expect("CONFIG SET maxmemory 0", OK);
        client.expect("MULTI", OK);
        let last = (0..20).map(|_| client.call(&format!("SET a {}", "x".repeat(60_000)))).last();
        assert_eq!(last, Some(error("ERR the transaction exceeds client-query-buffer-limit")));
    });
}

#[test]
fn a_key_that_had_expired_before_watch_fails_nothing_however_it_comes_or_goes() {
    with_settings(&[("enable-debug-command", "yes")], |client| {
        client.expect("DEBUG SET-ACTIVE-EXPIRE 0", OK);
        for steps in [
            &["SELECT 1", "WATCH a", "SWAPDB 0 1"][..],
            &["WATCH a", "SWAPDB 0 1"],
            &["CLIENT PAUSE 100000 WRITE", "WATCH a", "CLIENT UNPAUSE", "GET a"],
            &["CLIENT PAUSE 100000 WRITE", "WATCH a", "CLIENT UNPAUSE", "FLUSHDB"],
        ] {
            client.send(&["SELECT 0", "SET a 1 PX 1"]);
            let deadline = Timestamp::now().0 + 1;
            client.wait_until(|_| Timestamp::now().0 > deadline);
            client.send(&[steps, &["MULTI", "ECHO ran", "EXEC"]].concat());
            assert_eq!(client.replies().pop(), Some(["ran"].into()), "{steps:?}");
        }
    });
}

#[test]
fn a_key_that_expires_after_watch_fails_exec_whether_it_is_removed_or_not() {
    on_any_shards(|client| {
        for step in ["PING", "GET a", "FLUSHDB", "SWAPDB 0 1", "CLIENT PAUSE 100000 WRITE"] {
            client.send(&["SET a 1 PX 20", "WATCH a", "EXISTS a"]);
            let (existed, deadline) = (client.replies()[2] == 1.into(), Timestamp::now().0 + 20);
            client.wait_until(|_| Timestamp::now().0 > deadline);
            client.send(&[step, "MULTI", "ECHO ran", "EXEC"]);
            assert!(client.replies().pop() == Some(NULL) || !existed, "{step}");
        }
    });
}
