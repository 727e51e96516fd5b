//! One-line command tests, against a whole server that runs on the test's thread.

use std::cell::RefCell;
use std::os::fd::RawFd;
use std::rc::Rc;
use std::time::{Duration, Instant};

use crate::client::Embedded;

pub const OK: Answer = Answer::Status(std::borrow::Cow::Borrowed("OK"));
pub const NULL: Answer = Answer::Null;

/// A parsed reply. Maps are flattened into arrays, and sets and pushes are arrays too.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Answer {
    Null,
    Integer(i64),
    Status(std::borrow::Cow<'static, str>),
    Error(String),
    /// A bulk string, a double or a verbatim text, with each byte as one character.
    Text(String),
    Array(Vec<Answer>),
}

/// One connection. Requests are written as inline commands, so quotes and `\x00` escapes work.
pub struct TestClient {
    server: Rc<RefCell<Embedded>>,
    descriptor: RawFd,
}

/// Runs a test at one shard and at four. The keys `a`, `b`, `c` and `d` lie on different shards.
pub fn on_any_shards(test: impl Fn(&mut TestClient)) {
    with_settings(&[], test);
}

pub fn with_settings(settings: &[(&str, &str)], test: impl Fn(&mut TestClient)) {
    for shards in [1, 4] {
        println!("with {shards} shards");
        fastrand::seed(shards as u64);
        let mut all = Embedded::settings(shards);
        settings.iter().for_each(|(name, value)| all.set_at_start(name, value).unwrap());
        test(&mut TestClient::connect(Rc::new(RefCell::new(Embedded::with_settings(all)))));
    }
}

pub fn error(text: &str) -> Answer {
    Answer::Error(text.to_owned())
}

pub fn status(text: &'static str) -> Answer {
    Answer::Status(text.into())
}

impl TestClient {
    fn connect(server: Rc<RefCell<Embedded>>) -> Self {
        let descriptor = server.borrow_mut().connect();
        Self { server, descriptor }
    }

    /// A second connection to the same server. Dropping a client hangs up.
    pub fn another(&self) -> Self {
        Self::connect(self.server.clone())
    }

    /// Like `another`, with a made-up address that is not this machine's.
    pub fn remote(&self) -> Self {
        let descriptor = self.server.borrow_mut().connect_from([192, 0, 2, 1].into());
        Self { server: self.server.clone(), descriptor }
    }

    #[track_caller]
    pub fn expect(&mut self, request: &str, expected: impl Into<Answer>) {
        assert_eq!(self.call(request), expected.into(), "{request:.200}");
    }

    /// For a reply whose items come in no particular order.
    #[track_caller]
    pub fn expect_unordered(&mut self, request: &str, expected: impl Into<Answer>) {
        let (mut actual, mut expected) = (self.call(request).items(), expected.into().items());
        actual.sort();
        expected.sort();
        assert_eq!(actual, expected, "{request:.200}");
    }

    #[track_caller]
    pub fn call(&mut self, request: &str) -> Answer {
        self.send(&[request]);
        let mut replies = self.replies();
        assert_eq!(replies.len(), 1, "{request:.200} got {replies:?}");
        replies.remove(0)
    }

    /// The records that the request adds to the log of changes, without the first SELECT.
    pub fn effects(&mut self, request: &str) -> Vec<String> {
        let file = self.start_log();
        self.send(&[request]);
        self.replies();
        Self::records_in(&file)
    }

    /// Changes go to this file from now on.
    pub fn start_log(&mut self) -> tempfile::NamedTempFile {
        let file = tempfile::NamedTempFile::new().unwrap();
        self.server.borrow_mut().log_to(file.reopen().unwrap());
        file
    }

    pub fn records_in(file: &tempfile::NamedTempFile) -> Vec<String> {
        let log = std::fs::read(file).unwrap();
        let words = |record: Answer| record.items().iter().map(Answer::text).collect::<Vec<_>>();
        Answer::parse_all(&log).into_iter().skip(1).map(|record| words(record).join(" ")).collect()
    }

    #[track_caller]
    pub fn expect_effects<const N: usize>(&mut self, request: &str, expected: [&str; N]) {
        assert_eq!(self.effects(request), expected, "{request:.200}");
    }

