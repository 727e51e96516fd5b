//! Small clusters of real servers.

mod bus;
mod commands;
mod failover;
mod file;
mod handover;
mod resharding;

use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::harness::{Client, READY, Reply, Server, free_port, wait_until};

/// `foo` lies in the last third of the slots, and `bar` in the first.
const FOO_SLOT: usize = 12_182;
const BAR_SLOT: usize = 5061;

pub struct Node {
    pub server: Server,
    pub bus_port: u16,
    pub id: String,
    folder: TempDir,
    flags: Vec<String>,
}

/// What is left of a node that has been killed.
struct Remains(TempDir, Vec<String>);

impl Node {
    fn start(flags: &[&str]) -> Self {
        let flags = flags.iter().map(|flag| flag.to_string()).collect();
        Remains(tempfile::tempdir().unwrap(), flags).start()
    }

    fn call(&self, request: &str) -> Reply {
        self.client().call(request)
    }

    fn client(&self) -> Client {
        self.server.client()
    }

    #[track_caller]
    fn order(&self, request: &str) {
        assert_eq!(self.call(&format!("CLUSTER {request}")), "+OK");
    }

    fn meet(&self, other: &Self) {
        self.order(&format!("MEET 127.0.0.1 {} {}", other.server.port, other.bus_port));
    }

    fn info(&self, field: &str) -> String {
        let (text, prefix) = (self.call("CLUSTER INFO").text(), format!("{field}:"));
        text.lines().find_map(|line| line.strip_prefix(&prefix)).unwrap_or("0").into()
    }

    fn is_up(&self) -> bool {
        self.info("cluster_state") == "ok"
    }

    /// Its line of CLUSTER NODES about the other, which is empty if it has none.
    fn line_of(&self, other: &Self) -> String {
        let text = self.call("CLUSTER NODES").text();
        text.lines().find(|line| line.starts_with(&other.id)).unwrap_or_default().into()
    }

    fn is_master(&self) -> bool {
        self.line_of(self).contains("myself,master")
    }

    /// Follows CLUSTER FAILOVER, and asks again if a slow machine has let that lapse, after 5 seconds.
    fn await_promotion(&self) {
        let mut asked = Instant::now();
        wait_until(|| {
            if asked.elapsed() > Duration::from_secs(6) {
                asked = Instant::now();
                self.call("CLUSTER FAILOVER");
            }
            self.is_master()
        });
    }

    fn has_synced_with(&self, master: &Self) -> bool {
        let text = self.call("INFO replication").text();
        text.contains(&format!("master_port:{}\r\nmaster_link_status:up", master.server.port))
    }

    fn kill(self) -> Remains {
        self.server.kill();
        Remains(self.folder, self.flags)
    }
}

impl Remains {
    fn file(&self) -> std::path::PathBuf {
        self.0.path().join("nodes.conf")
    }

    /// It gets new ports, so its peers must find it again.
    fn start(self) -> Node {
        let (server, bus_port) = self.try_start().unwrap_or_else(|log| panic!("{log}"));
        let id = server.client().call("CLUSTER MYID").text();
        Node { server, bus_port, id, folder: self.0, flags: self.1 }
    }

    fn try_start(&self) -> Result<(Server, u16), String> {
        loop {
            let bus_port = free_port();
            let own = format!("--cluster-enabled yes --cluster-port {bus_port} --shards 2 --dir");
            let flags = own.split(' ').chain(self.0.path().to_str());
            let flags: Vec<_> = flags.chain(self.1.iter().map(String::as_str)).collect();
            match Server::try_start("true", &flags, READY) {
                // Another test may have taken the port meanwhile.
                Err(log) if log.contains("already in use") => {}
                outcome => return outcome.map(|server| (server, bus_port)),
            }
        }
    }
}

/// The first nodes share the slots evenly, and node `i` follows node `i % masters`.
fn cluster<const SIZE: usize>(masters: usize, flags: &[&str]) -> [Node; SIZE] {
    let nodes: [Node; SIZE] = std::array::from_fn(|index| {
        let shards = ["--shards", ["1", "4"][index % 2], "--repl-diskless-sync-delay", "0"];
        Node::start(&[&shards, flags].concat())
    });
    for (index, node) in nodes.iter().enumerate() {
        node.order(&format!("SET-CONFIG-EPOCH {}", index + 1));
        if index < masters {
            let (first, end) = (index * 16_384 / masters, (index + 1) * 16_384 / masters);
            node.order(&format!("ADDSLOTSRANGE {first} {}", end - 1));
        }
    }
    nodes[1..].iter().for_each(|node| node.meet(&nodes[0]));
    let all_know = |other, text: &str| nodes.iter().all(|node| node.line_of(other).contains(text));
    wait_until(|| nodes.iter().all(|other| all_know(other, " connected")));
    for (index, replica) in nodes.iter().enumerate().skip(masters) {
        let master = &nodes[index % masters];
        replica.order(&format!("REPLICATE {}", master.id));
        wait_until(|| replica.has_synced_with(master) && all_know(replica, &master.id));
    }
    wait_until(|| nodes.iter().all(Node::is_up));
    nodes
}
