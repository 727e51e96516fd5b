//! Routing, under routes that the tests publish themselves.

use crate::base::slot::Slot;
use crate::cluster::{Endpoint, NodeIndex, Routes};
use crate::testing::{Answer, NULL, OK, TestClient, error, on_any_shards, status, with_settings};

const A_MOVED: &str = "MOVED 15495 127.0.0.2:7001";
const A_ASK: &str = "ASK 15495 127.0.0.2:7001";
const D_MOVED: &str = "MOVED 11298 127.0.0.2:7001";
const CROSS_SLOT: &str = "CROSSSLOT Keys in request don't hash to the same slot";
const TRY_AGAIN: &str = "TRYAGAIN Multiple keys request during rehashing of slot";
const DOWN: &str = "CLUSTERDOWN The cluster is down";
const UNSERVED: &str = "CLUSTERDOWN Hash slot not served";
const ABORTED: &str = "EXECABORT Transaction discarded because of previous errors.";
const NON_LOCAL: &str = "ERR Script attempted to access a non local key in a cluster node";

fn slot(key: &str) -> Slot {
    Slot::of(key.as_bytes())
}

/// This node has the slots of `a` and `b`, another has that of `d`, and then `change` has its say.
fn route(client: &mut TestClient, change: impl FnOnce(&mut Routes, NodeIndex)) {
    let mut routes = Routes::default();
    let (ip, hostname) = ("127.0.0.2".into(), "other.example".into());
    let other = routes.add_node(Endpoint { ip, hostname, port: 7001, tls_port: 0 });
    routes.is_up = true;
    routes.assign(slot("a"), NodeIndex::MYSELF);
    routes.assign(slot("b"), NodeIndex::MYSELF);
    routes.assign(slot("d"), other);
    change(&mut routes, other);
    client.server().publish_routes(routes);
}

fn on_a_node(test: impl Fn(&mut TestClient)) {
    with_settings(&[("cluster-enabled", "yes")], |client| {
        route(client, |_, _| {});
        test(client);
    });
}

fn migrate_a(routes: &mut Routes, other: NodeIndex) {
    routes.migrating.insert(slot("a"), other);
}

fn lose_a(routes: &mut Routes, other: NodeIndex) {
    routes.assign(slot("a"), other);
}

#[track_caller]
fn expect_all<const N: usize>(client: &mut TestClient, requests: &str, replies: [Answer; N]) {
    client.send(&requests.split("; ").collect::<Vec<_>>());
    assert_eq!(client.replies(), replies, "{requests}");
}

#[track_caller]
fn expect_error(client: &mut TestClient, request: &str, start: &str) {
    let reply = client.call(request);
    assert!(matches!(&reply, Answer::Error(text) if text.starts_with(start)), "{reply:?}");
}

#[test]
fn a_command_runs_only_where_its_one_slot_is() {
    on_a_node(|client| {
        expect_all(client, "SET a 1; SET d 1; GET a", [OK, error(D_MOVED), "1".into()]);
        client.expect("MSET {a}1 x {a}2 y", OK);
        client.expect("MGET {d}1 {d}2", error(D_MOVED));
        client.expect("MGET a b", error(CROSS_SLOT));
        client.expect("MGET d a", error(CROSS_SLOT));
        client.expect("MGET c a", error(UNSERVED));
        client.expect("WATCH d", error(D_MOVED));
        client.expect("DBSIZE", 3);
        assert!(client.info("cmdstat_set").ends_with("rejected_calls=1,failed_calls=0"));
        assert_eq!(client.info("errorstat_MOVED"), "count=3");
        assert_eq!([client.info("redis_mode"), client.info("cluster_enabled")], ["cluster", "1"]);
        for (kind, host) in [("hostname", "other.example"), ("unknown-endpoint", "")] {
            client.expect(&format!("CONFIG SET cluster-preferred-endpoint-type {kind}"), OK);
            client.expect("GET d", error(&format!("MOVED 11298 {host}:7001")));
        }
    });
}