    /// The value of one of INFO's fields.
    #[track_caller]
    pub fn info(&mut self, name: &str) -> String {
        let text = self.call("INFO everything").text();
        let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("INFO has no {name}")).to_owned()
    }

    /// Sends the requests in one write, and lets the server run until it is idle.
    pub fn send(&mut self, requests: &[impl AsRef<str>]) {
        let lines: String =
            requests.iter().flat_map(|request| [request.as_ref(), "\r\n"]).collect();
        self.send_raw(lines.as_bytes());
    }

    pub fn send_raw(&mut self, bytes: &[u8]) {
        let mut server = self.server.borrow_mut();
        server.write(self.descriptor, bytes);
        server.settle();
    }

    /// The replies that have come, which are none for a blocked client.
    pub fn replies(&mut self) -> Vec<Answer> {
        Answer::parse_all(&self.raw_replies())
    }

    pub fn raw_replies(&mut self) -> Vec<u8> {
        self.server.borrow_mut().read(self.descriptor)
    }

    pub fn server(&self) -> std::sync::Arc<crate::server::Server> {
        self.server.borrow().server()
    }

    pub fn is_open(&self) -> bool {
        self.server.borrow().is_open(self.descriptor)
    }

    /// Keeps the server running until the condition holds.
    #[track_caller]
    pub fn wait_until(&mut self, mut condition: impl FnMut(&mut Self) -> bool) {
        let deadline = Instant::now() + Duration::from_secs(30);
        while !condition(self) {
            assert!(Instant::now() < deadline, "the condition never came to hold");
            std::thread::sleep(Duration::from_millis(1));
            self.server.borrow_mut().settle();
        }
    }
}

impl Drop for TestClient {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.server.borrow_mut().hang_up(self.descriptor);
        }
    }
}

impl Answer {
    #[track_caller]
    pub fn items(&self) -> Vec<Answer> {
        let Answer::Array(items) = self else { panic!("{self:?} is not an array") };
        items.clone()
    }

    #[track_caller]
    pub fn text(&self) -> String {
        let Answer::Text(text) = self else { panic!("{self:?} is not a text") };
        text.clone()
    }

    #[track_caller]
    pub fn integer(&self) -> i64 {
        let Answer::Integer(number) = self else { panic!("{self:?} is not an integer") };
        *number
    }

    fn parse_all(mut wire: &[u8]) -> Vec<Self> {
        std::iter::from_fn(|| (!wire.is_empty()).then(|| Self::parse(&mut wire))).collect()
    }

    fn parse(wire: &mut &[u8]) -> Self {
        let text = |bytes: &[u8]| bytes.iter().map(|&byte| char::from(byte)).collect::<String>();
        let end = memchr::memmem::find(wire, b"\r\n").expect("a whole reply");
        let (kind, line) = (wire[0], text(&wire[1..end]));
        *wire = &wire[end + 2..];
        match (kind, line.parse::<i64>()) {
            (b'_', _) | (b'$' | b'*', Ok(-1)) => Answer::Null,
            (b'+', _) => Answer::Status(line.into()),
            (b'-', _) => Answer::Error(line),
            (b',' | b'(', _) => Answer::Text(line),
            (b'#', _) => Answer::Integer((line == "t").into()),
            (b':', Ok(number)) => Answer::Integer(number),
            (b'$' | b'=', Ok(len)) => {
                let (bytes, rest) = wire.split_at(len as usize + 2);
                *wire = rest;
                Answer::Text(text(&bytes[if kind == b'=' { 4 } else { 0 }..len as usize]))
            }
            (b'*' | b'~' | b'>' | b'%', Ok(len)) => {
                let len = if kind == b'%' { len * 2 } else { len };
                Answer::Array((0..len).map(|_| Self::parse(wire)).collect())
            }
            _ => panic!("a malformed reply: {}{line}", char::from(kind)),
        }
    }
}

impl From<i64> for Answer {
    fn from(number: i64) -> Self {
        Answer::Integer(number)
    }
}

impl From<&str> for Answer {
    fn from(text: &str) -> Self {
        Answer::Text(text.to_owned())
    }
}

impl From<String> for Answer {
    fn from(text: String) -> Self {
        Answer::Text(text)
    }
}

impl<T: Into<Answer>, const N: usize> From<[T; N]> for Answer {
    fn from(items: [T; N]) -> Self {
        Answer::Array(items.map(Into::into).into())
    }
}

impl<T: Into<Answer>> From<Vec<T>> for Answer {
    fn from(items: Vec<T>) -> Self {
        Answer::Array(items.into_iter().map(Into::into).collect())
    }
}
