//! Concurrent clients of four shards see a server that does one thing at a time.
//!
//! A round's seed fixes what its clients ask, but not how they interleave, so a failure prints the
//! whole history. A client that is deadlocked or starved fails at the harness's read timeout.

mod checker;
mod model;
mod operation;
mod workload;

use std::ops::Range;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Instant;

use self::checker::{History, Record, check};
use self::operation::{Command, LISTS, Operation, STRINGS};
use self::workload::Workload;
use crate::harness::{Client, Reply, Server};

/// More than there are shards, so that some share a core and its batches.
const CLIENTS: usize = 6;
const STEPS_PER_ROUND: usize = 12;
const FLOOD_BURST: usize = 64;
const FLOOD_BURSTS_AHEAD: usize = 3;

/// Keeps one request coming without a pause. The request must count up from one.
struct Flood {
    client: Client,
    burst: String,
    answered: usize,
}

#[test]
fn histories_are_linearizable() {
    let records = play_rounds(&Server::start(&["--shards", "4"]), 0..100);
    let outcomes = |is_kind: fn(&Operation) -> bool| {
        let of_kind = || records.iter().filter(|record| is_kind(&record.operation));
        [true, false]
            .map(|is_null| of_kind().any(|record| is_null == (record.reply == Reply::Null)))
    };
    assert_eq!(outcomes(Operation::may_block), [true; 2], "waits must time out and be served");
    let is_transaction = |operation: &_| matches!(operation, Operation::Transaction(_));
    assert_eq!(outcomes(is_transaction), [true; 2], "transactions must fail and succeed");
}

#[test]
fn floods_of_scripts_and_of_one_shard_starve_nobody() {
    let server = Server::start(&["--shards", "4"]);
    let is_over = &AtomicBool::new(false);
    let floods = ["EVAL \"return redis.call('INCR', 'scripts')\" 0", "INCR hot"]
        .map(|request| Flood::start(server.client(), request));
    std::thread::scope(|scope| {
        for mut flood in floods {
            scope.spawn(move || {
                while !is_over.load(SeqCst) {
                    flood.advance();
                }
            });
        }
        let rounds = scope.spawn(|| play_rounds(&server, 100..110)).join();
        is_over.store(true, SeqCst);
        rounds.unwrap();
    });
}

/// Checks each round's history, and returns the records of all.
fn play_rounds(server: &Server, seeds: Range<u64>) -> Vec<Record> {
    let mut clients: Vec<_> = (0..CLIENTS).map(|_| server.client()).collect();
    let histories = seeds.flat_map(|seed| {
        let history = play_round(&mut clients, Workload::new(seed));
        if let Err(report) = check(&history) {
            panic!("the round with seed {seed} is not linearizable: {report}");
        }
        history
    });
    histories.flatten().collect()
}

/// It ends by reading and deleting every key, so a lost write shows even if no client looked.
fn play_round(clients: &mut [Client], mut workload: Workload) -> History {
    let (start, barrier) = (Instant::now(), &Barrier::new(clients.len()));
    let mut history: History = std::thread::scope(|scope| {
        let threads = clients.iter_mut().map(|client| {
            let operations = workload.operations(STEPS_PER_ROUND);
            scope.spawn(move || {
                barrier.wait();
                operations.into_iter().map(|operation| perform(client, operation, start)).collect()
            })
        });
        threads.collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    let mut sweep = Vec::from(LISTS.map(Command::Lrange));
    sweep.extend([Command::Mget(STRINGS.into()), Command::Del([STRINGS, LISTS].concat())]);
    history[0].push(perform(&mut clients[0], Operation::Transaction(sweep), start));
    history
}

fn perform(client: &mut Client, operation: Operation, start: Instant) -> Record {
    let (requests, invoked) = (operation.requests(), start.elapsed());
    let mut replies = client.pipeline(requests);
    let (returned, reply) = (start.elapsed(), replies.pop().unwrap());
    assert!(replies.iter().all(|reply| *reply == "+OK" || *reply == "+QUEUED"), "{replies:?}");
    Record { operation, reply, invoked, returned }
}

impl Flood {
    fn start(client: Client, request: &str) -> Self {
        let burst = format!("{request}\r\n").repeat(FLOOD_BURST);
        let mut flood = Self { client, burst, answered: 0 };
        flood.client.write(flood.burst.repeat(FLOOD_BURSTS_AHEAD));
        flood.advance();
        flood
    }

    fn advance(&mut self) {
        self.client.write(&self.burst);
        for _ in 0..FLOOD_BURST {
            self.answered += 1;
            assert_eq!(self.client.read().integer(), self.answered);
        }
    }
}
