//! Concurrent clients never see half of a command that spans shards.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use crate::harness::{Client, Reply, Server, on_any_shards};

/// Runs `write` on three connections, and `check` on two more until those have finished.
fn race(
    server: &Server,
    write: impl Fn(&mut Client, usize) + Sync,
    check: impl Fn(&mut Client) + Sync,
) {
    let (writing, write, check) = (&AtomicUsize::new(3), &write, &check);
    std::thread::scope(|scope| {
        for writer in 0..3 {
            scope.spawn(move || {
                let mut client = server.client();
                let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                    (0..150).for_each(|round| write(&mut client, round * 3 + writer));
                }));
                writing.fetch_sub(1, SeqCst);
                outcome.unwrap();
            });
        }
        for _ in 0..2 {
            scope.spawn(move || {
                let mut client = server.client();
                check(&mut client);
                while writing.load(SeqCst) > 0 {
                    check(&mut client);
                }
            });
        }
    });
}

#[test]
fn mget_never_sees_half_an_mset() {
    on_any_shards(&[], |server| {
        let write = |client: &mut Client, n: usize| {
            let requests = [
                format!("MSET a {n} b {n} c {n} d {n}"),
                "DEL d c b a".into(),
                format!("MSETNX d {n} c {n} b {n} a {n}"),
            ];
            assert_eq!(client.pipeline(requests)[0], "+OK");
        };
        race(server, write, |client| {
            for reply in client.pipeline(vec!["MGET a b c d".to_owned(); 4]) {
                assert!(reply.items().iter().all(|value| *value == reply.items()[0]), "{reply:?}");
            }
        });
    });
}

#[test]
fn a_renamed_key_is_always_in_exactly_one_place() {
    on_any_shards(&[], |server| {
        assert_eq!(server.client().call("SET a token"), "+OK");
        let write = |client: &mut Client, _| {
            client.pipeline(["RENAME a b", "RENAME b c", "RENAME c a"].map(String::from));
        };
        race(server, write, |client| assert_eq!(client.call("EXISTS a b c"), ":1"));
    });
}

#[test]
fn strict_order_shows_a_pipelines_writes_in_order() {
    on_any_shards(&["--pipeline-order", "strict"], |server| {
        let write = |client: &mut Client, _| {
            _ = client.pipeline(["INCR a", "INCR b", "INCR c"].map(String::from))
        };
        race(server, write, |client| {
            let count = |value: &Reply| if *value == Reply::Null { 0 } else { value.integer() };
            let counts: Vec<_> = client.call("MGET c b a").items().iter().map(count).collect();
            assert!(counts.is_sorted(), "{counts:?}");
        });
    });
}

#[test]
fn keys_limit_is_never_seen_exceeded() {
    on_any_shards(&["--keys-limit", "500"], |server| {
        let write = |client: &mut Client, round: usize| {
            let requests = (0..20).map(|number| match number {
                0 => format!("MSET a{round} v b{round} v c{round} v"),
                _ => format!("SET key:{round}:{number} v"),
            });
            assert!(client.pipeline(requests).iter().all(|reply| *reply == "+OK"));
        };
        race(server, write, |client| assert!(client.call("DBSIZE").integer() <= 500));
        assert_eq!(server.client().call("DBSIZE"), ":500");
    });
}
