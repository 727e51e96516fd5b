//! `nodes.conf`, and what a node checks at start.

use std::fs;

use rustix::process::Signal;

use super::{BAR_SLOT, FOO_SLOT, Node, Remains, cluster};
use crate::harness::{READY, Server, wait_until};

#[test]
fn an_order_that_was_answered_outlasts_a_kill() {
    let node = Node::start(&[]);
    node.client().run(["CLUSTER ADDSLOTS 1 2 3 9", "CLUSTER BUMPEPOCH"]);
    let id = node.id.clone();
    let node = node.kill().start();
    assert_eq!(node.id, id);
    assert!(node.line_of(&node).ends_with("myself,master - 0 0 1 connected 1-3 9"));
}

#[test]
fn orders_that_are_under_way_at_a_shutdown_are_stored_and_do_not_hold_it_up() {
    let mut node = Node::start(&[]);
    let mut client = node.client();
    client.write((0..40).map(|slot| format!("CLUSTER ADDSLOTS {slot}\r\n")).collect::<String>());
    assert_eq!(client.read(), "+OK");
    node.server.signal(Signal::TERM);
    assert!(node.server.exit_status().success());
    let last = client.read_to_end().len() / "+OK\r\n".len();
    let file = fs::read_to_string(node.folder.path().join("nodes.conf")).unwrap();
    let slots = file.lines().next().unwrap().rsplit([' ', '-']).next().unwrap();
    assert!(slots.parse::<usize>().unwrap() >= last, "{file}");
}

#[test]
fn a_replica_starts_as_one_and_a_rewritten_configuration_does_not_name_its_master() {
    let [master, replica] = cluster(1, &[]);
    let Remains(folder, mut flags) = replica.kill();
    let path = folder.path().join("redis.conf");
    fs::write(&path, "").unwrap();
    flags.extend(["--config".into(), path.to_str().unwrap().into()]);
    let replica = Remains(folder, flags).start();
    assert_eq!(replica.client().info_text("role"), "slave");
    wait_until(|| replica.has_synced_with(&master));
    replica.client().run(["CONFIG REWRITE"]);
    assert!(!fs::read_to_string(path).unwrap().contains("replicaof"));
}

#[test]
fn keys_in_slots_that_the_file_does_not_give_the_node_are_accounted_for() {
    let [node] = cluster(1, &[]);
    node.client().run(["SET foo 1", "SET bar 1", "SAVE"]);
    let (id, other, remains) = (node.id.clone(), "b".repeat(40), node.kill());
    let lines = format!(
        "{id} :0@0 myself,master - 0 0 1 connected\n\
         {other} :0@0 master,noaddr - 0 0 2 connected {BAR_SLOT}\n"
    );
    fs::write(remains.file(), lines).unwrap();
    let node = remains.start();
    wait_until(|| node.line_of(&node).ends_with(&format!(" {FOO_SLOT} [{BAR_SLOT}-<-{other}]")));
}

#[test]
fn a_file_that_is_in_use_or_damaged_stops_the_start_and_is_left_alone() {
    let node = Node::start(&[]);
    let path = node.folder.path().join("nodes.conf");
    let flags = ["--cluster-config-file", path.to_str().unwrap()].map(String::from).to_vec();
    let log = Remains(tempfile::tempdir().unwrap(), flags).try_start().err().unwrap();
    assert!(log.contains("another server is using"), "{log}");
    let remains = node.kill();
    fs::write(&path, "\nnonsense").unwrap();
    let log = remains.try_start().err().unwrap();
    assert!(log.contains("nodes.conf is damaged: line 2"), "{log}");
    assert_eq!(fs::read_to_string(path).unwrap(), "\nnonsense");
}

#[test]
fn settings_that_do_not_suit_a_node_stop_the_start() {
    for (flags, cause) in [
        (["--port", "60000"], "Choose a lower port, or set cluster-port"),
        (["--replicaof", "127.0.0.1 1"], "replicaof is not allowed in cluster mode"),
    ] {
        let flags = [&["--cluster-enabled", "yes", "--check-config"], flags.as_slice()].concat();
        let log = Server::try_start("true", &flags, READY).err().unwrap();
        assert!(log.contains(cause), "{log}");
    }
}

#[test]
fn a_node_that_cannot_write_its_file_says_so_and_tells_its_peers_nothing_until_it_can() {
    let [node, peer] = cluster(2, &[]);
    node.server.limit_file_size(Some(10));
    assert!(node.call("CLUSTER BUMPEPOCH").is_error("ERR error saving the cluster node config"));
    assert!(node.call("CLUSTER SAVECONFIG").is_error("ERR error saving"));
    assert_eq!(peer.info("cluster_current_epoch"), "2");
    assert!(
        fs::read_to_string(node.folder.path().join("nodes.conf"))
            .unwrap()
            .contains("currentEpoch 2")
    );
    node.server.limit_file_size(None);
    wait_until(|| peer.info("cluster_current_epoch") == "3");
}
