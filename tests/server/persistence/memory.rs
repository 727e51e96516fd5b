//! A snapshot's extra memory does not grow with the data, however slow the disk is.

use super::disk::Disk;
use super::folder::{in_any_folder, wait_for_snapshot};
use crate::harness::{Client, wait_until};

const PIECES: usize = 4096;
const PIECE_BYTES: usize = 32 << 10;
const ALLOWED_BYTES: usize = PIECES * PIECE_BYTES / 2;

/// `add` is Lua that stores `piece` number `n`.
fn stays_bounded(add: &str, disturb: impl Fn(&mut Client) + Sync) {
    in_any_folder(|folder| {
        let disk = Disk::new();
        let server = disk.start(folder, &["--rdbcompression", "no"]);
        let mut client = server.client();
        let piece =
            format!("local piece = string.rep(string.rep('x', 1024), {PIECE_BYTES} / 1024)");
        client.run([format!("EVAL \"{piece} for n = {PIECES} - 1, 0, -1 do {add} end\" 0")]);
        disk.slow_writes();
        let (before, mut peak) = (server.resident_bytes(), 0);
        std::thread::scope(|scope| {
            let work = scope.spawn(|| {
                client.run(["BGSAVE"]);
                disturb(&mut client);
                wait_for_snapshot(&mut client);
            });
            wait_until(|| {
                peak = peak.max(server.resident_bytes());
                work.is_finished()
            });
        });
        assert!(folder.size("dump.rdb") > PIECES * PIECE_BYTES);
        let extra = peak.saturating_sub(before);
        println!("{} KiB more", extra >> 10);
        assert!(extra < ALLOWED_BYTES);
    });
}

#[test]
fn when_every_key_changes() {
    stays_bounded("redis.call('SET', n, piece)", |client| {
        client.run((0..PIECES).map(|number| format!("SETRANGE {number} 0 y")));
    });
}

#[test]
fn when_everything_is_flushed_and_filled_again() {
    stays_bounded("redis.call('SET', n, piece)", |client| {
        client.run(["FLUSHALL"]);
        let piece = "y".repeat(PIECE_BYTES);
        for number in 0..PIECES {
            let key = format!("{number:04}");
            client
                .write(format!("*3\r\n$3\r\nSET\r\n$4\r\n{key}\r\n${PIECE_BYTES}\r\n{piece}\r\n"));
            assert_eq!(client.read(), "+OK");
        }
    });
}

#[test]
fn when_one_huge_string_changes() {
    stays_bounded("redis.call('SETRANGE', 'huge', n * #piece, piece)", |client| {
        client.run(["SETRANGE huge 60000000 y", "SETRANGE huge 0 y"]);
    });
}

#[test]
fn when_one_huge_hash_changes() {
    stays_bounded("redis.call('HSET', 'huge', n, piece)", |client| {
        client.run(["HSET huge 5 y", "HDEL huge 6", "RENAME huge moved", "HDEL moved 7"]);
    });
}
