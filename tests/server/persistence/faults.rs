//! A full disk or a failed sync refuses writes, keeps the last good files, and passes.

use rustix::process::Signal;

use super::contents::{Contents, add_keys, fill};
use super::disk::Disk;
use super::folder::{Folder, LOG, POLICIES, in_any_folder, rewrite, wait_for_snapshot};
use crate::harness::{Client, wait_until};

const LOG_FAILED: &str = "MISCONF Errors writing to the AOF file";

fn wait_for_recovery(client: &mut Client) {
    wait_until(|| client.call("SET recovered yes") == "+OK");
}

#[test]
fn a_failed_snapshot_keeps_the_old_one_and_stops_writes() {
    for (turn, is_full) in [(0, true), (1, true), (1, false)] {
        let (folder, disk) = (Folder::new(turn), Disk::new());
        let server = disk.start(&folder, &["--save", "3600 1000000"]);
        let mut client = server.client();
        client.run(["SET a 1", "SAVE"]);
        let files = folder.files();
        fill(&mut client);
        if is_full {
            server.limit_file_size(Some(1000))
        } else {
            disk.fail_syncs()
        }
        assert!(client.call("SAVE").is_error("ERR"));
        client.run(["BGSAVE"]);
        wait_until(|| client.info("rdb_bgsave_in_progress") == 0);
        assert_eq!(client.info_text("rdb_last_bgsave_status"), "err");
        assert!(folder.files() == files);
        for request in ["INCR a", "MSET a 2 b 2", "EVAL \"redis.call('INCR', 'a')\" 0", "PING"] {
            assert!(client.call(request).is_error("MISCONF "), "{request}");
        }
        assert_eq!(client.call("GET a"), "1");
        client.run(["CONFIG SET stop-writes-on-bgsave-error no", "INCR a"]);
        client.run(["CONFIG SET stop-writes-on-bgsave-error yes"]);
        assert!(client.call("INCR a").is_error("MISCONF "));
        server.limit_file_size(None);
        disk.repair();
        client.run(["BGSAVE"]);
        wait_for_snapshot(&mut client);
        let saved = Contents::of(&server);
        assert_eq!(client.call("INCR a"), ":3");
        server.kill();
        folder.load(&[]).assert_is(&saved);
    }
}

#[test]
fn a_failed_final_save_leaves_the_server_running() {
    in_any_folder(|folder| {
        let mut server = folder.start(&["--save", "3600 1000000"]);
        let mut client = server.client();
        add_keys(&mut client, 100);
        server.limit_file_size(Some(10));
        assert_eq!(client.call("SHUTDOWN"), "-ERR Errors trying to SHUTDOWN. Check logs.");
        let failures = || server.log().matches("File too large").count();
        wait_until(|| failures() > 0);
        let before = failures();
        server.signal(Signal::TERM);
        wait_until(|| failures() > before);
        assert_eq!(server.client().call("DBSIZE"), ":100");
        server.limit_file_size(None);
        client.write("SHUTDOWN\r\n");
        assert_eq!(server.exit_status().code(), Some(0));

        let mut server = folder.start(&["--save", "3600 1000000"]);
        server.client().run(["SET lost 1"]);
        server.limit_file_size(Some(10));
        server.client().write("SHUTDOWN FORCE\r\n");
        assert_eq!(server.exit_status().code(), Some(0));
        assert_eq!(folder.names(), ["dump.rdb"]);
        assert_eq!(folder.start(&[]).client().call("DBSIZE"), ":100");
    });
}

