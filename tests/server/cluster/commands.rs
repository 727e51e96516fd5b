//! CLUSTER's subcommands. The interop tests compare their replies with Redis's.

use super::{FOO_SLOT, Node, cluster};
use crate::harness::{Reply, Server, on_any_shards, wait_until};

fn flat(reply: &Reply) -> String {
    match reply {
        Reply::Array(items) => {
            format!("[{}]", items.iter().map(flat).collect::<Vec<_>>().join(" "))
        }
        Reply::Text(text) => text.clone(),
        Reply::Null => "null".into(),
    }
}

#[test]
fn a_refused_order_changes_nothing() {
    let [node] = cluster(1, &[]);
    let (mut client, before) = (node.client(), node.call("CLUSTER NODES"));
    client.call("SET foo 1");
    for (request, error) in [
        ("CLUSTER ADDSLOTS 5", "Slot 5 is already busy"),
        ("CLUSTER DELSLOTS 5 6 5", "Slot 5 specified multiple times"),
        ("CLUSTER DELSLOTSRANGE 1 2 3 16384", "Invalid or out of range slot"),
        ("CLUSTER FLUSHSLOTS", "DB must be empty"),
        ("CLUSTER RESET", "CLUSTER RESET can't be called with master nodes containing keys"),
        ("CLUSTER SETSLOT 5 MIGRATING nobody", "I don't know about node nobody"),
        ("CLUSTER MEET example.com 1", "Invalid node address specified: example.com:1"),
        ("CLUSTER FAILOVER", "You should send CLUSTER FAILOVER to a replica"),
        ("REPLICAOF NO ONE", "REPLICAOF not allowed in cluster mode."),
        ("FAILOVER", "FAILOVER not allowed in cluster mode."),
    ] {
        assert!(client.call(request).is_error(&format!("ERR {error}")), "{request}");
    }
    assert_eq!(node.call("CLUSTER NODES"), before);
}

#[test]
fn orders_keep_their_place_in_a_pipeline_and_in_a_transaction() {
    let [node] = cluster(1, &["--cluster-require-full-coverage", "no"]);
    let (delete, add) =
        (format!("CLUSTER DELSLOTS {FOO_SLOT}"), format!("CLUSTER ADDSLOTS {FOO_SLOT}"));
    let requests =
        ["GET foo", &delete, "GET foo", "MULTI", &add, "EXEC", "GET foo", "CLIENT REPLY SKIP"];
    let mut client = node.client();
    client.write(requests.join("\r\n") + "\r\nCLUSTER SAVECONFIG\r\nCLUSTER BUMPEPOCH\r\n");
    client.stream.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
    let replies = String::from_utf8(client.read_to_end()).unwrap().replace("\r\n", " ");
    assert_eq!(
        replies,
        "$-1 +OK -CLUSTERDOWN Hash slot not served +OK +QUEUED *1 +OK $-1 +STILL 1 "
    );
}

#[test]
fn the_views_agree_and_a_node_that_is_forgotten_and_reset_is_alone_and_empty() {
    let [master, other, replica] = cluster(2, &[]);
    master.call("SET bar 1");
    let place = |node: &Node| format!("[127.0.0.1 :{} {} []]", node.server.port, node.id);
    let (first, copy, second) = (place(&master), place(&replica), place(&other));
    let slots = format!("[[:0 :8191 {first} {copy}] [:8192 :16383 {second}]]");
    wait_until(|| flat(&other.call("CLUSTER SLOTS")) == slots && replica.call("DBSIZE") == ":1");
    let shards = flat(&other.call("CLUSTER SHARDS"));
    assert!(
        shards.contains(&format!("[slots [:0 :8191] nodes [[id {} port", master.id)),
        "{shards}"
    );
    assert_eq!((shards.matches("role replica").count(), shards.matches("online").count()), (1, 3));
    assert_eq!(replica.call("CLUSTER MYSHARDID"), master.call("CLUSTER MYSHARDID"));
    assert!(flat(&other.call(&format!("CLUSTER REPLICAS {}", master.id))).contains(&replica.id));

    other.order(&format!("FORGET {}", replica.id));
    wait_until(|| master.line_of(&replica).is_empty());
    replica.order("RESET HARD");
    assert_eq!(
        (replica.call("DBSIZE"), replica.info("cluster_known_nodes")),
        (Reply::Text(":0".into()), "1".into())
    );
    assert_eq!(replica.client().info_text("role"), "master");
    assert_ne!(replica.call("CLUSTER MYID").text(), replica.id);
}

#[test]
fn an_emulated_cluster_is_one_server_with_every_slot() {
    on_any_shards(&["--cluster-enabled", "emulated"], |server: &mut Server| {
        let mut client = server.client();
        let (id, port) = (client.call("CLUSTER MYID").text(), server.port);
        let slots = format!("[[:0 :16383 [127.0.0.1 :{port} {id} []]]]");
        assert_eq!(flat(&client.call("CLUSTER SLOTS")), slots);
        assert!(
            client
                .call("CLUSTER NODES")
                .text()
                .ends_with("myself,master - 0 0 1 connected 0-16383\n")
        );
        client.run(["MSET foo 1 bar 2", "CONFIG SET cluster-announce-ip 10.1.2.3"]);
        assert!(client.call("CLUSTER INFO").text().starts_with("cluster_state:ok\r\n"));
        assert!(flat(&client.call("CLUSTER SHARDS")).contains("endpoint 10.1.2.3"));
        assert!(client.call("CLUSTER DELSLOTS 1").is_error("ERR This instance only emulates"));
    });
}
