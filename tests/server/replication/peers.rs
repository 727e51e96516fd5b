//! A master and a replica that the test plays, and a link that it can cut.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use crate::harness::{Client, PATIENCE, Reply, Server, wait_until};

pub const ID: &str = "0123456789012345678901234567890123456789";

pub struct PlayedMaster {
    listener: TcpListener,
    pub port: u16,
}

/// Passes each connection on to a server, and cuts it once that has sent its allowance of bytes.
pub struct Relay {
    pub port: u16,
    pub connections: Arc<AtomicUsize>,
    /// For the coming connections, the last first. With none left there is no limit.
    pub allowances: Arc<Mutex<Vec<u64>>>,
}

/// Commands with `; ` between them.
pub fn wire(commands: &str) -> Vec<u8> {
    let bulk = |word: &str| format!("${}\r\n{word}\r\n", word.len());
    let array = |command: &str| {
        format!(
            "*{}\r\n{}",
            command.split(' ').count(),
            command.split(' ').map(bulk).collect::<String>()
        )
    };
    commands.split("; ").map(array).collect::<String>().into()
}

/// The next command that comes, with spaces between its words.
pub fn next_command(peer: &mut Client) -> String {
    while peer.stream.fill_buf().unwrap().starts_with(b"\n") {
        peer.stream.consume(1);
    }
    peer.read().items().iter().map(Reply::text).collect::<Vec<_>>().join(" ")
}

pub fn next_line(peer: &mut Client) -> String {
    let lines = (&mut peer.stream).lines().map(Result::unwrap);
    lines.into_iter().find(|line| !line.is_empty()).expect("the server hung up")
}

/// Says SYNC, and gives the snapshot and the connection on which the stream follows.
pub fn listen_to(master: &Server) -> (Vec<u8>, Client) {
    let mut replica = master.client();
    replica.write("SYNC\r\n");
    let mut snapshot = vec![0; next_line(&mut replica)[1..].parse().unwrap()];
    replica.stream.read_exact(&mut snapshot).unwrap();
    (snapshot, replica)
}

/// Reads a snapshot whose end is marked.
pub fn marked_snapshot(replica: &mut Client) -> Vec<u8> {
    let (mark, mut bytes) =
        (next_line(replica).strip_prefix("$EOF:").unwrap().to_owned(), Vec::new());
    while !bytes.ends_with(mark.as_bytes()) {
        let len = bytes.len();
        bytes.extend(replica.stream.fill_buf().unwrap());
        assert!(bytes.len() > len, "the server hung up");
        replica.stream.consume(bytes.len() - len);
    }
    bytes.truncate(bytes.len() - mark.len());
    bytes
}

/// Strings in database 0, and then `records`, with no checksum.
pub fn snapshot(pairs: &[(&str, &str)], records: &[u8]) -> Vec<u8> {
    let string = |text: &str| [&[text.len() as u8], text.as_bytes()].concat();
    let keys = pairs.iter().flat_map(|(key, value)| [vec![0], string(key), string(value)].concat());
    [b"REDIS0010", &*keys.collect::<Vec<_>>(), records, b"\xff", &[0; 8]].concat()
}

impl PlayedMaster {
    pub fn of(replica: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let port = listener.local_addr().unwrap().port();
        super::follow(replica, port);
        Self { listener, port }
    }

    /// Plays the handshake, and gives the PSYNC that is yet to be answered.
    pub fn accept(&self) -> (Client, String) {
        let mut accepted = None;
        wait_until(|| {
            accepted = self.listener.accept().ok();
            accepted.is_some()
        });
        let (stream, _) = accepted.unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        let mut link = Client { stream: BufReader::new(stream) };
        loop {
            match next_command(&mut link) {
                request if request.starts_with("PSYNC") => return (link, request),
                _ => link.write("+OK\r\n"),
            }
        }
    }

    /// Sends a snapshot as of offset 100.
    pub fn send(&self, snapshot: &[u8]) -> Client {
        let (mut link, _) = self.accept();
        link.write(
            [format!("\n+FULLRESYNC {ID} 100\r\n\n${}\r\n", snapshot.len()).as_bytes(), snapshot]
                .concat(),
        );
        link
    }

    /// The same, and waits for the replica to have loaded it.
    pub fn synchronise(&self, pairs: &[(&str, &str)]) -> Client {
        let mut link = self.send(&snapshot(pairs, b""));
        assert!(next_command(&mut link).starts_with("REPLCONF ACK 100"));
        link
    }

    pub fn has_caller(&self) -> bool {
        self.listener.accept().is_ok()
    }
}

impl Relay {
    pub fn to(server: &Server, allowances: Vec<u64>) -> Self {
        let (listener, target) = (TcpListener::bind("127.0.0.1:0").unwrap(), server.port);
        let port = listener.local_addr().unwrap().port();
        let relay =
            Self { port, connections: Arc::default(), allowances: Arc::new(allowances.into()) };
        let (connections, allowances) = (relay.connections.clone(), relay.allowances.clone());
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = TcpStream::connect(("127.0.0.1", target)) else { return };
                let allowance = allowances.lock().unwrap().pop().unwrap_or(u64::MAX);
                connections.fetch_add(1, SeqCst);
                pass_on(&near, &far, u64::MAX);
                pass_on(&far, &near, allowance);
            }
        });
        relay
    }
}

fn pass_on(from: &TcpStream, to: &TcpStream, allowance: u64) {
    let (from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    to.set_nodelay(true).unwrap();
    std::thread::spawn(move || {
        _ = io::copy(&mut (&from).take(allowance), &mut to).and_then(|_| to.flush());
        _ = to.shutdown(Shutdown::Both);
    });
}
