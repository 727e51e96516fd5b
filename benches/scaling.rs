//! Commands per second by the number of shards, each on a thread of its own, without sockets.
//!
//! Keys are uniformly random, so with two shards half of all commands are forwarded. Every reply
//! is checked. Run by `cargo test` instead of `cargo bench`, it only tries a tiny load.

use std::time::Instant;

use slotwise::Threaded;

const CONNECTIONS_PER_SHARD: usize = 25;
const PIPELINES: [usize; 2] = [16, 64];
const VALUE: &str = "0123456789abcdef0123456789abcdef";

struct Size {
    keys: usize,
    commands_per_shard: usize,
    rounds: usize,
}

#[derive(Clone, Copy, Debug)]
enum Command {
    Get,
    Set,
}

/// Encoded pipelines of one length, and the replies that each gets.
struct Load {
    pipelines: Vec<Vec<u8>>,
    replies: Vec<u8>,
}

impl Load {
    fn new(command: Command, keys: &[usize], pipeline: usize) -> Self {
        let request = |key: &usize| match command {
            Command::Get => format!("*2\r\n$3\r\nGET\r\n$16\r\nkey:{key:012}\r\n"),
            Command::Set => {
                format!("*3\r\n$3\r\nSET\r\n$16\r\nkey:{key:012}\r\n$32\r\n{VALUE}\r\n")
            }
        };
        let reply = match command {
            Command::Get => format!("$32\r\n{VALUE}\r\n"),
            Command::Set => "+OK\r\n".to_owned(),
        };
        let encode = |keys: &[usize]| keys.iter().map(request).collect::<String>().into_bytes();
        let pipelines = keys.chunks_exact(pipeline).map(encode).collect();
        Self { pipelines, replies: reply.repeat(pipeline).into_bytes() }
    }

    /// Deals `count` pipelines out to the connections, and returns the seconds that they took.
    fn play(&self, server: &Threaded, shards: usize, count: usize) -> f64 {
        let connections = shards * CONNECTIONS_PER_SHARD;
        let mut conversations = vec![Vec::new(); connections];
        for (turn, requests) in self.pipelines.iter().cycle().take(count).enumerate() {
            conversations[turn % connections].push((&requests[..], &self.replies[..]));
        }
        let start = Instant::now();
        server.play(&conversations);
        start.elapsed().as_secs_f64()
    }
}

/// The median rate of each server, which has one shard more than the one before. They take turns.
fn rates(servers: &[Threaded], load: &Load, pipeline: usize, size: &Size) -> Vec<f64> {
    let mut samples = vec![Vec::new(); servers.len()];
    for _ in 0..size.rounds {
        for (shards, (server, samples)) in (1..).zip(servers.iter().zip(&mut samples)) {
            let count = shards * size.commands_per_shard / pipeline;
            samples.push((count * pipeline) as f64 / load.play(server, shards, count));
        }
    }
    samples.iter_mut().for_each(|samples| samples.sort_by(f64::total_cmp));
    samples.iter().map(|samples| samples[samples.len() / 2]).collect()
}

fn main() {
    let size = match std::env::args().any(|argument| argument == "--bench") {
        true => Size { keys: 1_000_000, commands_per_shard: 4_000_000, rounds: 5 },
        false => Size { keys: 1_000, commands_per_shard: 6_400, rounds: 1 },
    };
    let cpus = std::thread::available_parallelism().map_or(1, usize::from);
    let servers: Vec<_> = (1..=cpus).map(Threaded::new).collect();
    let fill = Load::new(Command::Set, &(0..size.keys).collect::<Vec<_>>(), 100);
    for (shards, server) in (1..).zip(&servers) {
        fill.play(server, shards, fill.pipelines.len());
    }
    let mut random = fastrand::Rng::with_seed(1);
    let keys: Vec<_> = (0..4 * size.keys).map(|_| random.usize(..size.keys)).collect();
    println!("{} keys, {CONNECTIONS_PER_SHARD} connections a shard", size.keys);
    println!("command  pipeline  shards  commands/s  ratio to 1 shard");
    for command in [Command::Get, Command::Set] {
        for pipeline in PIPELINES {
            let rates = rates(&servers, &Load::new(command, &keys, pipeline), pipeline, &size);
            for (shards, rate) in (1..).zip(&rates) {
                let (name, ratio) = (format!("{command:?}").to_uppercase(), rate / rates[0]);
                println!("{name:<7}  {pipeline:>8}  {shards:>6}  {rate:>10.0}  {ratio:>16.2}");
            }
        }
    }
}
