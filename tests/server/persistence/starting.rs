//! What a server loads, what it answers meanwhile, and whom it keeps out.

use std::net::TcpStream;

use rustix::process::Signal;

use super::contents::{Contents, add_keys, change, fill};
use super::disk::Disk;
use super::folder::{Folder, LOG, MANIFEST, in_any_folder, rewrite, wait_for_rewrite};
use crate::harness::{READY, Reply, Server, wait_until};

const COMMANDS: &str = "*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n*2\r\n$4\r\nINCR\r\n$5\r\ncount\r\n\
                        #TS:1700000000\r\n*1\r\n$5\r\nMULTI\r\n*2\r\n$4\r\nincr\r\n$5\r\ncount\r\n\
                        *1\r\n$4\r\nEXEC\r\n";

/// A server that has begun to load, and would take minutes.
fn start_slowly(folder: &Folder, flags: &[&str]) -> Server {
    let flags = [flags, &["--key-load-delay", "50000", "--save", "3600 1"]].concat();
    let server = folder.try_start("true", &flags, "Loading").unwrap();
    wait_until(|| TcpStream::connect(("127.0.0.1", server.port)).is_ok());
    server
}

#[test]
fn a_loading_server_says_so_and_stops_without_saving() {
    for flags in [&[], LOG] {
        in_any_folder(|folder| {
            let server = folder.start(flags);
            add_keys(&mut server.client(), 5000);
            server.client().run(["SAVE"]);
            server.kill();
            let files = folder.files();
            let mut server = start_slowly(folder, flags);
            let mut client = server.client();
            for request in ["GET key:1", "SET a 1", "DBSIZE", "PING", "EVAL 'return 1' 0", "SAVE"] {
                assert!(client.call(request).is_error("LOADING "), "{request}");
            }
            assert_eq!((client.info("loading"), server.log().contains(READY)), (1, false));
            server.signal(Signal::TERM);
            assert_eq!(server.exit_status().code(), Some(0));
            assert!(folder.files() == files);
        });
    }
}

#[test]
fn the_first_answer_after_loading_sees_all_the_data() {
    in_any_folder(|folder| {
        let server = folder.start(&[]);
        add_keys(&mut server.client(), 500);
        server.client().run(["SAVE"]);
        server.kill();
        let server = folder.try_start("true", &["--key-load-delay", "200"], "Loading").unwrap();
        wait_until(|| TcpStream::connect(("127.0.0.1", server.port)).is_ok());
        let (mut client, mut reply) = (server.client(), Reply::Null);
        wait_until(|| {
            reply = client.call("DBSIZE");
            !reply.is_error("LOADING ")
        });
        assert_eq!(reply, ":500");
        assert_eq!((client.info("loading"), client.info("rdb_changes_since_last_save")), (0, 0));
    });
}

#[test]
fn a_snapshot_seeds_a_new_log_and_then_gives_way_to_it() {
    in_any_folder(|folder| {
        let server = folder.start(&[]);
        fill(&mut server.client());
        server.client().run(["SAVE"]);
        let saved = Contents::of(&server);
        server.kill();
        let server = folder.start(LOG);
        Contents::of(&server).assert_is(&saved);
        change(&mut server.client());
        let changed = Contents::of(&server);
        server.kill();
        folder.load(LOG).assert_is(&changed);
        folder.load(&[]).assert_is(&saved);
    });
}

#[test]
fn an_old_single_file_loads_and_is_carried_on() {
    let source = Folder::new(0);
    source.start(&[]).client().run(["SET count 10", "SAVE"]);
    for (preamble, count) in [(Vec::new(), 2), (source.read("dump.rdb"), 12)] {
        in_any_folder(|folder| {
            folder.write("appendonly.aof", [&preamble, COMMANDS.as_bytes()].concat());
            for round in 1..=3 {
                let server = folder.start(LOG);
                let mut client = server.client();
                assert_eq!(client.call("INCR count").integer(), count + round);
                wait_for_rewrite(&mut client);
                if round == 2 {
                    rewrite(&mut client);
                    folder.wait_for_tidy_log();
                }
            }
            assert!(folder.has(MANIFEST) && !folder.has("appendonly.aof"));
        });
    }
}

#[test]
fn a_crash_at_the_end_of_a_rewrite_leaves_no_file_behind() {
    let (folder, disk) = (Folder::new(1), Disk::new());
    let server = disk.start(&folder, &[LOG, &["--appendfsync", "always"]].concat());
    let mut client = server.client();
    client.run(["SET a 1"]);
    let old = folder.parts('b');
    disk.hold_syncs();
    client.run(["BGREWRITEAOF"]);
    disk.wait_for_held_sync();
    while folder.parts('b') == old {
        disk.pass_held_sync();
    }
    server.kill();
    assert!(folder.has(&old[0]));
    let server = folder.start(LOG);
    folder.wait_for_tidy_log();
    assert_eq!(server.client().call("GET a"), "1");
}

#[test]
fn a_second_server_on_the_same_files_refuses_to_start() {
    let rules: &[&str] = &["--save", "3600 1"];
    let cases = [(rules, "PING", rules), (LOG, "PING", LOG), (LOG, "BGREWRITEAOF", LOG)];
    for (first, request, second) in cases.into_iter().chain([(&[][..], "SAVE", &[][..])]) {
        let folder = Folder::new(1);
        let server = folder.start(first);
        let mut client = server.client();
        client.run(["SET a 1", request]);
        if request == "BGREWRITEAOF" {
            wait_for_rewrite(&mut client);
            folder.wait_for_tidy_log();
        }
        let log = folder.refusal(second).to_lowercase();
        assert!(log.contains("another"), "{log}");
        assert_eq!(client.call("INCR a"), ":2");
        server.kill();
        assert_eq!(folder.start(second).client().call("PING"), "+PONG");
    }
}

#[test]
fn servers_with_files_of_their_own_share_a_folder() {
    let folder = Folder::new(0);
    let flags = |name| {
        let names = ["--dbfilename", name, "--appendfilename", name, "--appenddirname", &name[..3]];
        [LOG, &["--save", "3600 1"], &names].concat()
    };
    let names = ["one.data", "two.data"];
    let servers = names.map(|name| folder.start(&flags(name)));
    for (server, name) in servers.iter().zip(names) {
        server.client().run([format!("SET owner {name}")]);
    }
    drop(servers);
    for name in names {
        assert!(folder.has(&format!("{}/{name}.manifest", &name[..3])));
        assert_eq!(folder.start(&flags(name)).client().call("GET owner"), name);
    }
}
