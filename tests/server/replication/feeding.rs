//! What a master sends, and how it deals with replicas that do not keep up.

use super::peers::{listen_to, marked_snapshot, next_command, next_line, wire};
use super::{assert_same, follow, replica_of, start, syncs, wait_for};
use crate::harness::{Client, Server, wait_until};
use crate::persistence::contents::add_keys;

fn has(bytes: &[u8], part: &str) -> bool {
    bytes.windows(part.len()).any(|window| window == part.as_bytes())
}

pub fn ask_for_snapshot(master: &Server, wishes: &str) -> Client {
    let mut replica = master.client();
    replica.run([format!("REPLCONF capa eof {wishes}")]);
    replica.write("PSYNC ? -1\r\n");
    replica
}

/// Gives each of `count` keys 10,000 bytes.
pub fn write_large(client: &mut Client, count: usize, mark: &str) {
    client.run((0..count).map(|number| format!("SETRANGE key:{number} 9999 {mark}")));
}

#[test]
fn the_stream_has_effects_in_order() {
    for shards in [1, 4] {
        let master = start(shards, &["--appendonly", "yes"]);
        let ((_, mut replica), mut client) = (listen_to(&master), master.client());
        let script = "redis.set_repl(redis.REPL_AOF) redis.call('set','hidden',1) \
            redis.set_repl(redis.REPL_REPLICA) redis.call('set','b',1) redis.call('publish','c','m')";
        for request in [
            "SET a 1",
            "DEL none",
            "PUBLISH c m",
            "SELECT 2",
            &format!("EVAL \"{script}\" 0"),
            "PEXPIRE b 1",
        ] {
            client.run([request]);
        }
        for command in [
            "SELECT 0",
            "SET a 1",
            "PUBLISH c m",
            "MULTI",
            "SELECT 2",
            "set b 1",
            "publish c m",
            "EXEC",
        ] {
            assert_eq!(next_command(&mut replica), command);
        }
        assert!(next_command(&mut replica).starts_with("PEXPIREAT b "));
        assert_eq!(next_command(&mut replica), "DEL b");
        replica.write("GET a\r\nRESET\r\nPING\r\n");
        client.run(["CONFIG SET repl-ping-replica-period 1"]);
        assert_eq!(next_command(&mut replica), "ping");
    }
}

#[test]
fn a_request_is_passed_on_as_it_came_and_no_stream_follows_a_mark_unasked() {
    let master = start(2, &[]);
    let (mut replica, mut client) = (master.client(), master.client());
    replica.run(["REPLCONF capa eof"]);
    replica.write("SYNC\r\n");
    wait_for(&master, "state=online");
    client.write(wire("sEt a 1; MULTI; LPUSH l x; DEL a; EXEC"));
    (0..5).for_each(|_| _ = client.read());
    marked_snapshot(&mut replica);
    replica.write("REPLCONF ACK 0\r\n");
    for command in ["SELECT 0", "sEt a 1", "MULTI", "LPUSH l x", "DEL a", "EXEC"] {
        assert_eq!(next_command(&mut replica), command);
    }
}

#[test]
fn a_backup_gets_only_what_it_asks_for() {
    let master = start(2, &[]);
    master.client().run([
        "SET the-key 1",
        r##"FUNCTION LOAD "#!lua name=l\nredis.register_function('f', function() end)""##,
    ]);
    for (filter, has_keys) in [("", true), ("rdb-filter-only functions", false)] {
        let mut backup = ask_for_snapshot(&master, &format!("rdb-only 1 {filter}"));
        next_line(&mut backup);
        let snapshot = marked_snapshot(&mut backup);
        assert_eq!((has(&snapshot, "the-key"), has(&snapshot, "name=l")), (has_keys, true));
        assert_eq!(backup.read_to_end(), b"");
    }
    assert_eq!(master.client().info("repl_backlog_active"), 0);
}

#[test]
fn replicas_wait_for_a_running_save_and_share_one_snapshot() {
    let master = start(2, &["--rdb-key-save-delay", "10000"]);
    let (replicas, mut client) = ([1, 3].map(|shards| start(shards, &[])), master.client());
    add_keys(&mut client, 3000);
    client.run(["BGSAVE"]);
    replicas.iter().for_each(|replica| follow(replica, master.port));
    wait_for(&master, "connected_slaves:2");
    // The second request cancels the save.
    client.run(["CONFIG SET rdb-key-save-delay 0 save '1000 1000'", "FLUSHALL", "SET a 1"]);
    replicas.iter().for_each(|replica| assert_same(&master, replica));
    assert_eq!(master.log().matches("Sending a snapshot").count(), 1);
}