#[test]
fn a_slot_that_is_leaving_serves_the_keys_that_it_still_has() {
    on_a_node(|client| {
        client.expect("MSET a 1 {a}2 2", OK);
        route(client, migrate_a);
        client.expect("MGET a {a}2", ["1", "2"]);
        client.expect("SET {a}3 3", error(A_ASK));
        client.expect("MGET {a}3 {a}4", error(A_ASK));
        client.expect("MGET a {a}3", error(TRY_AGAIN));
        expect_all(client, "INCR a; DEL a; INCR a", [2.into(), 1.into(), error(A_ASK)]);
    });
}

#[test]
fn asking_opens_an_arriving_slot_to_one_command_or_transaction() {
    on_a_node(|client| {
        route(client, |routes, _| _ = routes.importing.insert(slot("d")));
        let (moved, queued) = (|| error(D_MOVED), || status("QUEUED"));
        expect_all(client, "GET d; ASKING; SET d 1; GET d", [moved(), OK, OK, moved()]);
        expect_all(client, "ASKING; PING; GET d", [OK, status("PONG"), moved()]);
        expect_all(client, "ASKING; MGET d {d}2", [OK, error(TRY_AGAIN)]);
        expect_all(client, "ASKING; MGET {d}2 {d}2", [OK, [NULL, NULL].into()]);
        let replies = [OK, OK, queued(), queued(), [2, 3].into(), moved()];
        expect_all(client, "ASKING; MULTI; INCR d; INCR d; EXEC; GET d", replies);
        expect_all(client, "MULTI; ASKING; EXEC; GET d", [OK, queued(), [OK].into(), moved()]);
    });
}

#[test]
fn a_transaction_is_judged_as_it_is_queued_and_again_as_a_whole() {
    on_a_node(|client| {
        let queued = || status("QUEUED");
        expect_all(client, "MULTI; GET d; EXEC", [OK, error(D_MOVED), error(ABORTED)]);
        expect_all(client, "MULTI; WATCH d; EXEC", [OK, error(D_MOVED), error(ABORTED)]);
        expect_all(
            client,
            "MULTI; INCR a; GET b; EXEC",
            [OK, queued(), queued(), error(CROSS_SLOT)],
        );
        expect_all(client, "WATCH b; MULTI; INCR a", [OK, OK, queued()]);
        route(client, lose_a);
        expect_all(client, "EXEC; EXEC", [error(A_MOVED), error("ERR EXEC without MULTI")]);
        route(client, |_, _| {});
        client.expect("INCR b", 1);
        expect_all(client, "MULTI; INCR a; EXEC", [OK, queued(), [1].into()]);

        route(client, migrate_a);
        expect_all(client, "MULTI; INCR a; INCR a; EXEC", [OK, queued(), queued(), [2, 3].into()]);
        expect_all(
            client,
            "MULTI; INCR a; GET {a}2; EXEC",
            [OK, queued(), error(A_ASK), error(ABORTED)],
        );
        expect_all(client, "MULTI; INCR a", [OK, queued()]);
        client.another().expect("DEL a", 1);
        client.expect("EXEC", error(A_ASK));
        let mut spoiled = client.another();
        route(client, |_, _| {});
        expect_all(&mut spoiled, "MULTI; GET a; GET d", [OK, queued(), error(D_MOVED)]);
        route(client, migrate_a);
        spoiled.expect("EXEC", error(A_ASK));
        assert!(client.info("cmdstat_incr").starts_with("calls=4,"));
    });
}

