//! The append-only file: what it holds, when it is synced, and how it is rewritten.

use super::contents::{Contents, add_keys, change, fill};
use super::disk::Disk;
use super::folder::{Folder, LOG, POLICIES, in_any_folder, rewrite, wait_for_rewrite};
use crate::harness::{Reply, wait_until};

fn holds(folder: &Folder, text: &str) -> bool {
    String::from_utf8_lossy(&folder.read(&folder.last_increment())).contains(text)
}

fn synced(local: usize) -> Reply {
    Reply::Array(vec![Reply::Text(format!(":{local}")), Reply::Text(":0".into())])
}

#[test]
fn the_log_replays_at_any_number_of_shards() {
    in_any_folder(|folder| {
        let server = folder.start(LOG);
        let mut client = server.client();
        fill(&mut client);
        client.run(["SPOP set:large 5", "SET lasting 1 EX 9999", "XADD events * field value"]);
        let filled = Contents::of(&server);
        assert_eq!(client.call("DEBUG LOADAOF"), "+OK");
        Contents::of(&server).assert_is(&filled);
        client.run(["SELECT 7", "SET last 1"]);
        server.kill();
        let server = folder.start(LOG);
        change(&mut server.client());
        let changed = Contents::of(&server);
        server.kill();
        folder.load(LOG).assert_is(&changed);
    });
}

#[test]
fn replayed_commands_are_in_no_statistics() {
    in_any_folder(|folder| {
        let server = folder.start(LOG);
        server.client().run(["SET a 1", "MULTI", "INCR a", "INCR b", "EXEC"]);
        server.kill();
        let server = folder.start(LOG);
        let mut client = server.client();
        assert_eq!(client.call("DEBUG LOADAOF"), "+OK");
        assert_eq!(client.call("EXISTS a b"), ":2");
        let text = client.call("INFO commandstats latencystats").text();
        assert!(text.contains("_exists:") && !text.contains("_set:") && !text.contains("_incr:"));
    });
}

#[test]
fn a_deadline_that_passes_while_the_server_is_down_ends_its_key() {
    for (flags, last) in [(LOG, "PING"), (&[], "SAVE")] {
        let (folder, clock) = (Folder::new(1), Folder::new(0).start(&[]));
        let server = folder.start(flags);
        let brief = ["SET a 1 PX 200", "INCR a", "SET b 1 PX 200", "INCR b", "PERSIST b"];
        server.client().run([&["MULTI"], &brief[..], &["EXEC", last]].concat());
        server.kill();
        let mut clock = clock.client();
        clock.run(["SET timer 1 PX 200"]);
        wait_until(|| clock.call("EXISTS timer") == ":0");
        let values = folder.start(flags).client().call("MGET a b");
        assert_eq!(values.items(), [Reply::Null, Reply::Text("2".into())]);
    }
}

#[test]
fn a_write_is_in_the_file_before_its_reply() {
    for policy in POLICIES {
        in_any_folder(|folder| {
            let disk = Disk::new();
            let server = disk.start(folder, &[LOG, &["--appendfsync", policy]].concat());
            let (mut client, name) = (server.client(), folder.last_increment());
            for number in 0..40 {
                client.run([match number % 2 {
                    0 => format!("SET key:{number} value:{number}"),
                    _ => format!("MSET a 1 b 2 c value:{number}"),
                }]);
                let safe = if policy == "always" { disk.synced_bytes(&name) } else { usize::MAX };
                let bytes: Vec<_> = folder.read(&name).into_iter().take(safe).collect();
                assert!(String::from_utf8_lossy(&bytes).contains(&format!("value:{number}")));
            }
        });
    }
}

#[test]
fn under_always_replies_wait_for_the_sync_and_share_it() {
    in_any_folder(|folder| {
        let disk = Disk::new();
        let server = disk.start(folder, &[LOG, &["--appendfsync", "always"]].concat());
        let (mut blocked, mut writer) = (server.client(), server.client());
        blocked.write("BLPOP queue 0\r\n");
        wait_until(|| writer.info("blocked_clients") == 1);
        disk.hold_syncs();
        writer.write("RPUSH queue job\r\n");
        disk.wait_for_held_sync();
        assert!(holds(folder, "job"));
        let mut others: Vec<_> = (0..20).map(|_| server.client()).collect();
        others.iter_mut().for_each(|client| client.write("INCR count\r\n"));
        assert_eq!(server.client().call("PING"), "+PONG");
        assert!(others.iter_mut().chain([&mut blocked, &mut writer]).all(|it| !it.has_reply()));
        let before = disk.syncs();
        disk.repair();
        assert_eq!((writer.read().integer(), blocked.read().items().len()), (1, 2));
        assert_eq!(others.iter_mut().map(|client| client.read().integer()).max(), Some(20));
        assert!(disk.syncs() - before < 20);
    });
}

#[test]
fn under_everysec_only_waitaof_waits_for_the_sync() {
    in_any_folder(|folder| {
        let disk = Disk::new();
        let server = disk.start(folder, LOG);
        let mut client = server.client();
        disk.hold_syncs();
        client.run(["SET a first"]);
        disk.wait_for_held_sync();
        client.run(["MSET b 1 c second"]);
        assert!(holds(folder, "second"));
        assert_eq!(client.call("WAITAOF 1 0 20"), synced(0));
        client.write("WAITAOF 1 0 0\r\n");
        disk.repair();
        assert_eq!(client.read(), synced(1));
        let name = folder.last_increment();
        assert_eq!(disk.synced_bytes(&name), folder.size(&name));
        assert_eq!(client.call("WAITAOF 1 1 20"), synced(1));
        client.run(["CONFIG SET appendonly no"]);
        assert!(client.call("WAITAOF 1 0 0").is_error("ERR WAITAOF cannot be used when numlocal"));
    });
}

