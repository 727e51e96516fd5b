//! Promotions, demotions and FAILOVER.

use super::{Writer, assert_same, follow, replica_of, start, syncs, wait_for};
use crate::harness::{Server, wait_until};

/// Increments until the server refuses, and gives the last value that it acknowledged.
fn count_until_refused(server: &Server) -> std::thread::JoinHandle<usize> {
    let mut client = server.client();
    client.run(["INCR counter"]);
    std::thread::spawn(move || {
        let mut last = 1;
        loop {
            for reply in client.pipeline(vec!["INCR counter".into(); 20]) {
                if reply.is_error("READONLY") {
                    return last;
                }
                last = reply.integer();
            }
        }
    })
}

#[test]
fn after_a_promotion_all_go_on_from_the_backlog() {
    let old = start(2, &[]);
    let (new, sibling) = (replica_of(&old, 4, &[]), replica_of(&old, 1, &[]));
    let grandchild = replica_of(&sibling, 2, &[]);
    old.client().run(["SELECT 3", "SET a 1"]);
    [&new, &sibling].iter().for_each(|replica| assert_same(&old, replica));
    new.client().run([
        "MULTI",
        "SLAVEOF NO ONE",
        "CLIENT KILL TYPE normal",
        "CLIENT KILL TYPE pubsub",
        "EXEC",
    ]);
    let writer = Writer::start(&new, 4);
    [&old, &sibling].iter().for_each(|replica| follow(replica, new.port));
    wait_for(&new, "connected_slaves:2");
    writer.stop();
    [&old, &sibling, &grandchild].iter().for_each(|replica| assert_same(&new, replica));
    assert_eq!((syncs(&new), syncs(&sibling).0), ((0, 2), 1));
}

#[test]
fn a_master_that_has_written_since_a_promotion_gets_a_snapshot() {
    let old = start(4, &[]);
    let new = replica_of(&old, 1, &[]);
    new.client().run(["REPLICAOF NO ONE", "SET b 1"]);
    old.client().run([
        "MULTI",
        "SET a 1",
        "SET c 1",
        &format!("REPLICAOF 127.0.0.1 {}", new.port),
        "EXEC",
    ]);
    assert_same(&new, &old);
    assert_eq!(syncs(&new), (1, 0));
}

#[test]
fn every_acknowledged_write_of_a_demoted_master_is_in_its_stream() {
    let master = start(4, &[]);
    let (replica, counting) = (replica_of(&master, 1, &[]), count_until_refused(&master));
    follow(&master, 1);
    let last = counting.join().unwrap();
    assert_eq!(master.client().call("GET counter").integer(), last);
    assert_same(&master, &replica);
}

#[test]
fn a_failover_loses_no_write_and_needs_no_snapshot() {
    let old = start(4, &[]);
    let (new, other) = (replica_of(&old, 2, &[]), replica_of(&old, 1, &[]));
    let counting = count_until_refused(&old);
    wait_until(|| old.client().call("ROLE").items()[2].items().len() == 2);
    old.client().run([format!("FAILOVER TO 127.0.0.1 {}", new.port)]);
    let last = counting.join().unwrap();
    assert_eq!(new.client().call("INCR counter").integer(), last + 1);
    [&old, &other].iter().for_each(|replica| assert_same(&new, replica));
    assert_eq!(syncs(&new), (0, 1));
    assert_eq!(old.client().info_text("master_failover_state"), "no-failover");
}

#[test]
fn a_failover_that_cannot_finish_leaves_the_master_as_it_was() {
    let master = start(2, &[]);
    let (replica, mut client, mut writer) =
        (replica_of(&master, 1, &[]), master.client(), master.client());
    replica.client().run(["CLIENT PAUSE 100000 WRITE"]);
    client.run(["SET a 1", "FAILOVER", "CLIENT UNPAUSE"]);
    writer.write("INCR a\r\n");
    wait_for(&master, "blocked_clients:1");
    assert_eq!(client.info_text("master_failover_state"), "waiting-for-sync");
    assert!(
        client.call("REPLICAOF NO ONE").is_error("ERR REPLICAOF not allowed while failing over")
    );
    client.run(["FAILOVER ABORT"]);
    assert_eq!(writer.read(), ":2");
    client.run(["FAILOVER TIMEOUT 10"]);
    assert_eq!(writer.call("INCR a"), ":3");
    replica.client().run(["CLIENT UNPAUSE", "ACL SETUSER default -psync"]);
    client.run(["FAILOVER"]);
    assert_eq!(writer.call("INCR a"), ":4");
    assert_same(&master, &replica);
}