#[test]
fn a_cluster_that_is_down_serves_only_what_the_settings_allow() {
    on_a_node(|client| {
        expect_all(client, "MULTI; INCR a", [OK, status("QUEUED")]);
        route(client, |routes, _| routes.is_up = false);
        let mut other = client.another();
        expect_all(&mut other, "GET a; GET d; GET c", [DOWN, DOWN, UNSERVED].map(error));
        other.expect("SPUBLISH a x", 0);
        other.expect("CONFIG SET cluster-allow-pubsubshard-when-down no", OK);
        other.expect("CONFIG SET cluster-allow-reads-when-down yes", OK);
        let read_only = || error("CLUSTERDOWN The cluster is down and only accepts read commands");
        expect_all(&mut other, "SPUBLISH a x; GET a; INCR a", [error(DOWN), NULL, read_only()]);
        other.expect("EVAL \"#!lua\\nreturn 1\" 1 a", read_only());
        let write = "EVAL \"return redis.call('incr','a')\" 1 a";
        expect_error(&mut other, write, "ERR Script attempted to execute a write command while");
        client.expect("EXEC", read_only());
    });
}

#[test]
fn a_replica_answers_reads_after_readonly() {
    on_a_node(|client| {
        route(client, |routes, other| routes.master = Some(other));
        let moved = || error(D_MOVED);
        expect_all(client, "GET d; READONLY; GET d; SET d 1", [moved(), OK, NULL, moved()]);
        assert!(client.call("CLIENT INFO").text().contains(" flags=r "));
        client.expect("EVAL \"return redis.call('get','d')\" 1 d", NULL);
        client.expect("EVAL \"#!lua flags=no-writes\\nreturn 1\" 1 d", 1);
        client.expect("EVAL \"#!lua\\nreturn 1\" 1 d", moved());
        expect_all(client, "READWRITE; GET d; SPUBLISH d x", [OK, moved(), 0.into()]);
        expect_all(client, "READONLY; RESET; GET d", [OK, status("RESET"), moved()]);
    });
}

#[test]
fn a_script_reaches_only_this_nodes_keys_and_with_flags_only_one_slot() {
    on_a_node(|client| {
        let script =
            |head: &str, key: &str| format!("EVAL \"{head}return redis.call('incr','{key}')\" 1 a");
        client.expect("EVAL 'return 1' 1 d", error(D_MOVED));
        client.expect("EVAL 'return 1' 2 a b", error(CROSS_SLOT));
        client.expect(&script("", "b"), 1);
        expect_error(client, &script("", "d"), NON_LOCAL);
        expect_error(client, "EVAL \"redis.call('mget','a','b')\" 0", NON_LOCAL);
        let crossing = "ERR Script attempted to access keys that do not hash to the same slot";
        expect_error(client, &script("#!lua\\n", "b"), crossing);
        expect_error(
            client,
            "EVAL \"#!lua\\nredis.call('get','a') redis.call('get','b')\" 0",
            crossing,
        );
        client.expect(&script("#!lua flags=allow-cross-slot-keys\\n", "b"), 2);
        let refusal = "ERR Can not run script on cluster, 'no-cluster' flag is set.";
        client.expect(&script("#!lua flags=no-cluster\\n", "a"), error(refusal));
        let library =
            "#!lua name=l\\nredis.register_function('f', function() redis.call('get','b') end)";
        client.expect(&format!("FUNCTION LOAD \"{library}\""), "l");
        expect_error(client, "FCALL f 1 a", crossing);
        client.send(&["MULTI", "GET a", "FCALL f 0", "EXEC", "FCALL f 0"]);
        let replies = client.replies();
        assert!(
            matches!(&replies[3].items()[1], Answer::Error(text) if text.starts_with(crossing))
        );
        assert_eq!(replies[4], NULL);
        client.expect("SET a 1", OK);
        route(client, migrate_a);
        expect_error(client, &script("", "{a}2"), NON_LOCAL);
    });
}

#[test]
fn a_blocked_client_is_told_when_it_waits_in_vain() {
    on_a_node(|client| {
        let mut other = client.another();
        client.send(&["BLPOP a 0"]);
        other.send(&["XREAD BLOCK 0 STREAMS b $"]);
        route(client, migrate_a);
        assert_eq!(client.replies(), []);
        route(client, lose_a);
        client.wait_until(|client| client.replies() == [error(A_MOVED)]);
        assert_eq!(other.replies(), []);
        route(client, |routes, _| routes.is_up = false);
        other.wait_until(|other| other.replies() == [error(DOWN)]);
        assert_eq!(client.info("total_blocking_keys"), "0");
    });
}

