//! Starts the real server on a free port, and talks to it over sockets.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, kill_process, prlimit};
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_slotwise");
pub const READY: &str = "Ready to accept connections";
pub const PATIENCE: Duration = Duration::from_secs(30);

pub struct Server {
    pub port: u16,
    process: Child,
    /// Comes through a pipe, which a limit on the size of files does not touch.
    log: Arc<Mutex<String>>,
    log_reader: Option<JoinHandle<()>>,
    _folder: TempDir,
}

pub struct Client<S = TcpStream> {
    pub stream: BufReader<S>,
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

pub fn on_any_transport(flags: &[&str], test: impl Fn(&mut Server)) {
    for api in ["io_uring", "epoll"] {
        println!("with {api}");
        on_any_shards(&[&["--multiplexing-api", api], flags].concat(), &test);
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
        Self::try_start(prelude, flags, READY).unwrap_or_else(|log| panic!("{log}"))
    }

    /// Waits until the log has `awaited`. The error is the log of a server that refused to start.
    pub fn try_start(prelude: &str, flags: &[&str], awaited: &str) -> Result<Self, String> {
        loop {
            let mut server = Self::spawn(prelude, free_port(), flags);
            wait_until(|| server.log().contains(awaited) || server.has_exited());
            if server.log().contains(awaited) {
                return Ok(server);
            }
            assert_eq!(server.exit_status().code(), Some(1));
            // Another test may have taken the port meanwhile.
            if !(server.log().contains("already in use") && server.log().contains("--port")) {
                return Err(server.log());
            }
        }
    }

    /// Does not wait for it to be ready.
    pub fn spawn(prelude: &str, port: u16, flags: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let script = format!("{prelude} && exec \"$@\" 2>&1");
        let mut command = Command::new("sh");
        command.args(["-c", &script, "sh", BINARY, "--port", &port.to_string(), "--save", ""]);
        command.args(flags).current_dir(&folder).stdin(Stdio::null()).stdout(Stdio::piped());
        let mut process = command.spawn().unwrap();
        let (output, log) = (process.stdout.take().unwrap(), Arc::new(Mutex::new(String::new())));
        let lines = Arc::clone(&log);
        let log_reader = Some(std::thread::spawn(move || {
            for line in BufReader::new(output).split(b'\n') {
                *lines.lock().unwrap() += &(String::from_utf8_lossy(&line.unwrap()) + "\n");
            }
        }));
        Self { port, process, log, log_reader, _folder: folder }
    }

    pub fn client(&self) -> Client {
        let stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Client { stream: BufReader::new(stream) }
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    /// From then on the log is complete.
    pub fn exit_status(&mut self) -> ExitStatus {
        wait_until(|| self.has_exited());
        if let Some(reader) = self.log_reader.take() {
            reader.join().unwrap();
        }
        self.process.wait().unwrap()
    }

    /// Like `kill -9`. The server must have been running.
    pub fn kill(mut self) {
        assert!(!self.has_exited());
    }

    /// No file can grow past `bytes`, as on a full disk.
    pub fn limit_file_size(&self, bytes: Option<u64>) {
        let maximum = getrlimit(Resource::Fsize).maximum;
        let limit = Rlimit { current: bytes.or(maximum), maximum };
        prlimit(Some(Pid::from_child(&self.process)), Resource::Fsize, limit).unwrap();
    }

    pub fn resident_bytes(&self) -> usize {
        let pages = std::fs::read_to_string(format!("/proc/{}/statm", self.process.id())).unwrap();
        pages.split(' ').nth(1).unwrap().parse::<usize>().unwrap() * 4096
    }

    pub fn open_sockets(&self) -> usize {
        let descriptors = std::fs::read_dir(format!("/proc/{}/fd", self.process.id())).unwrap();
        let targets = descriptors.filter_map(|entry| std::fs::read_link(entry.ok()?.path()).ok());
        targets.filter(|target| target.to_string_lossy().starts_with("socket:")).count()
    }

    fn has_exited(&mut self) -> bool {
        self.process.try_wait().unwrap().is_some()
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
    /// Whether a reply has come that is not yet read.
    pub fn has_reply(&mut self) -> bool {
        self.stream.get_ref().set_nonblocking(true).unwrap();
        let has_reply = self.stream.fill_buf().is_ok();
        self.stream.get_ref().set_nonblocking(false).unwrap();
        has_reply
    }
}

impl<S: Read + Write> Client<S> {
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
        self.try_pipeline(requests).expect("the server hung up")
    }

    pub fn try_pipeline(
        &mut self,
        requests: impl IntoIterator<Item = String>,
    ) -> io::Result<Vec<Reply>> {
        let lines: Vec<_> = requests.into_iter().map(|request| request + "\r\n").collect();
        self.stream.get_mut().write_all(lines.concat().as_bytes())?;
        lines.iter().map(|_| self.try_read()).collect()
    }

    /// Sends inline commands, none of which may fail.
    #[track_caller]
    pub fn run(&mut self, requests: impl IntoIterator<Item = impl Into<String>>) {
        let requests: Vec<String> = requests.into_iter().map(Into::into).collect();
        for (request, reply) in requests.iter().zip(self.pipeline(requests.clone())) {
            assert!(!reply.is_error(""), "{request} got {reply:?}");
        }
    }

    pub fn read(&mut self) -> Reply {
        self.try_read().expect("the server hung up")
    }

    fn try_read(&mut self) -> io::Result<Reply> {
        let mut line = String::new();
        self.stream.read_line(&mut line)?;
        let line = line.strip_suffix("\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(match (&line[..1], line[1..].parse::<usize>()) {
            ("$" | "*", Err(_)) => Reply::Null,
            ("*", Ok(len)) => {
                Reply::Array((0..len).map(|_| self.try_read()).collect::<io::Result<_>>()?)
            }
            ("$", Ok(len)) => {
                let mut bytes = vec![0; len + 2];
                self.stream.read_exact(&mut bytes)?;
                Reply::Text(String::from_utf8_lossy(&bytes[..len]).into())
            }
            _ => Reply::Text(line.into()),
        })
    }

    /// All that comes until the server closes the connection.
    pub fn read_to_end(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        if let Err(error) = self.stream.read_to_end(&mut bytes) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
        }
        bytes
    }

    /// Gives the setting a port that nobody has, and returns that.
    pub fn set_free_port(&mut self, setting: &str) -> u16 {
        let mut ports = std::iter::repeat_with(free_port).take(20);
        ports.find(|port| self.call(&format!("CONFIG SET {setting} {port}")) == "+OK").unwrap()
    }

    pub fn info(&mut self, field: &str) -> usize {
        self.info_text(field).parse().unwrap()
    }

    pub fn info_text(&mut self, field: &str) -> String {
        let (text, prefix) = (self.call("INFO everything").text(), format!("{field}:"));
        text.lines().find_map(|line| line.strip_prefix(&prefix)).expect(field).into()
    }
}

impl Reply {
    pub fn text(&self) -> String {
        let Reply::Text(text) = self else { panic!("{self:?} is not a text") };
        text.clone()
    }

    /// Whether it is an error that starts with `start`.
    pub fn is_error(&self, start: &str) -> bool {
        matches!(self, Reply::Text(text) if text.starts_with(&format!("-{start}")))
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
