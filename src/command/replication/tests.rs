//! A server here has no thread for a link, so as a replica it is never connected.

use crate::testing::{Answer, NULL, OK, TestClient, error, on_any_shards, status, with_settings};

const READ_ONLY: &str = "READONLY You can't write against a read only replica.";
const FOLLOW: &str = "REPLICAOF 127.0.0.1 1";

#[track_caller]
fn expect_error(client: &mut TestClient, request: &str, start: &str) {
    let answer = client.call(request);
    assert!(
        matches!(&answer, Answer::Error(text) if text.starts_with(start)),
        "{request}: {answer:?}"
    );
}

#[test]
fn the_role_shows_everywhere() {
    on_any_shards(|client| {
        client.expect("ROLE", ["master".into(), 0.into(), Answer::Array(vec![])]);
        client.expect(FOLLOW, OK);
        client.expect("SLAVEOF 127.0.0.1 1", status("OK Already connected to specified master"));
        let role: [Answer; 5] =
            ["slave".into(), "127.0.0.1".into(), 1.into(), "connect".into(), (-1).into()];
        client.expect("ROLE", role);
        client.expect("CONFIG GET slaveof", ["slaveof", "127.0.0.1 1"]);
        assert_eq!(client.call("HELLO").items()[11], "replica".into());
        assert_eq!(client.info("master_link_down_since_seconds"), "-1");
        client.expect("REPLICAOF no ONE", OK);
        assert_eq!(client.info("role"), "master");
    });
}