#[test]
fn a_replica_that_takes_no_snapshot_holds_up_neither_writes_nor_other_replicas() {
    let master = start(2, &["--rdbcompression", "no", "--repl-diskless-sync-max-replicas", "2"]);
    let mut client = master.client();
    client.run(["CONFIG SET repl-diskless-sync-delay 1000"]);
    write_large(&mut client, 4000, "x");
    let (mut slow, quick) = (ask_for_snapshot(&master, ""), start(1, &[]));
    follow(&quick, master.port);
    assert!(next_line(&mut slow).starts_with("+FULLRESYNC"));
    write_large(&mut client, 4000, "y");
    assert_same(&master, &quick);
    assert!(client.info("mem_clients_slaves") < 6 << 20);
    let snapshot = marked_snapshot(&mut slow);
    assert_eq!(snapshot.split(|&byte| byte == 0).filter(|run| run.starts_with(b"x")).count(), 4000);
    slow.write("REPLCONF ACK 0\r\n");
    assert_eq!(next_command(&mut slow), "SELECT 0");
}

#[test]
fn a_replica_that_takes_nothing_is_dropped_at_its_limit() {
    for limit in ["2mb 0 0", "0 1mb 0"] {
        let master = start(2, &["--client-output-buffer-limit", &format!("replica {limit}")]);
        let (_stuck, mut client) = (listen_to(&master), master.client());
        let write = format!("SET a {}", "x".repeat(60_000));
        wait_until(|| {
            client.run([&*write]);
            client.info("connected_slaves") == 0
        });
        assert_eq!(client.info("client_output_buffer_limit_disconnections"), 1);
        wait_until(|| client.info("mem_total_replication_buffers") < 2 << 20);
    }
}

#[test]
fn a_silent_replica_is_dropped_and_the_backlog_goes_after_it() {
    let master = start(1, &["--repl-timeout", "1", "--repl-backlog-ttl", "1"]);
    let mut silent = ask_for_snapshot(&master, "");
    next_line(&mut silent);
    marked_snapshot(&mut silent);
    assert_eq!(silent.read_to_end(), b"");
    wait_for(&master, "repl_backlog_active:0");
}

#[test]
fn wait_counts_the_replicas_that_have_the_writes() {
    let master = start(2, &["--min-replicas-to-write", "2"]);
    let plain = replica_of(&master, 1, &[]);
    let durable = replica_of(&master, 4, &["--appendonly", "yes", "--appendfsync", "always"]);
    let mut client = master.client();
    wait_for(&master, "min_slaves_good_slaves:2");
    client.run(["SET a 1"]);
    assert_eq!(client.call("WAIT 2 0"), ":2");
    assert_eq!(plain.client().call("GET a"), "1");
    assert_eq!(client.call("WAITAOF 0 1 0").items()[1], ":1");
    durable.client().run(["CLIENT PAUSE 100000 WRITE"]);
    client.run(["SET a 2"]);
    assert_eq!(client.call("WAIT 1 0"), ":1");
    assert_eq!(client.call("WAIT 2 20"), ":1");
    assert_eq!(client.call("WAITAOF 0 1 20").items()[1], ":0");
    durable.client().run(["CLIENT UNPAUSE"]);
    assert_eq!(client.call("WAITAOF 0 1 0").items()[1], ":1");
    drop(plain);
    wait_until(|| client.call("SET a 3").is_error("NOREPLICAS"));
}

#[test]
fn each_end_is_listed_and_can_be_killed() {
    let master = start(2, &[]);
    let replica = replica_of(
        &master,
        2,
        &["--replica-announce-ip", "copy.example", "--replica-announce-port", "9"],
    );
    wait_for(&master, "slave0:ip=copy.example,port=9,state=online");
    for (turn, (server, kind, flag)) in
        [(&master, "replica", "flags=S"), (&replica, "master", "flags=M")].into_iter().enumerate()
    {
        let mut client = server.client();
        client.run(["CLIENT KILL TYPE normal"]);
        assert!(client.call(&format!("CLIENT LIST TYPE {kind}")).text().contains(flag));
        assert_eq!(client.call(&format!("CLIENT KILL TYPE {kind}")), ":1");
        master.client().run(["INCR a"]);
        assert_same(&master, &replica);
        assert_eq!(syncs(&master), (1, turn + 1));
    }
    master.client().run(["DEBUG CHANGE-REPL-ID", "CLIENT KILL TYPE slave"]);
    assert_same(&master, &replica);
    assert_eq!(syncs(&master), (2, 2));
}
