//! Manual failovers that meet keys on their way out.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use super::{BAR_SLOT, Node, cluster};
use crate::harness::wait_until;

/// Returns once the master has acted on the request, as it does with any order.
fn ask_to_yield(master: &Node, heir: &Node) {
    heir.order("FAILOVER");
    wait_until(|| master.info("cluster_stats_messages_mfstart_received") == "1");
    master.order("SAVECONFIG");
}

/// The master still has `bar`, which a pause keeps it from deleting.
fn take_slot_during_pause([master, taker, replica]: &[Node; 3]) {
    master.client().run(["SET bar 1", "CLIENT PAUSE 60000 WRITE"]);
    master.order(&format!("SETSLOT {BAR_SLOT} MIGRATING {}", taker.id));
    taker.order(&format!("SETSLOT {BAR_SLOT} IMPORTING {}", master.id));
    taker.order(&format!("SETSLOT {BAR_SLOT} NODE {}", taker.id));
    let knows = |node: &Node| node.line_of(taker).contains(&format!(" {BAR_SLOT} "));
    wait_until(|| knows(master) && knows(replica));
}

#[test]
fn a_key_that_migrate_has_sent_does_not_stay_with_the_heir() {
    let [master, heir] = cluster(1, &[]);
    let (target, mut client) = (TcpListener::bind("127.0.0.1:0").unwrap(), master.client());
    client.run(["SET bar 1"]);
    let port = target.local_addr().unwrap().port();
    client.write(format!("MIGRATE 127.0.0.1 {port} bar 0 60000\r\n"));
    let (mut link, _) = target.accept().unwrap();
    link.write_all(b"+OK\r\n").unwrap();
    assert!(BufReader::new(&link).split(b'\n').any(|line| line.unwrap() == b"bar\r"));
    ask_to_yield(&master, &heir);
    link.write_all(b"+OK\r\n").unwrap();
    assert_eq!(client.read(), "+OK");
    heir.await_promotion();
    assert_eq!(heir.call("DBSIZE"), ":0");
}

#[test]
fn the_keys_of_a_lost_slot_do_not_stay_with_the_heir() {
    let nodes = cluster(2, &[]);
    take_slot_during_pause(&nodes);
    let [master, _, heir] = &nodes;
    ask_to_yield(master, heir);
    master.client().run(["CLIENT UNPAUSE"]);
    heir.await_promotion();
    assert_eq!(heir.call("DBSIZE"), ":0");
}

#[test]
fn a_lost_slot_can_be_closed_before_its_keys_are_deleted() {
    let nodes = cluster(2, &[]);
    take_slot_during_pause(&nodes);
    let [master, taker, _] = &nodes;
    master.order(&format!("SETSLOT {BAR_SLOT} NODE {}", taker.id));
    assert!(!master.line_of(master).contains("->-"));
}
