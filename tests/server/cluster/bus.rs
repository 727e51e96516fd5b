//! What travels between nodes.

use std::io::{BufReader, Write};
use std::net::TcpStream;

use rustix::process::Signal;

use super::{BAR_SLOT, Node, cluster};
use crate::harness::{Client, PATIENCE, wait_until};

fn dial(node: &Node) -> Client {
    let stream = TcpStream::connect(("127.0.0.1", node.bus_port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    Client { stream: BufReader::new(stream) }
}

#[test]
fn a_bad_message_closes_its_own_link_alone() {
    let [one, other] = cluster(2, &[]);
    let links = |node: &Node| {
        let times = |link: &crate::harness::Reply| link.items()[5].integer();
        node.call("CLUSTER LINKS").items().iter().map(times).collect::<Vec<_>>()
    };
    wait_until(|| links(&one).len() == 2);
    let before = links(&one);
    let blank = [b"RCmb\0\0\x08\xd0\0\x01".as_slice(), &[0; 2246]].concat();
    for (bytes, cause) in [
        (b"PING\r\n".as_slice(), "not the cluster bus's protocol"),
        (b"RCmb\xff\xff\xff\xff\0\x01\0\0\0\x04", "past the limit"),
        (b"RCmb\0\0\0\x10\0\x01\0\0\0\0", "does not fit"),
        (&blank, "not 40 letters"),
    ] {
        let mut stranger = dial(&one);
        stranger.stream.get_mut().write_all(bytes).unwrap();
        assert_eq!(stranger.read_to_end(), b"");
        wait_until(|| one.server.log().contains(cause));
    }
    assert_eq!(links(&one), before);
    assert!(one.is_up() && other.is_up());

    let mut client = one.client();
    assert_eq!(client.info("cluster_connections"), 2);
    client.run(["CONFIG SET maxclients 3"]);
    assert!(one.client().read().is_error("ERR max number of clients reached"));
}

#[test]
fn a_message_reaches_each_node_once_and_a_shard_message_only_its_slots_nodes() {
    let nodes @ [master, _, _] = &cluster(2, &[]);
    let mut listeners = nodes.each_ref().map(Node::client);
    listeners.iter_mut().for_each(|listener| _ = listener.call("SUBSCRIBE news"));
    listeners[2].call("SSUBSCRIBE bar");
    let large = "x".repeat(3 << 20);
    let mut publisher = master.client();
    publisher
        .write(format!("*3\r\n$7\r\nPUBLISH\r\n$4\r\nnews\r\n${}\r\n{large}\r\n", large.len()));
    assert_eq!(publisher.read(), ":1");
    publisher.run(["SPUBLISH bar own", "PUBLISH news last"]);
    for (index, listener) in listeners.iter_mut().enumerate() {
        assert!(listener.read().items()[2] == &*large);
        if index == 2 {
            assert_eq!(listener.read().items()[2], "own");
        }
        assert_eq!(listener.read().items()[2], "last");
    }
    assert_eq!(master.info("cluster_stats_messages_publishshard_sent"), "1");
    master.call("SET bar 1");
    wait_until(|| nodes[2].call("DBSIZE") == ":1");
    assert_eq!(listeners[2].call("PING").items()[0], "pong");
}

#[test]
fn a_link_to_a_node_that_does_not_read_is_closed_at_its_limit_and_comes_back() {
    let [one, other] = cluster(2, &["--cluster-link-sendbuf-limit", "100kb"]);
    other.server.signal(Signal::STOP);
    let (mut publisher, request) = (one.client(), format!("PUBLISH a {}", "x".repeat(60_000)));
    wait_until(|| {
        publisher.call(&request);
        one.info("total_cluster_links_buffer_limit_exceeded") != "0"
    });
    other.server.signal(Signal::CONT);
    let mut listener = other.client();
    listener.call("SUBSCRIBE b");
    wait_until(|| publisher.call("PUBLISH b again") == ":0" && listener.has_reply());
}

#[test]
fn the_keys_of_a_slot_that_another_master_takes_are_deleted_on_the_replica_too() {
    let [loser, taker, replica] = cluster(2, &[]);
    loser.client().run(["SET bar 1", "SET {bar}2 1", "SET b 1"]);
    wait_until(|| replica.call("DBSIZE") == ":3");
    taker.call("CLUSTER BUMPEPOCH");
    taker.order(&format!("SETSLOT {BAR_SLOT} NODE {}", taker.id));
    wait_until(|| loser.call("DBSIZE") == ":1" && replica.call("DBSIZE") == ":1");
    assert!(
        loser
            .call("GET bar")
            .is_error(&format!("MOVED {BAR_SLOT} 127.0.0.1:{}", taker.server.port))
    );
}

#[test]
fn what_a_node_announces_is_what_others_tell_clients() {
    let [one, other] = cluster(2, &[]);
    other.client().run([
        "CONFIG SET cluster-announce-hostname two.example cluster-announce-port 7",
        "CONFIG SET cluster-announce-ip localhost",
    ]);
    let place = format!(" localhost:7@{},two.example master", other.bus_port);
    wait_until(|| {
        one.line_of(&other).contains(&place) && one.line_of(&other).contains(" connected")
    });
    assert!(one.call("GET foo").is_error("MOVED 12182 localhost:7"));
    one.call("CONFIG SET cluster-preferred-endpoint-type hostname");
    assert!(one.call("GET foo").is_error("MOVED 12182 two.example:7"));
    assert!(
        other.call("CONFIG SET cluster-announce-hostname a,b").is_error("ERR CONFIG SET failed")
    );
}
