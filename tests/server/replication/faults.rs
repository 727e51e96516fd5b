//! Links that break, and masters that send what cannot be applied.

use std::sync::atomic::Ordering::SeqCst;

use super::peers::{ID, PlayedMaster, Relay, listen_to, snapshot, wire};
use super::{Writer, assert_same, follow, start, syncs, wait_for, wait_for_link};
use crate::harness::{Reply, Server, wait_until};
use crate::persistence::contents::{Contents, fill};

#[track_caller]
fn assert_halted(replica: &Server, master: &PlayedMaster, cause: &str) {
    wait_for(replica, "master_link_halted:1");
    let error = replica.client().info_text("master_link_error");
    assert!(error.contains(cause), "{error}");
    wait_until(|| replica.log().contains(&format!("Replication has stopped: {error}")));
    assert!(!master.has_caller());
}

#[test]
fn links_cut_at_random_bytes_go_on_from_the_backlog() {
    for (theirs, ours, api) in [(1, 4, "io_uring"), (4, 1, "epoll")] {
        let flags = ["--repl-backlog-size", "100mb", "--multiplexing-api", api];
        let (master, replica) = (start(theirs, &flags), start(ours, &[]));
        let relay = Relay::to(&master, Vec::new());
        follow(&replica, relay.port);
        wait_for_link(&replica);
        let mut random = fastrand::Rng::with_seed(theirs as u64);
        *relay.allowances.lock().unwrap() =
            (0..40).map(|turn| random.u64(..[200, 20_000][turn % 2])).collect();
        let writer = Writer::start(&master, 3);
        master.client().run(["CLIENT KILL TYPE replica"]);
        wait_until(|| relay.connections.load(SeqCst) > 41);
        writer.stop();
        assert_same(&master, &replica);
        let (full, partial) = syncs(&master);
        assert!(full == 1 && partial > 30, "{full} full and {partial} partial");
    }
}

#[test]
fn a_replica_beyond_the_backlog_gets_a_snapshot() {
    let (master, replica) = (start(2, &["--repl-backlog-size", "1"]), start(2, &[]));
    follow(&replica, master.port);
    wait_for_link(&replica);
    follow(&replica, 1);
    wait_for(&master, "connected_slaves:0");
    master.client().run([format!("SET a {}", "x".repeat(20_000))]);
    follow(&replica, master.port);
    assert_same(&master, &replica);
    assert_eq!((syncs(&master), master.client().info("sync_partial_err")), ((2, 0), 1));
}

#[test]
fn a_broken_snapshot_leaves_the_old_data_whole() {
    let (source, replica) = (start(1, &[]), start(4, &["--appendonly", "yes"]));
    source.client().run((0..100).map(|number| format!("SET new:{number} value")));
    fill(&mut replica.client());
    let (whole, before) = (listen_to(&source).0, Contents::of(&replica));
    let mut changed = whole.clone();
    changed[whole.len() - 11] ^= 1;
    let (sized, marked) = (format!("${}\r\n", whole.len()), format!("$EOF:{ID}\r\n"));
    for (header, bytes, cause) in [
        (&sized, &whole[..whole.len() / 2], "closed"),
        (&sized, &changed[..], "checksum"),
        (&marked, &whole[..], "closed"),
        (&marked, &[&whole[..], &[b'x'; 40]].concat(), "after its end"),
    ] {
        let (mut link, _) = PlayedMaster::of(&replica).accept();
        link.write([format!("+FULLRESYNC {ID} 0\r\n{header}").as_bytes(), bytes].concat());
        drop(link);
        wait_until(|| replica.log().contains(cause));
        wait_for(&replica, "master_link_error");
        Contents::of(&replica).assert_is(&before);
    }
    follow(&replica, source.port);
    assert_same(&source, &replica);
}

#[test]
fn a_snapshot_that_is_not_understood_stops_the_link_and_leaves_the_old_data() {
    let replica = start(2, &[]);
    fill(&mut replica.client());
    let before = Contents::of(&replica);
    for (bytes, cause) in [
        (snapshot(&[("a", "1")], b"\x63\x03odd\x00"), "key \"odd\": type 99 is unknown"),
        (snapshot(&[("a", "1")], b"\xfe\x10\x00\x01k\x01v"), "database 16"),
        (snapshot(&[("a", "1")], b"\xf5\x0c#!js name=x\n"), "Engine 'js' not found"),
        (b"REDIS0099".into(), "version 99"),
    ] {
        let master = PlayedMaster::of(&replica);
        let _link = master.send(&bytes);
        assert_halted(&replica, &master, cause);
        Contents::of(&replica).assert_is(&before);
    }
}

#[test]
fn a_command_that_cannot_be_applied_stops_the_link_just_before_it() {
    let replica = start(4, &[]);
    let mut client = replica.client();
    for (commands, cause) in [
        (
            "HEXPIRE h 1 FIELDS 1 secret",
            "HEXPIRE, which cannot be applied here: ERR unknown command",
        ),
        ("MULTI; SET c 1; DELIFEQ a 1; EXEC", "DELIFEQ"),
        ("SET c 1 NEWER", "SET, which cannot be applied here: ERR syntax error"),
        ("LPUSH a 1", "WRONGTYPE"),
        ("SELECT 99", "database 99"),
        ("SHUTDOWN NOSAVE", "it is no write"),
    ] {
        let master = PlayedMaster::of(&replica);
        master.synchronise(&[]).write(wire(&format!("SET a 1; {commands}; SET b 1")));
        assert_halted(&replica, &master, cause);
        assert_eq!(client.call("KEYS *"), Reply::Array(vec![Reply::Text("a".into())]));
        assert_eq!(client.info("slave_repl_offset"), 100 + wire("SET a 1").len());
        assert_eq!(client.call(&format!("REPLICAOF 127.0.0.1 {}", master.port)), "+OK");
        assert_eq!(master.accept().1, "PSYNC ? -1");
    }
    assert!(!replica.log().contains("secret"));
}

#[test]
fn after_a_failure_within_a_transaction_the_data_is_at_no_offset() {
    let replica = start(4, &[]);
    let master = PlayedMaster::of(&replica);
    master.synchronise(&[]).write(wire("MULTI; SET a 1; SET b 1 NEWER; EXEC"));
    assert_halted(&replica, &master, "syntax error");
    let mut client = replica.client();
    client.run(["REPLICAOF NO ONE"]);
    assert_eq!(client.info_text("master_replid2"), "0".repeat(40));
}

#[test]
fn a_writable_replica_counts_the_failures_that_its_own_writes_cause() {
    let replica = start(2, &["--replica-read-only", "no"]);
    let (mut link, mut client) = (PlayedMaster::of(&replica).synchronise(&[]), replica.client());
    client.run(["SET a x"]);
    let stream = wire("LPUSH a 1; INCR a; SET b 1");
    link.write(&stream);
    wait_until(|| client.call("GET b") == "1");
    assert_eq!(client.info("unexpected_error_replies"), 2);
    assert_eq!(client.info("slave_repl_offset"), 100 + stream.len());
    link.write(wire("SET c 1 NEWER"));
    wait_for(&replica, "master_link_halted:1");
}

#[test]
fn a_silent_master_is_given_up_and_called_again() {
    let replica = start(1, &["--repl-timeout", "1"]);
    let master = PlayedMaster::of(&replica);
    let _silent = master.synchronise(&[]);
    let (_link, request) = master.accept();
    assert_eq!(request, format!("PSYNC {ID} 101"));
    assert!(replica.client().info_text("master_link_error").contains("silent"));
}
