//! Slots that move while clients write to them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{FOO_SLOT, Node, cluster};
use crate::harness::{Client, Reply, wait_until};

const KEYS: usize = 12;

/// As `redis-cli --cluster reshard` does it, a few keys at a time.
fn move_slot(source: &Node, target: &Node) {
    target.order(&format!("SETSLOT {FOO_SLOT} IMPORTING {}", source.id));
    source.order(&format!("SETSLOT {FOO_SLOT} MIGRATING {}", target.id));
    let mut client = source.client();
    loop {
        let keys = client.call(&format!("CLUSTER GETKEYSINSLOT {FOO_SLOT} 3"));
        let keys: Vec<_> = keys.items().iter().map(Reply::text).collect();
        if keys.is_empty() {
            break;
        }
        let (port, keys) = (target.server.port, keys.join(" "));
        assert_eq!(client.call(&format!("MIGRATE 127.0.0.1 {port} '' 0 30000 KEYS {keys}")), "+OK");
    }
    for node in [target, source] {
        node.order(&format!("SETSLOT {FOO_SLOT} NODE {}", target.id));
    }
    // If the slot went back any sooner, the old claim could have the higher epoch.
    let epoch_in = |node: &Node| node.line_of(target).split(' ').nth(6).map(String::from);
    wait_until(|| epoch_in(source) == epoch_in(target));
}

/// Sends both nodes the same pipeline, with ASKING only where the other has said ASK. Gives how
/// many of its increments have been acknowledged.
fn increment(clients: &mut [Client; 2], request: fn(usize) -> Vec<String>) -> usize {
    let mut count = 0;
    for index in 0..2 {
        let replies = clients[index].pipeline((0..KEYS).flat_map(request));
        for (key, replies) in replies.chunks(request(0).len()).enumerate() {
            let mut last = replies[replies.len() - 1].clone();
            if replies.iter().any(|reply| reply.is_error("ASK ")) {
                let asking = std::iter::once("ASKING".into()).chain(request(key));
                last = clients[1 - index].pipeline(asking).pop().unwrap();
            }
            let codes = ["MOVED ", "ASK ", "EXECABORT "];
            assert_eq!(last.is_error(""), codes.iter().any(|code| last.is_error(code)), "{last:?}");
            count += usize::from(!last.is_error(""));
        }
    }
    count
}

#[test]
fn pipelines_transactions_and_scripts_lose_no_write_to_a_slot_that_moves() {
    let ways: [fn(usize) -> Vec<String>; 3] = [
        |key| vec![format!("INCR {{foo}}{key}")],
        |key| vec!["MULTI".into(), format!("INCR {{foo}}{key}"), "EXEC".into()],
        |key| vec![format!("EVAL \"return redis.call('incr', KEYS[1])\" 1 {{foo}}{key}")],
    ];
    let ([first, second], is_over) = (cluster(2, &[]), AtomicBool::new(false));
    second.client().run((0..KEYS).map(|key| format!("SET {{foo}}{key} 0")));
    let acknowledged: usize = std::thread::scope(|scope| {
        let writers = ways.map(|way| {
            let (mut clients, is_over) = ([first.client(), second.client()], &is_over);
            let round = move || (!is_over.load(Relaxed)).then(|| increment(&mut clients, way));
            scope.spawn(move || std::iter::from_fn(round).sum::<usize>())
        });
        let mover = scope.spawn(|| {
            for _ in 0..5 {
                move_slot(&second, &first);
                move_slot(&first, &second);
            }
        });
        let moved = mover.join();
        is_over.store(true, Relaxed);
        moved.unwrap();
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    });
    let counts = second.client().pipeline((0..KEYS).map(|key| format!("GET {{foo}}{key}")));
    assert_eq!(counts.iter().map(Reply::integer).sum::<usize>(), acknowledged);
    assert!(acknowledged > 0 && first.call("DBSIZE") == ":0");
}

#[test]
fn blocked_clients_and_subscribers_learn_that_their_slot_has_moved() {
    let [first, second] = cluster(2, &[]);
    let (mut blocked, mut subscriber) = (second.client(), second.client());
    blocked.write("BLPOP foo 0\r\n");
    assert_eq!(subscriber.call("SSUBSCRIBE foo").items()[2], ":1");
    wait_until(|| second.client().info("blocked_clients") == 1);
    move_slot(&second, &first);
    assert_eq!(blocked.read(), &*format!("-MOVED {FOO_SLOT} 127.0.0.1:{}", first.server.port));
    assert_eq!(subscriber.read().items(), ["sunsubscribe", "foo", ":0"]);
}

#[test]
fn a_part_of_the_slots_is_spread_over_all_shards() {
    let node = Node::start(&["--shards", "4", "--cluster-require-full-coverage", "no"]);
    for (order, slots) in [("ADDSLOTSRANGE 0 5460", 5461), ("DELSLOTSRANGE 0 2999 4000 4460", 2000)]
    {
        node.order(order);
        for shard in 0..4 {
            let line = node.client().info_text(&format!("shard{shard}"));
            let count: usize = line.split(['=', ',']).nth(1).unwrap().parse().unwrap();
            assert!(count.abs_diff(slots / 4) < 10, "{line}");
        }
    }
}