#[test]
fn a_shard_channel_goes_with_its_slot() {
    on_a_node(|client| {
        let push = |verb: &str, name: &str, count: i64| {
            Answer::from([verb.into(), name.into(), Answer::from(count)])
        };
        expect_all(
            client,
            "SSUBSCRIBE d; SPUBLISH d x; SSUBSCRIBE a b",
            [D_MOVED, D_MOVED, CROSS_SLOT].map(error),
        );
        expect_all(
            client,
            "SSUBSCRIBE a; SSUBSCRIBE b",
            [push("ssubscribe", "a", 1), push("ssubscribe", "b", 2)],
        );
        route(client, migrate_a);
        client.another().expect("SPUBLISH a x", 1);
        assert_eq!(client.replies(), [["smessage", "a", "x"].into()]);
        route(client, lose_a);
        client.wait_until(|client| client.replies() == [push("sunsubscribe", "a", 1)]);
        client.another().expect("PUBSUB SHARDCHANNELS", ["b"]);
        client.server().publish_routes(Routes::default());
        client.wait_until(|client| client.replies() == [push("sunsubscribe", "b", 0)]);
        client.expect("DBSIZE", 0);
    });
}

#[test]
fn a_lost_slots_keys_are_deleted_and_logged_before_it_is_served_again() {
    on_a_node(|client| {
        let pairs: String = (0..3000).map(|index| format!(" {{a}}{index} x")).collect();
        expect_all(client, &format!("MSET{pairs}; SET b 1"), [OK, OK]);
        client.server().drop_slots(&[slot("a"), slot("d")].into_iter().collect());
        client.send(&["EXISTS {a}1 {a}2 {a}3"]);
        client.wait_until(|client| client.replies() == [0.into()]);
        client.expect("KEYS *", ["b"]);

        client.expect("CLIENT PAUSE 60000 WRITE", OK);
        client.server().drop_slots(&[slot("b")].into_iter().collect());
        client.expect("DBSIZE", 1);
        let log = client.start_log();
        client.expect("CLIENT UNPAUSE", OK);
        client.wait_until(|client| client.call("DBSIZE") == 0.into());
        assert_eq!(TestClient::records_in(&log), ["DEL b"]);
    });
}

#[test]
fn a_node_has_one_database_and_sorts_by_no_other_keys() {
    on_a_node(|client| {
        expect_all(client, "SELECT 0; COPY a {a}2 DB 0", [OK, 0.into()]);
        client.expect("SORT a BY nosort", Answer::Array(Vec::new()));
        for (request, text) in [
            ("SELECT 1", "ERR SELECT is not allowed in cluster mode"),
            ("MOVE a 1", "ERR MOVE is not allowed in cluster mode"),
            ("SWAPDB 0 0", "ERR SWAPDB is not allowed in cluster mode"),
            ("COPY a {a}2 DB 1", "ERR DB index is out of range"),
            ("SORT a BY {a}*", "ERR BY option of SORT denied in Cluster mode."),
            ("SORT_RO a GET #", "ERR GET option of SORT denied in Cluster mode."),
        ] {
            client.expect(request, error(text));
        }
    });
}

#[test]
fn nothing_is_routed_outside_a_real_cluster() {
    with_settings(&[("cluster-enabled", "emulated")], |client| {
        expect_all(client, "ASKING; READONLY; MSET a 1 d 2; SELECT 1", [OK, OK, OK, OK]);
        client.expect("EVAL \"#!lua\\nreturn redis.call('del','a','d')\" 1 b", 0);
        assert_eq!(client.call("HELLO").items()[9], "cluster".into());
    });
    on_any_shards(|client| {
        let disabled = || error("ERR This instance has cluster support disabled");
        expect_all(client, "ASKING; READONLY; READWRITE", [disabled(), disabled(), disabled()]);
    });
}
