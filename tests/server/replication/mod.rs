//! Servers that follow each other, and peers that are played by the test.

mod faults;
mod feeding;
mod following;
mod peers;
mod restarts;
mod roles;
mod stalls;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::JoinHandle;

use crate::harness::{Client, Server, wait_until};

const QUICK: &[&str] = &["--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "3600"];

fn start(shards: usize, flags: &[&str]) -> Server {
    let own = ["--shards", &shards.to_string(), "--enable-debug-command", "yes"];
    Server::start(&[&own, QUICK, flags].concat())
}

fn follow(replica: &Server, port: u16) {
    replica.client().run([format!("REPLICAOF 127.0.0.1 {port}")]);
}

/// A replica whose link is up.
fn replica_of(master: &Server, shards: usize, flags: &[&str]) -> Server {
    let replica =
        start(shards, &[&["--replicaof", "127.0.0.1", &master.port.to_string()], flags].concat());
    wait_for_link(&replica);
    replica
}

#[track_caller]
fn wait_for(server: &Server, text: &str) {
    let mut client = server.client();
    wait_until(|| client.call("INFO").text().contains(text));
}

#[track_caller]
fn wait_for_link(replica: &Server) {
    wait_for(replica, "master_link_status:up");
}

/// Waits until the replica has all of the master's stream, and compares their data.
#[track_caller]
pub fn assert_same(master: &Server, replica: &Server) {
    let (mut master, mut replica) = (master.client(), replica.client());
    let place = |client: &mut Client| {
        let text = client.call("INFO replication").text();
        let is_part = |line: &&str| {
            line.starts_with("master_replid:") || line.starts_with("master_repl_offset")
        };
        text.lines().filter(is_part).collect::<String>()
    };
    wait_until(|| {
        place(&mut master) == place(&mut replica) && replica.info_text("master_link_status") == "up"
    });
    assert_eq!(master.call("DEBUG DIGEST"), replica.call("DEBUG DIGEST"));
    assert_eq!(master.call("FUNCTION LIST WITHCODE"), replica.call("FUNCTION LIST WITHCODE"));
}

/// The counts of full and of partial synchronisations that it has served.
fn syncs(master: &Server) -> (usize, usize) {
    let mut client = master.client();
    (client.info("sync_full"), client.info("sync_partial_ok"))
}

/// Writes, none of which may be applied twice or in the wrong database without it showing.
struct Writer {
    is_done: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl Writer {
    fn start(master: &Server, seed: u64) -> Self {
        let (mut client, is_done) = (master.client(), Arc::new(AtomicBool::new(false)));
        let (mut random, stop) = (fastrand::Rng::with_seed(seed), is_done.clone());
        let thread = std::thread::spawn(move || {
            while !stop.load(SeqCst) {
                write_some(&mut client, &mut random);
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
        });
        Self { is_done, thread }
    }

    fn stop(self) {
        self.is_done.store(true, SeqCst);
        self.thread.join().unwrap();
    }
}

/// Some pipelines are long and stay within shards, so that they are applied side by side.
fn write_some(client: &mut Client, random: &mut fastrand::Rng) {
    let (len, kinds) = if random.u8(..4) == 0 { (200, 5) } else { (10, 9) };
    let mut requests = Vec::new();
    for _ in 0..len {
        let (one, other) = (random.u8(..30), random.u8(..30));
        let request = match random.u8(..kinds) {
            0 => format!("INCR n{one}"),
            1 => format!("RPUSH l{one} {other};LTRIM l{one} -5 -1"),
            2 => format!("MULTI;INCR n{one};SADD s{other} {one};EXEC"),
            3 => format!("SPOP s{one};INCRBYFLOAT f{one} 0.1"),
            4 => format!("XADD x{one} MAXLEN 3 * f {other};EXPIRE x{one} 1000"),
            5 => format!("SELECT {}", one % 3),
            6 => format!("LMOVE l{one} l{other} LEFT RIGHT;MSET m{one} {other} m{other} {one}"),
            7 => format!("EVAL \"redis.call('incr','n{one}') redis.call('incr','n{other}')\" 0"),
            _ => format!("PUBLISH channel {one};SWAPDB {} 1", one % 3),
        };
        requests.extend(request.split(';').map(String::from));
    }
    client.run(requests);
}
