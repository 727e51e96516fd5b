//! Starts the real server on a free port, and talks to it over sockets.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_slotwise");
const PATIENCE: Duration = Duration::from_secs(30);

pub struct Server {
    pub port: u16,
    process: Child,
    folder: TempDir,
}

pub struct Client {
    pub stream: BufReader<TcpStream>,
}

/// A reply. Statuses, errors and integers keep their first byte.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Null,
    Text(String),
    Array(Vec<Reply>),
}

pub fn on_any_shards(flags: &[&str], test: impl Fn(&mut Server)) {
    for shards in ["1", "4"] {
        println!("with {shards} shards");
        test(&mut Server::start(&[&["--shards", shards], flags].concat()));
    }
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never came to hold");
        std::thread::sleep(Duration::from_millis(2));
    }
}

impl Server {
    pub fn start(flags: &[&str]) -> Self {
        Self::start_after("true", flags)
    }

    /// Runs a shell command, such as `ulimit`, in the server's process first.
    pub fn start_after(prelude: &str, flags: &[&str]) -> Self {
        loop {
            let mut server = Self::spawn(prelude, free_port(), flags);
            wait_until(|| {
                server.log().contains("Ready to accept")
                    || server.process.try_wait().unwrap().is_some()
            });
            if server.log().contains("Ready to accept") {
                return server;
            }
            // Another test may have taken the port meanwhile.
            assert!(server.log().contains("already in use"), "{}", server.log());
        }
    }

    /// Does not wait for it to be ready.
    pub fn spawn(prelude: &str, port: u16, flags: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let script = format!("{prelude} && exec \"$@\" >log 2>&1");
        let mut command = Command::new("sh");
        command.args(["-c", &script, "sh", BINARY, "--port", &port.to_string(), "--save", ""]);
        let process =
            command.args(flags).current_dir(&folder).stdin(Stdio::null()).spawn().unwrap();
        Self { port, process, folder }
    }

    pub fn client(&self) -> Client {
        let stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Client { stream: BufReader::new(stream) }
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    pub fn exit_status(&mut self) -> ExitStatus {
        wait_until(|| self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }

    pub fn resident_bytes(&self) -> usize {
        let pages = std::fs::read_to_string(format!("/proc/{}/statm", self.process.id())).unwrap();
        pages.split(' ').nth(1).unwrap().parse::<usize>().unwrap() * 4096
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
        if std::thread::panicking() {
            println!("{}", self.log());
        }
    }
}

impl Client {
    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.stream.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    /// Sends an inline command.
    pub fn call(&mut self, request: &str) -> Reply {
        self.write(format!("{request}\r\n"));
        self.read()
    }

    /// Sends inline commands in one write.
    pub fn pipeline(&mut self, requests: impl IntoIterator<Item = String>) -> Vec<Reply> {
        let lines: Vec<_> = requests.into_iter().map(|request| request + "\r\n").collect();
        self.write(lines.concat());
        lines.iter().map(|_| self.read()).collect()
    }

    pub fn read(&mut self) -> Reply {
        let mut line = String::new();
        assert!(self.stream.read_line(&mut line).unwrap() > 0, "the server hung up");
        let line = line.trim_end();
        match (&line[..1], line[1..].parse::<usize>()) {
            ("$" | "*", Err(_)) => Reply::Null,
            ("*", Ok(len)) => Reply::Array((0..len).map(|_| self.read()).collect()),
            ("$", Ok(len)) => {
                let mut bytes = vec![0; len + 2];
                self.stream.read_exact(&mut bytes).unwrap();
                Reply::Text(String::from_utf8_lossy(&bytes[..len]).into())
            }
            _ => Reply::Text(line.into()),
        }
    }

    /// All that comes until the server closes the connection.
    pub fn read_to_end(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        if let Err(error) = self.stream.read_to_end(&mut bytes) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
        }
        bytes
    }

    pub fn info(&mut self, field: &str) -> usize {
        let (text, prefix) = (self.call("INFO everything").text(), format!("{field}:"));
        text.lines().find_map(|line| line.strip_prefix(&prefix)).unwrap().parse().unwrap()
    }
}

impl Reply {
    pub fn text(&self) -> String {
        let Reply::Text(text) = self else { panic!("{self:?} is not a text") };
        text.clone()
    }

    pub fn integer(&self) -> usize {
        self.text().trim_start_matches(':').parse().unwrap()
    }

    pub fn items(&self) -> &[Reply] {
        let Reply::Array(items) = self else { panic!("{self:?} is not an array") };
        items
    }
}

impl PartialEq<&str> for Reply {
    fn eq(&self, other: &&str) -> bool {
        matches!(self, Reply::Text(text) if text == other)
    }
}
