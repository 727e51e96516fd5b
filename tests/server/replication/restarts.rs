//! Shutdowns, and what a replica or a master comes back with.

use super::{
    QUICK, Writer, assert_same, follow, replica_of, start, syncs, wait_for, wait_for_link,
};
use crate::harness::{Server, wait_until};
use crate::persistence::contents::{Contents, add_keys, fill};
use crate::persistence::folder::{Folder, LOG, wait_for_rewrite, wait_for_snapshot};

#[test]
fn a_replica_goes_on_from_a_snapshot_that_it_made_under_writes() {
    let (master, folder) = (start(2, &["--repl-backlog-size", "100mb"]), Folder::new(1));
    let (port, writer) = (master.port.to_string(), Writer::start(&master, 5));
    for request in ["BGSAVE", "SAVE", "BGSAVE"] {
        let replica = folder.start(&["--replicaof", "127.0.0.1", &port]);
        wait_for_link(&replica);
        let mut client = replica.client();
        let offset = client.info("slave_repl_offset");
        wait_until(|| client.info("slave_repl_offset") > offset + 20_000);
        client.run([request]);
        wait_for_snapshot(&mut client);
    }
    writer.stop();
    assert_same(&master, &folder.start(&["--slaveof", &format!("127.0.0.1 {port}")]));
    assert_eq!(syncs(&master), (1, 3));
}

#[test]
fn replicas_go_on_with_a_master_that_has_restarted_and_hear_what_expired_meanwhile() {
    let folder = Folder::new(0);
    let mut master = folder.start(QUICK);
    let replica = replica_of(&master, 2, &[]);
    let mut client = master.client();
    client.run(["DEBUG SET-ACTIVE-EXPIRE 0", "SELECT 2", "SET a 1", "SET b 1 PX 1"]);
    client.write("SHUTDOWN SAVE\r\n");
    assert!(master.exit_status().success());
    let master = folder.start(QUICK);
    follow(&replica, master.port);
    wait_for(&replica, "db2:keys=1,");
    assert_same(&master, &replica);
    assert_eq!(syncs(&master), (0, 1));
}

#[test]
fn a_shutdown_waits_for_a_lagging_replica_and_can_be_aborted() {
    let mut master = start(2, &["--shutdown-timeout", "1000"]);
    let replica = replica_of(&master, 1, &[]);
    let (mut client, mut stopper) = (master.client(), master.client());
    replica.client().run(["CLIENT PAUSE 100000 WRITE"]);
    client.run(["SET a 1"]);
    stopper.write("SHUTDOWN\r\n");
    wait_for(&master, "shutdown_in_milliseconds:");
    wait_for(&master, "blocked_clients:1");
    client.run(["SHUTDOWN ABORT"]);
    assert!(stopper.read().is_error("ERR Errors trying to SHUTDOWN"));
    client.run(["SET a 2"]);
    stopper.write("SHUTDOWN\r\n");
    wait_until(|| master.log().matches("Waiting for replicas").count() == 2);
    assert_eq!(client.call("GET a"), "2");
    replica.client().run(["CLIENT UNPAUSE"]);
    assert!(master.exit_status().success());
    assert_eq!(replica.client().call("GET a"), "2");
}

#[test]
fn a_replicas_append_only_file_has_the_new_data_and_the_stream() {
    let (master, folder) = (start(1, &[]), Folder::new(1));
    let replica = folder.start(LOG);
    replica.client().run(["SET old 1"]);
    fill(&mut master.client());
    let writer = Writer::start(&master, 6);
    follow(&replica, master.port);
    wait_for_link(&replica);
    wait_for_rewrite(&mut replica.client());
    let offset = master.client().info("master_repl_offset");
    wait_until(|| master.client().info("master_repl_offset") > offset + 50_000);
    writer.stop();
    assert_eq!(master.client().call("WAITAOF 0 1 0").items()[1], ":1");
    replica.kill();
    Contents::of(&folder.start(LOG)).assert_is(&Contents::of(&master));
}

#[test]
fn a_replica_that_stops_while_it_loads_a_snapshot_saves_no_part_of_it() {
    let (master, folder) = (start(1, &[]), Folder::new(1));
    add_keys(&mut master.client(), 1000);
    let mut replica = folder.start(&["--save", "1000 1000"]);
    let mut client = replica.client();
    client.run(["SET old 1", "SAVE", "CONFIG SET key-load-delay 100000"]);
    follow(&replica, master.port);
    wait_until(|| client.call("GET old").is_error("LOADING"));
    client.write("SHUTDOWN\r\n");
    assert!(replica.exit_status().success());
    assert_eq!(folder.start(&[]).client().call("KEYS *").items(), ["old"]);
}

#[test]
fn config_rewrite_keeps_the_role() {
    for (name, text, line) in [
        ("a.conf", "slaveof no one\n", "slaveof 127.0.0.1 1"),
        ("a.toml", "", "replicaof = \"127.0.0.1 1\""),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        let flags = ["--shards", "1", "--config", path.to_str().unwrap()];
        let server = Server::start(&flags);
        let mut client = server.client();
        client.run(["MULTI", "SLAVEOF 127.0.0.1 1", "CONFIG REWRITE", "EXEC"]);
        assert!(std::fs::read_to_string(&path).unwrap().contains(line));
        assert_eq!(Server::start(&flags).client().info_text("role"), "slave");
        client.run(["REPLICAOF NO ONE", "CONFIG REWRITE"]);
        assert_eq!(Server::start(&flags).client().info_text("role"), "master");
    }
}