#[test]
fn waitaof_waits_for_the_base_of_a_log_that_was_just_switched_on() {
    in_any_folder(|folder| {
        let server = folder.start(&["--appendfsync", "always", "--rdb-key-save-delay", "1000"]);
        let mut client = server.client();
        add_keys(&mut client, 200);
        client.run(["CONFIG SET appendonly yes", "SET last 1"]);
        assert_eq!(client.call("WAITAOF 1 0 0"), synced(1));
        server.kill();
        assert_eq!(folder.start(LOG).client().call("DBSIZE"), ":201");
    });
}

#[test]
fn a_shutdown_while_the_log_is_being_switched_on_loses_nothing() {
    in_any_folder(|folder| {
        let mut server = folder.start(&["--rdb-key-save-delay", "1000"]);
        let mut client = server.client();
        add_keys(&mut client, 200);
        client.run(["CONFIG SET appendonly yes", "SET last 1"]);
        while client.try_pipeline(["SHUTDOWN".into()]).is_ok() {
            wait_for_rewrite(&mut client);
        }
        assert_eq!(server.exit_status().code(), Some(0));
        assert_eq!(folder.start(LOG).client().call("DBSIZE"), ":201");
    });
}

#[test]
fn a_shutdown_syncs_the_log() {
    let (folder, disk) = (Folder::new(1), Disk::new());
    let mut server = disk.start(&folder, &[LOG, &["--appendfsync", "no"]].concat());
    let mut client = server.client();
    client.write("SET a last\r\nSHUTDOWN\r\n");
    assert_eq!(client.read_to_end(), b"+OK\r\n");
    assert_eq!(server.exit_status().code(), Some(0));
    let name = folder.last_increment();
    assert!(holds(&folder, "last") && disk.synced_bytes(&name) == folder.size(&name));
}

#[test]
fn the_log_is_switched_on_and_off_while_writes_go_on() {
    in_any_folder(|folder| {
        let server = folder.start(&["--rdb-key-save-delay", "200"]);
        let mut client = server.client();
        fill(&mut client);
        add_keys(&mut client, 200);
        let increments = || (0..200).map(|number| format!("INCR key:{number}"));
        for switches in [&["yes"][..], &["no"], &["yes", "no", "yes"]] {
            for switch in switches {
                client.run([format!("CONFIG SET appendonly {switch}")]);
                client.run(increments());
            }
            wait_for_rewrite(&mut client);
            assert_eq!(client.info("aof_enabled"), usize::from(switches != ["no"]));
        }
        change(&mut client);
        let logged = Contents::of(&server);
        client.run(["CONFIG SET appendonly no", "SET unlogged 1"]);
        folder.wait_for_tidy_log();
        server.kill();
        folder.load(LOG).assert_is(&logged);
    });
}

#[test]
fn a_rewrite_replaces_the_old_files() {
    in_any_folder(|folder| {
        let server = folder.start(LOG);
        let mut client = server.client();
        client.run(["SELECT 3"]);
        client.run(["INCR count"; 1000]);
        let old = folder.last_increment();
        rewrite(&mut client);
        folder.wait_for_tidy_log();
        assert!(!folder.has(&old) && folder.parts('i').len() == 1);
        client.run(["INCR count"]);
        let size = folder.size(&folder.parts('b')[0]) + folder.size(&folder.last_increment());
        assert!(size < 1000);
        assert_eq!(client.info("aof_current_size"), size);
        let logged = Contents::of(&server);
        server.kill();
        folder.load(LOG).assert_is(&logged);
    });
}

#[test]
fn a_rewrite_waits_for_a_snapshot_and_works_with_the_log_off() {
    in_any_folder(|folder| {
        let disk = Disk::new();
        let server = disk.start(folder, &[]);
        let mut client = server.client();
        disk.hold_syncs();
        client.run(["BGSAVE"]);
        fill(&mut client);
        assert_eq!(client.call("BGREWRITEAOF"), "+Background append only file rewriting scheduled");
        disk.repair();
        wait_for_rewrite(&mut client);
        let rewritten = Contents::of(&server);
        change(&mut client);
        server.kill();
        folder.load(LOG).assert_is(&rewritten);
    });
}

#[test]
fn a_log_that_has_grown_is_rewritten_by_itself() {
    in_any_folder(|folder| {
        let limits = ["--auto-aof-rewrite-min-size", "20kb", "--auto-aof-rewrite-percentage", "0"];
        let server = folder.start(&[LOG, &limits].concat());
        let mut client = server.client();
        let first = folder.last_increment();
        client.run(["INCR count"; 2000]);
        assert_eq!(client.call("WAITAOF 1 0 0"), synced(1));
        assert_eq!(folder.parts('i'), [first]);
        client.run(["CONFIG SET auto-aof-rewrite-percentage 100"]);
        let mut count = 2000;
        for _ in 0..3 {
            let old = folder.last_increment();
            wait_until(|| {
                client.run(["INCR count"; 50]);
                count += 50;
                !folder.has(&old)
            });
        }
        server.kill();
        assert_eq!(folder.start(LOG).client().call("GET count").integer(), count);
    });
}
