//! A replica takes its master's place.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use super::{Node, cluster};
use crate::harness::wait_until;

/// Only once the cluster stands, so that a slow machine does not upset its making.
fn shorten_timeout<'a>(nodes: impl IntoIterator<Item = &'a Node>) {
    nodes.into_iter().for_each(|node| node.client().run(["CONFIG SET cluster-node-timeout 1000"]));
}

#[test]
fn a_killed_master_is_replaced_and_comes_back_as_a_replica_without_taking_a_write() {
    let [master, second, third, replica] = cluster(3, &["--cluster-replica-validity-factor", "0"]);
    let mut client = master.client();
    assert_eq!(client.pipeline(["SET bar 1".into(), "WAIT 1 0".into()])[1], ":1");
    let remains = master.kill();
    shorten_timeout([&second, &third, &replica]);
    wait_until(|| replica.call("INCR bar") == ":2");
    let moved = format!("MOVED 5061 127.0.0.1:{}", replica.server.port);
    wait_until(|| second.call("GET bar").is_error(&moved));

    let returned = remains.start();
    wait_until(|| returned.has_synced_with(&replica) && returned.call("DBSIZE") == ":1");
    wait_until(|| returned.call("SET bar 0").is_error(&moved));
    assert_eq!(returned.client().pipeline(["READONLY".into(), "GET bar".into()])[1], "2");
}

#[test]
fn manual_failovers_under_load_lose_no_write() {
    let nodes: [Node; 2] = cluster(1, &[]);
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let (mut clients, mut turn, mut count) = (nodes.each_ref().map(Node::client), 0, 0);
            while !is_done.load(SeqCst) {
                let reply = clients[turn].call("INCR bar");
                if reply.is_error("MOVED") {
                    turn = 1 - turn;
                } else {
                    count += 1;
                    assert_eq!(reply.integer(), count);
                }
            }
            count
        });
        let hand_over = || {
            for (heir, master) in [(&nodes[1], &nodes[0]), (&nodes[0], &nodes[1])].repeat(2) {
                heir.order("FAILOVER");
                heir.await_promotion();
                wait_until(|| master.has_synced_with(heir));
            }
        };
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(hand_over));
        is_done.store(true, SeqCst);
        assert!(writer.join().unwrap() > 0 && outcome.is_ok());
    });
    let full_syncs = nodes.each_ref().map(|node| node.client().info("sync_full"));
    assert_eq!(full_syncs, [1, 0]);
}

#[test]
fn a_master_that_has_hung_takes_no_write_before_it_has_heard_the_news() {
    let [master, replica] = cluster(1, &["--enable-debug-command", "yes"]);
    shorten_timeout([&master]);
    let mut client = master.client();
    client.write("DEBUG SLEEP 1.5\r\n");
    replica.order("FAILOVER TAKEOVER");
    assert_eq!(client.read(), "+OK");
    assert!(client.call("SET bar 1").is_error(""));
    wait_until(|| master.has_synced_with(&replica));
}

#[test]
fn with_no_majority_the_rest_stops_serving_until_a_takeover() {
    let [first, second, replica] = cluster(2, &[]);
    first.kill();
    shorten_timeout([&second, &replica]);
    wait_until(|| second.call("SET foo 1").is_error("CLUSTERDOWN"));
    assert!(replica.call("CLUSTER FAILOVER").is_error("ERR Master is down or failed"));
    assert!(!replica.is_master());
    replica.order("FAILOVER TAKEOVER");
    wait_until(|| second.call("SET foo 1") == "+OK" && replica.call("SET bar 1") == "+OK");
}

#[test]
fn of_all_orders_only_replicate_starts_a_halted_link_again() {
    let [master, replica] = cluster(1, &[]);
    let load = r##"FUNCTION LOAD "#!lua name=l\nredis.register_function('f', function() end)""##;
    let mut client = replica.client();
    client.run(["CONFIG SET replica-read-only no", load, "CONFIG SET replica-read-only yes"]);
    master.client().run([load, "SET bar 1"]);
    let is_halted = || replica.call("INFO replication").text().contains("master_link_halted:1");
    wait_until(is_halted);
    client.run(["CLUSTER SAVECONFIG", "CLUSTER BUMPEPOCH"]);
    assert!(is_halted());
    replica.order(&format!("REPLICATE {}", master.id));
    wait_until(|| replica.has_synced_with(&master) && replica.call("DBSIZE") == ":1");
}
