//! When a snapshot is written, and that it holds everything.

use rustix::process::Signal;

use super::contents::{Contents, add_keys, change, fill};
use super::disk::Disk;
use super::folder::{Folder, in_any_folder, wait_for_snapshot};
use crate::harness::{Reply, wait_until};

const RARE_SAVES: &[&str] = &["--save", "3600 1000000"];

#[test]
fn a_snapshot_loads_at_any_number_of_shards() {
    in_any_folder(|folder| {
        let server = folder.start(&[]);
        let mut client = server.client();
        fill(&mut client);
        add_keys(&mut client, 3000);
        assert_eq!(client.call("SAVE"), "+OK");
        let saved = Contents::of(&server);
        change(&mut client);
        server.kill();
        assert_eq!(folder.names(), ["dump.rdb"]);
        assert!(folder.read("dump.rdb").starts_with(b"REDIS0010"));
        (0..2).for_each(|_| folder.load(&[]).assert_is(&saved));
    });
}

#[test]
fn the_settings_shape_the_file() {
    let folder = Folder::new(1);
    let server = folder.start(&["--dbfilename", "plain.rdb", "--rdbchecksum", "no"]);
    let mut client = server.client();
    client.run(["SETRANGE zeros 99999 x", "SAVE"]);
    assert!(folder.size("plain.rdb") < 10_000);
    client.run(["CONFIG SET rdbcompression no", "SAVE"]);
    assert!(folder.size("plain.rdb") > 100_000 && folder.read("plain.rdb").ends_with(&[0; 8]));
    let saved = Contents::of(&server);
    server.kill();
    folder.load(&["--dbfilename", "plain.rdb"]).assert_is(&saved);
    assert!(folder.load(&[]).is_empty());
}

#[test]
fn a_background_save_replaces_the_file_only_once_it_is_synced() {
    in_any_folder(|folder| {
        let disk = Disk::new();
        let server = disk.start(folder, &[]);
        let mut client = server.client();
        client.run(["SET a 1", "SAVE", "SET a 2"]);
        let old = folder.read("dump.rdb");
        disk.hold_syncs();
        assert_eq!(client.call("BGSAVE"), "+Background saving started");
        disk.wait_for_held_sync();
        for request in ["BGSAVE", "SAVE"] {
            assert_eq!(client.call(request), "-ERR Background save already in progress");
        }
        client.run(["SET b 1", "SET c 1"]);
        assert_eq!(client.info("rdb_bgsave_in_progress"), 1);
        assert_eq!(folder.read("dump.rdb"), old);
        disk.repair();
        wait_for_snapshot(&mut client);
        assert_eq!(client.info("rdb_changes_since_last_save"), 2);
        assert_eq!(client.call("LASTSAVE").integer(), client.info("rdb_last_save_time"));
        server.kill();
        let values = folder.start(&[]).client().call("MGET a b");
        assert_eq!(values.items(), [Reply::Text("2".into()), Reply::Null]);
    });
}

#[test]
fn a_rule_saves_once_its_time_and_its_changes_are_reached() {
    let folders = [Folder::new(0), Folder::new(1), Folder::new(1)];
    // The one with too few changes starts first, so its time is up first.
    let servers = [2, 1, 0].map(|index| folders[index].start(&["--save", "3600 1 1 5"]));
    servers.iter().zip([4, 5, 5]).for_each(|(server, keys)| add_keys(&mut server.client(), keys));
    for server in &servers[1..] {
        let mut client = server.client();
        wait_until(|| client.info("rdb_changes_since_last_save") == 0);
    }
    assert!(!folders[2].has("dump.rdb"));
    drop(servers);
    for folder in &folders[..2] {
        assert_eq!(folder.start(&[]).client().call("DBSIZE"), ":5");
    }
}

#[test]
fn a_shutdown_saves_by_the_rules_or_as_told() {
    let cases = [
        (RARE_SAVES, "SIGTERM", true),
        (RARE_SAVES, "SHUTDOWN", true),
        (RARE_SAVES, "SHUTDOWN NOW", true),
        (RARE_SAVES, "SHUTDOWN NOSAVE", false),
        (&[], "SIGTERM", false),
        (&["--shutdown-on-sigterm", "save now"], "SIGTERM", true),
        (&["--shutdown-on-sigint", "save"], "SIGTERM", false),
        (&["--save", "3600 1", "--shutdown-on-sigterm", "NOSAVE"], "SIGTERM", false),
        (&[], "SHUTDOWN", false),
        (&[], "SHUTDOWN SAVE", true),
    ];
    for (flags, order, saves) in cases {
        in_any_folder(|folder| {
            let mut server = folder.start(flags);
            let mut client = server.client();
            add_keys(&mut client, 20);
            match order {
                "SIGTERM" => server.signal(Signal::TERM),
                _ => client.write(format!("{order}\r\n")),
            }
            assert_eq!(server.exit_status().code(), Some(0));
            assert_eq!(folder.has("dump.rdb"), saves, "{order}");
            if saves {
                assert_eq!(folder.start(&[]).client().call("DBSIZE"), ":20");
            }
        });
    }
}

#[test]
fn the_final_save_holds_every_acknowledged_write() {
    in_any_folder(|folder| {
        let mut server = folder.start(&[RARE_SAVES, &["--rdb-key-save-delay", "200"]].concat());
        let mut client = server.client();
        add_keys(&mut client, 300);
        client.run(["BGSAVE"]);
        let mut acknowledged = 0;
        while let Ok(replies) = client.try_pipeline(["INCR count".into()]) {
            acknowledged += usize::from(!replies[0].is_error(""));
            if acknowledged == 20 {
                server.signal(Signal::TERM);
            }
        }
        assert_eq!(server.exit_status().code(), Some(0));
        assert_eq!(folder.names(), ["dump.rdb"]);
        assert!(folder.start(&[]).client().call("GET count").integer() >= acknowledged);
    });
}

#[test]
fn debug_reload_goes_through_the_file() {
    in_any_folder(|folder| {
        let server = folder.start(&[]);
        let mut client = server.client();
        fill(&mut client);
        let saved = Contents::of(&server);
        assert_eq!(client.call("DEBUG RELOAD"), "+OK");
        Contents::of(&server).assert_is(&saved);
        change(&mut client);
        assert_eq!(client.call("DEBUG RELOAD NOSAVE"), "+OK");
        Contents::of(&server).assert_is(&saved);
    });
}