#[test]
fn a_write_that_the_log_cannot_take_is_never_acknowledged() {
    let script = "EVAL \"redis.call('INCR', 'a') redis.call('INCR', 'b')\" 0";
    let units = [&["INCR a"][..], &["MULTI", "INCR a", "INCR b", "EXEC"], &[script]];
    for (turn, (policy, unit)) in POLICIES.into_iter().zip(units).enumerate() {
        let folder = Folder::new(turn);
        let server = folder.start(&[LOG, &["--appendfsync", policy]].concat());
        let mut client = server.client();
        fill(&mut client);
        server.limit_file_size(Some(folder.size(&folder.last_increment()) as u64 + 10));
        let replies = client.pipeline(unit.iter().map(|&request| request.into()));
        assert!(replies.last().unwrap().is_error(LOG_FAILED), "{policy}: {replies:?}");
        assert!(server.client().call("SET refused 1").is_error(LOG_FAILED));
        assert_eq!(client.call("EXISTS refused string:short"), ":1");
        assert_eq!(client.info_text("aof_last_write_status"), "err");
        server.limit_file_size(None);
        wait_for_recovery(&mut client);
        assert_eq!(client.info_text("aof_last_write_status"), "ok");
        let recovered = Contents::of(&server);
        server.kill();
        folder.load(&[LOG, &["--aof-load-truncated", "no"]].concat()).assert_is(&recovered);
    }
}

#[test]
fn a_crash_on_a_full_disk_loses_no_acknowledged_write() {
    for policy in POLICIES {
        in_any_folder(|folder| {
            let server = folder.start(&[LOG, &["--appendfsync", policy]].concat());
            let (mut client, mut acknowledged) = (server.client(), Vec::new());
            server.limit_file_size(Some(5000));
            for round in 0..20 {
                let keys: Vec<_> = (0..30).map(|number| format!("key:{round}:{number}")).collect();
                let replies = client.pipeline(keys.iter().map(|key| format!("SET {key} 1")));
                for (key, reply) in keys.into_iter().zip(replies) {
                    assert!(reply == "+OK" || reply.is_error(LOG_FAILED), "{reply:?}");
                    acknowledged.extend((reply == "+OK").then_some(key));
                }
            }
            assert!((30..600).contains(&acknowledged.len()));
            server.kill();
            let found =
                folder.start(LOG).client().call(&format!("EXISTS {}", acknowledged.join(" ")));
            assert_eq!(found.integer(), acknowledged.len());
        });
    }
}

#[test]
fn a_blocked_client_is_not_given_what_the_log_cannot_take() {
    in_any_folder(|folder| {
        let server = folder.start(LOG);
        let (mut blocked, mut writer) = (server.client(), server.client());
        blocked.write("BLMOVE queue done LEFT LEFT 0\r\n");
        wait_until(|| writer.info("blocked_clients") == 1);
        server.limit_file_size(Some(0));
        assert!(writer.call("RPUSH queue job").is_error(LOG_FAILED));
        assert!(blocked.read().is_error(LOG_FAILED));
    });
}

#[test]
fn after_a_failed_sync_the_log_is_written_anew() {
    for (turn, policy) in [(0, "always"), (1, "always"), (1, "everysec")] {
        let (folder, disk) = (Folder::new(turn), Disk::new());
        let server = disk.start(&folder, &[LOG, &["--appendfsync", policy]].concat());
        let mut client = server.client();
        fill(&mut client);
        let doubtful = folder.last_increment();
        disk.fail_syncs();
        let reply = client.call("INCR count");
        assert!(policy != "always" || reply.is_error(LOG_FAILED), "{reply:?}");
        wait_until(|| client.call("INCR count").is_error(LOG_FAILED));
        assert_eq!(client.call("GET string:short"), "hello");
        disk.repair();
        wait_for_recovery(&mut client);
        assert!(!folder.parts('i').contains(&doubtful));
        let recovered = Contents::of(&server);
        server.kill();
        folder.load(LOG).assert_is(&recovered);
    }
}

#[test]
fn a_failed_rewrite_leaves_the_log_whole_and_working() {
    in_any_folder(|folder| {
        let server = folder.start(LOG);
        let mut client = server.client();
        fill(&mut client);
        rewrite(&mut client);
        server.limit_file_size(Some(1000));
        client.run(["INCR count", "BGREWRITEAOF", "INCR count"]);
        wait_until(|| client.info_text("aof_last_bgrewrite_status") == "err");
        client.run(["INCR count"]);
        folder.wait_for_tidy_log();
        let logged = Contents::of(&server);
        server.kill();
        folder.load(LOG).assert_is(&logged);
    });
}
