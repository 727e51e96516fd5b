//! A snapshot holds the moment of its start, whatever happens while it is written.

use super::contents::{Contents, add_keys, change, fill};
use super::folder::{Folder, LOG, in_any_folder, wait_for_rewrite, wait_for_snapshot};
use super::transfers::Bank;
use crate::harness::{Client, wait_until};

const KEYS: usize = 600;
const SLOW: &[&str] = &["--rdb-key-save-delay", "300"];

/// Checks a snapshot, and then a rewrite, during which a replay of too much would show.
fn survives(prepare: impl Fn(&mut Client), disturb: impl Fn(&mut Client)) {
    let cases = [(0, "BGSAVE"), (1, "BGSAVE"), (1, "BGREWRITEAOF")];
    for (turn, order) in cases {
        let (folder, flags) = (Folder::new(turn), if order == "BGSAVE" { &[] } else { LOG });
        let server = folder.start(&[flags, SLOW].concat());
        let mut client = server.client();
        fill(&mut client);
        add_keys(&mut client, KEYS);
        prepare(&mut client);
        let before = Contents::of(&server);
        client.run([order]);
        disturb(&mut client);
        wait_for_snapshot(&mut client);
        wait_for_rewrite(&mut client);
        let after = Contents::of(&server);
        client.run(["CONFIG SET rdb-key-save-delay 0"]);
        if order == "BGSAVE" {
            let copy = Folder::new(turn + 1);
            copy.write("dump.rdb", folder.read("dump.rdb"));
            copy.load(&[]).assert_is(&before);
            // The first snapshot must leave nothing behind that hides a key from the next.
            client.run(["SAVE"]);
        }
        server.kill();
        folder.load(flags).assert_is(&after);
    }
}

#[test]
fn writes_deletes_renames_and_moves_do_not_show() {
    survives(
        |_| {},
        |client| {
            client.run((0..KEYS).map(|number| match number % 8 {
                0 => format!("INCR key:{number}"),
                1 => format!("DEL key:{number}"),
                2 => format!("RENAME key:{number} renamed:{number}"),
                3 => format!("RENAME key:{number} key:{}", number - 3),
                4 => format!("MOVE key:{number} 3"),
                5 => {
                    format!("PEXPIREAT key:{number} {}", if number < 300 { 1 } else { 1u64 << 43 })
                }
                6 => format!("COPY key:{number} key:{} REPLACE", number + 1),
                _ => format!("MSET key:{number} other new:{number} new"),
            }));
            change(client);
        },
    );
}

#[test]
fn tables_that_grow_and_shrink_lose_and_repeat_no_key() {
    survives(
        |_| {},
        |client| {
            client.run((0..8000).map(|number| format!("SET new:{number} 1")));
            client.run((0..7900).map(|number| format!("DEL new:{number}")));
        },
    );
}

#[test]
fn swapped_and_flushed_databases_do_not_show() {
    let prepare = |client: &mut Client| {
        client.run((0..KEYS / 2).map(|number| format!("MOVE key:{number} {}", 1 + number % 2)));
    };
    survives(prepare, |client| {
        for step in ["SWAPDB 0 1", "FLUSHDB", "SWAPDB 0 2", "SWAPDB 1 9", "FLUSHDB ASYNC"] {
            client.run([step]);
            client.run((0..KEYS).step_by(7).map(|number| format!("APPEND key:{number} x")));
        }
    });
}

#[test]
fn flushing_everything_does_not_show() {
    survives(
        |_| {},
        |client| {
            client.run(["INCR key:1", "FLUSHALL", "FUNCTION FLUSH", "RPUSH key:1 a", "FLUSHALL"]);
            client.run((0..50).map(|number| format!("RPUSH key:{number} new")));
        },
    );
}

#[test]
fn changes_within_large_values_do_not_show() {
    let add = |number: usize| {
        let padded = format!("{number:0>200}");
        [
            format!("APPEND text {padded}"),
            format!("RPUSH list {padded}"),
            format!("HSET hash {number} {padded}"),
            format!("SADD set {padded}"),
            format!("ZADD zset {number} {padded}"),
            format!("XADD events {number}-1 field {padded}"),
        ]
    };
    let alter = |number: usize| {
        [
            format!("SETRANGE text {} changed", number * 5000),
            format!("LSET list {} changed", number * 20),
            "LPOP list".into(),
            format!("HDEL hash {}", number * 20),
            "SPOP set".into(),
            format!("ZINCRBY zset 1000.5 {:0>200}", number * 20),
            format!("XDEL events {}-1", number * 20),
        ]
    };
    survives(
        |client| client.run((0..2500).flat_map(add)),
        |client| {
            client.run((0..100).flat_map(|it| alter(it).into_iter().chain(add(5000 + it))));
            client.run(["RENAME hash moved", "HSET moved 1 changed", "UNLINK zset"]);
        },
    );
}

#[test]
fn with_save_rules_flushall_leaves_an_empty_snapshot() {
    in_any_folder(|folder| {
        let server = folder.start(&[SLOW, &["--save", "3600 1000000"]].concat());
        let mut client = server.client();
        add_keys(&mut client, KEYS);
        client.run(["BGSAVE", "FLUSHALL"]);
        wait_until(|| client.info("rdb_bgsave_in_progress") == 0 && folder.names() == ["dump.rdb"]);
        server.kill();
        assert!(folder.load(&[]).is_empty());
    });
}

#[test]
fn a_snapshot_during_transfers_holds_no_half_of_one() {
    in_any_folder(|folder| {
        let (server, bank) = (folder.start(SLOW), &Bank { prefix: "" });
        let mut client = server.client();
        add_keys(&mut client, 100);
        let copies = std::thread::scope(|scope| {
            for seed in 0..3 {
                let (mut client, mut random) = (server.client(), fastrand::Rng::with_seed(seed));
                scope.spawn(move || while bank.transfer(&mut client, &mut random).is_some() {});
            }
            let copies = [0, 1, 2, 3].map(|turn| {
                let transfers = client.call("LLEN history").integer() + 20;
                wait_until(|| client.call("LLEN history").integer() >= transfers);
                client.run(["BGSAVE"]);
                wait_for_snapshot(&mut client);
                let copy = Folder::new(turn);
                copy.write("dump.rdb", folder.read("dump.rdb"));
                (copy, transfers)
            });
            server.kill();
            copies
        });
        for (copy, transfers) in copies {
            assert!(bank.audit(&mut copy.start(&[]).client(), &[]) >= transfers);
        }
    });
}
