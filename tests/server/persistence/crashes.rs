//! `kill -9` at random moments loses no acknowledged write and leaves no half transaction.
//!
//! `CRASH_RUNS` sets the number of kills, and `CRASH_SEED` the first run's seed. Under `always` a
//! kill is also a power cut: the log loses all that was not synced.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use super::contents::{Contents, add_keys};
use super::disk::Disk;
use super::folder::{Folder, LOG, POLICIES, rewrite};
use super::transfers::{Bank, Receipt};
use crate::harness::{Client, Reply, Server, wait_until};

const RUNS_IN_A_FOLDER: usize = 3;
const COUNTERS: usize = 8;

/// What one run's clients were told before the kill.
struct Acknowledged {
    receipts: Vec<Receipt>,
    /// Of increments of every counter.
    rounds: usize,
    /// To each of two queues, from which one client moves and another pops.
    pushes: usize,
    moves: usize,
    pops: usize,
}

#[test]
fn no_acknowledged_write_is_lost_and_no_transaction_halved() {
    let setting = |name, usual| std::env::var(name).map_or(usual, |text| text.parse().unwrap());
    let (first, runs) = (setting("CRASH_SEED", 0), setting("CRASH_RUNS", 9));
    let seeds: Vec<usize> = (first..first + runs).collect();
    seeds.chunks(RUNS_IN_A_FOLDER).for_each(crash_repeatedly);
}

fn crash_repeatedly(seeds: &[usize]) {
    let group = seeds[0] / RUNS_IN_A_FOLDER;
    let (folder, disk, policy) = (Folder::new(group / 3), Disk::new(), POLICIES[group % 3]);
    let flags = [LOG, &["--appendfsync", policy, "--rdb-key-save-delay", "20"]].concat();
    let mut server = disk.start(&folder, &flags);
    add_keys(&mut server.client(), 100);
    for &seed in seeds {
        let (earlier, prefix) = (Contents::of(&server), format!("{seed}:"));
        let acknowledged = work_until_killed(server, &prefix, seed);
        let (transfers, files) = (acknowledged.receipts.len(), folder.parts('i').len());
        println!("seed {seed}, {policy}: killed after {transfers} transfers, {files} increments");
        if policy == "always" {
            for name in folder.parts('i') {
                folder.write(&name, &folder.read(&name)[..disk.synced_bytes(&name)]);
            }
        }
        server = disk.start(&folder, &flags);
        acknowledged.check(&mut server.client(), &prefix);
        Contents::of(&server).assert_includes(&earlier);
    }
    rewrite(&mut server.client());
    folder.wait_for_tidy_log();
}

fn work_until_killed(server: Server, prefix: &str, seed: usize) -> Acknowledged {
    let (mut random, transfers) = (fastrand::Rng::with_seed(seed as u64), &AtomicUsize::new(0));
    std::thread::scope(|scope| {
        let tellers = [(); 3].map(|()| {
            let (mut client, mut random) = (server.client(), random.fork());
            scope.spawn(move || {
                let receipts =
                    std::iter::from_fn(|| Bank { prefix }.transfer(&mut client, &mut random));
                receipts.inspect(|_| _ = transfers.fetch_add(1, SeqCst)).collect::<Vec<_>>()
            })
        });
        let repeat = |requests: fn(&str, usize) -> Vec<String>| {
            let client = server.client();
            scope.spawn(move || repeat_until_killed(client, |round| requests(prefix, round)))
        };
        let rounds = repeat(|at, _| (0..COUNTERS).map(|n| format!("INCR {at}count:{n}")).collect());
        let pushes =
            repeat(|at, n| vec![format!("RPUSH {at}queue {n}"), format!("RPUSH {at}jobs {n}")]);
        let moves = repeat(|at, _| vec![format!("BLMOVE {at}queue {at}done LEFT RIGHT 0")]);
        let pops = repeat(|at, _| vec![format!("BLPOP {at}nothing {at}jobs 0")]);
        if !seed.is_multiple_of(4) {
            let mut client = server.client();
            scope.spawn(move || {
                while client.try_pipeline(["BGREWRITEAOF".into()]).is_ok() {
                    std::thread::sleep(Duration::from_millis(3));
                }
            });
        }
        let enough = random.usize(1..400);
        wait_until(|| transfers.load(SeqCst) >= enough);
        std::thread::sleep(Duration::from_micros(random.u64(..3000)));
        server.kill();
        let [rounds, pushes, moves, pops] =
            [rounds, pushes, moves, pops].map(|it| it.join().unwrap());
        let receipts = tellers.into_iter().flat_map(|teller| teller.join().unwrap()).collect();
        Acknowledged { receipts, rounds, pushes, moves, pops }
    })
}

/// Returns how many rounds were answered.
fn repeat_until_killed(mut client: Client, requests: impl Fn(usize) -> Vec<String>) -> usize {
    let answered = (0..).map_while(|round| client.try_pipeline(requests(round)).ok());
    answered.inspect(|all| assert!(!all.iter().any(|reply| reply.is_error("")), "{all:?}")).count()
}

impl Acknowledged {
    /// Each client had at most one round under way, which may have happened or not.
    fn check(&self, client: &mut Client, prefix: &str) {
        let assert_near = |found: usize, acknowledged: usize, what: &str| {
            let is_near = found == acknowledged || found == acknowledged + 1;
            assert!(is_near, "{found} {what}, and {acknowledged} were acknowledged");
        };
        Bank { prefix }.audit(client, &self.receipts);
        for number in 0..COUNTERS {
            let found = client.call(&format!("GET {prefix}count:{number}"));
            let found = if found == Reply::Null { 0 } else { found.integer() };
            assert_near(found, self.rounds, "increments");
        }
        let [done, queue, jobs] = ["done", "queue", "jobs"].map(|name| {
            let list = client.call(&format!("LRANGE {prefix}{name} 0 -1"));
            list.items().iter().map(Reply::integer).collect::<Vec<_>>()
        });
        assert_near(done.len(), self.moves, "moves");
        assert_near(done.len() + queue.len(), self.pushes, "pushes");
        assert!(done.iter().chain(&queue).copied().eq(0..done.len() + queue.len()));
        let popped = jobs.first().copied().unwrap_or(self.pops.max(self.pushes));
        assert_near(popped, self.pops, "pops");
        assert_near(popped + jobs.len(), self.pushes, "pushed jobs");
        assert!(jobs.iter().copied().eq(popped..popped + jobs.len()));
    }
}