#[test]
fn bad_arguments_change_nothing() {
    on_any_shards(|client| {
        client.expect("REPLICAOF host 65536", error("ERR Invalid master port"));
        client.expect(r#"REPLICAOF "a\r\nrole:master" 1"#, error("ERR Invalid master host"));
        client.expect("REPLCONF capa", error("ERR syntax error"));
        client.expect("REPLCONF colour blue", error("ERR Unrecognized REPLCONF option: colour"));
        expect_error(client, "REPLCONF ip-address a,b", "ERR REPLCONF ip-address must be");
        expect_error(client, "REPLCONF rdb-filter-only keys", "ERR Unsupported rdb-filter-only");
        expect_error(client, "PSYNC ? x", "ERR value is not an integer");
        expect_error(client, "PSYNC ? 1 FAILOVER", "ERR PSYNC FAILOVER can't be sent to a master");
        client.expect("FAILOVER", error("ERR FAILOVER requires connected replicas."));
        client.expect("FAILOVER ABORT", error("ERR No failover in progress."));
        client.expect("FAILOVER TIMEOUT 0", error("ERR FAILOVER timeout must be greater than 0"));
        client.send(&["REPLCONF ACK 5", "REPLCONF GETACK *", "PING"]);
        assert_eq!(client.replies(), [status("PONG")]);
        assert_eq!(
            (client.info("role"), client.info("connected_slaves")),
            ("master".into(), "0".into())
        );
    });
}

#[test]
fn a_replica_refuses_writes_by_every_way() {
    on_any_shards(|client| {
        client.expect("SET a 1", OK);
        let mut early = client.another();
        early.send(&["MULTI", "SET a 2"]);
        early.replies();
        client.send(&["MULTI", FOLLOW, "SET a 3", "EXEC"]);
        assert_eq!(client.replies()[3], [OK, error(READ_ONLY)].into());
        early.expect(
            "EXEC",
            error(&format!("EXECABORT Transaction discarded because of: {READ_ONLY}")),
        );
        for write in ["SET a 4", "MSET a 4 b 4", "FLUSHALL", "BLPOP q 0", "FUNCTION FLUSH"] {
            client.expect(write, error(READ_ONLY));
        }
        client.expect("MULTI", OK);
        client.expect("DEL a", error(READ_ONLY));
        expect_error(client, "EXEC", "EXECABORT");
        expect_error(client, r#"EVAL "return redis.call('del','a')" 0"#, "READONLY You can't");
        expect_error(client, r##"EVAL "#!lua\nreturn 1" 0"##, "READONLY Can not run script");
        client.expect(r##"EVAL "#!lua flags=no-writes\nreturn redis.call('get','a')" 0"##, "1");
        expect_error(client, "WAIT 0 0", "ERR WAIT cannot be used with replica");
        expect_error(client, "SYNC", "NOMASTERLINK");
        client.expect("PUBLISH channel message", 0);
    });
}

#[test]
fn clients_that_wait_are_let_go_when_the_master_becomes_a_replica() {
    on_any_shards(|client| {
        let mut waiting = ["BLMOVE a b LEFT LEFT 0", "WAIT 1 0"].map(|request| {
            let mut other = client.another();
            other.send(&[request]);
            other
        });
        client.expect(FOLLOW, OK);
        for other in &mut waiting {
            assert_eq!(other.replies(), [error(crate::server::ROLE_CHANGED)]);
            assert!(!other.is_open());
        }
        let calls = client.info("cmdstat_blmove");
        assert!(calls.starts_with("calls=1,") && calls.ends_with("failed_calls=1"), "{calls}");
    });
}

#[test]
fn a_replica_hides_what_has_expired_and_evicts_nothing() {
    on_any_shards(|client| {
        client.send(&["SET a 1 PX 200", "SET b 1", "SET c 1", FOLLOW]);
        client.replies();
        client
            .expect("CONFIG SET keys-limit 1 maxmemory 1 maxmemory-policy allkeys-lru hz 500", OK);
        client.wait_until(|client| client.call("GET a") == NULL);
        client.expect_unordered("KEYS *", ["b", "c"]);
        client.expect("DBSIZE", 3);
        client.expect("CONFIG SET keys-limit 0 maxmemory 0", OK);
        client.expect("REPLICAOF NO ONE", OK);
        client.wait_until(|client| client.call("DBSIZE") == 2.into());
    });
}

#[test]
fn a_writable_replica_expires_its_own_keys() {
    with_settings(&[("replica-read-only", "no"), ("replicaof", "127.0.0.1 1")], |client| {
        client.expect("SET a 1 PX 1", OK);
        client.expect(r#"EVAL "return redis.call('set','b',1,'px',1)" 0"#, OK);
        client.expect("SET c 1 EX 1000", OK);
        client.wait_until(|client| client.call("DBSIZE") == 1.into());
        assert_eq!(client.info("slave_expires_tracked_keys"), "1");
    });
}

#[test]
fn a_stale_replica_answers_only_what_needs_no_data() {
    with_settings(&[("replica-serve-stale-data", "no"), ("replicaof", "127.0.0.1 1")], |client| {
        expect_error(client, "GET a", "MASTERDOWN Link with MASTER is down and");
        expect_error(client, "EVAL 'return 1' 0", "MASTERDOWN Link with MASTER is down and");
        let script = |flags, body| format!(r##"EVAL "#!lua flags={flags}\nreturn {body}" 0"##);
        expect_error(client, &script("no-writes", "1"), "MASTERDOWN Link with MASTER is down, ");
        client.expect(&script("no-writes,allow-stale", "redis.call('echo','x')"), "x");
        let reading = script("no-writes,allow-stale", "redis.call('get','a')");
        expect_error(client, &reading, "ERR Can not execute the command on a stale replica");
        client.expect("REPLICAOF NO ONE", OK);
        client.expect("GET a", NULL);
    });
}

#[test]
fn a_master_without_enough_replicas_refuses_writes() {
    on_any_shards(|client| {
        client.send(&["MULTI", "SET a 1"]);
        client.replies();
        client.another().expect("CONFIG SET min-replicas-to-write 1", OK);
        expect_error(client, "EXEC", "EXECABORT Transaction discarded because of: NOREPLICAS");
        for write in
            ["SET a 1", r#"EVAL "redis.call('del','a')" 0"#, r##"EVAL "#!lua\nreturn 1" 0"##]
        {
            expect_error(client, write, "NOREPLICAS Not enough good replicas to write.");
        }
        client.expect("GET a", NULL);
        client.expect("CONFIG SET min-replicas-max-lag 0", OK);
        client.expect("SET a 1", OK);
    });
}

#[test]
fn the_append_only_file_gets_no_message_and_nothing_that_a_script_keeps_from_it() {
    on_any_shards(|client| {
        let script = "redis.call('publish','c','m') redis.set_repl(redis.REPL_REPLICA) \
            redis.call('set','a',1) redis.set_repl(redis.REPL_AOF) redis.call('set','b',1)";
        client.expect_effects(&format!(r#"EVAL "{script}" 0"#), ["set b 1"]);
    });
}
