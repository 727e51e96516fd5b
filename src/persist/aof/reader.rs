//! Reads a log's commands, and holds back those of a transaction until its EXEC.

use std::io::{self, BufRead};
use std::ops::Range;

use super::tail;
use crate::base::limits::{MAX_LINE_BYTES, MAX_REQUEST_BYTES};
use crate::resp::{Parsed, Parser, ProtocolError, Request, Span};

/// The most that is taken from the source at a time.
const READ_BYTES: usize = 256 * 1024;

/// Holds one command or transaction, and at most `READ_BYTES` that follow it.
pub struct Reader<R> {
    source: R,
    buffer: Vec<u8>,
    /// Where in the file `buffer` starts.
    buffer_offset: u64,
    /// The end, in `buffer`, of the last whole command or transaction.
    good: usize,
    /// Where in `buffer` the next record starts. Past `good` only within a transaction.
    position: usize,
    parser: Parser,
    spans: Vec<Span>,
    transaction: Transaction,
}

pub struct Command<'a> {
    pub request: Request<'a>,
    /// Where in the file it starts.
    pub offset: u64,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the file ends within the command or transaction at offset {good_bytes}")]
    Torn { good_bytes: u64 },
    /// `offset` is the start of the first command that cannot be read.
    #[error("damage at offset {offset}: {cause}")]
    Damaged { offset: u64, cause: Cause },
    #[error(transparent)]
    Io(#[from] io::Error),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Cause {
    #[error("expected a command, got the byte {0:#04x}")]
    NotCommand(u8),
    #[error("{}", .0.to_string().escape_debug())]
    Protocol(ProtocolError),
    #[error("a malformed command")]
    Malformed,
    #[error("an annotation of more than {MAX_LINE_BYTES} bytes")]
    LongAnnotation,
    #[error("MULTI within a transaction")]
    NestedMulti,
    #[error("EXEC without MULTI")]
    StrayExec,
    #[error("an EXEC is garbled, or lies within an argument whose length is wrong")]
    LostExec,
    #[error("an argument's length reaches past the end of the file, over whole commands")]
    Length,
}

#[derive(Default)]
struct Transaction {
    is_open: bool,
    commands: Vec<Held>,
    spans: Vec<Span>,
    yielded: usize,
}

struct Held {
    offset: u64,
    len: usize,
    spans: Range<usize>,
}

enum Record {
    Command { len: usize },
    Annotation { len: usize },
    Unfinished,
}

impl<R: BufRead> Reader<R> {
    /// `offset` is where in the file `source` stands.
    pub fn new(source: R, offset: u64) -> Self {
        Self {
            source,
            buffer: Vec::new(),
            buffer_offset: offset,
            good: 0,
            position: 0,
            parser: Parser::default(),
            spans: Vec::new(),
            transaction: Transaction::default(),
        }
    }

    /// A command has at least one word. After an error the reader is of no further use.
    pub fn next(&mut self) -> Result<Option<Command<'_>>, Error> {
        while !self.transaction.has_ready_command() {
            match self.record() {
                Ok(Record::Command { len }) => {
                    let (start, offset) = (self.position, self.record_offset());
                    let is_alone = self.take_command(len)?;
                    self.advance(len);
                    if is_alone {
                        let bytes = &self.buffer[start..start + len];
                        let request = Request { bytes, spans: &self.spans };
                        return Ok(Some(Command { request, offset }));
                    }
                }
                Ok(Record::Annotation { len }) => self.advance(len),
                Ok(Record::Unfinished) if self.refill()? => {}
                Ok(Record::Unfinished) if self.good == self.buffer.len() => return Ok(None),
                Ok(Record::Unfinished) => return Err(self.diagnose(Cause::Malformed)?),
                Err(cause) => return Err(self.diagnose(cause)?),
            }
        }
        self.transaction.yielded += 1;
        let held = &self.transaction.commands[self.transaction.yielded - 1];
        Ok(Some(Command { request: self.held_request(held), offset: held.offset }))
    }

    /// The end of the last whole command or transaction that has been read.
    pub fn offset(&self) -> u64 {
        self.buffer_offset + self.good as u64
    }

    fn record_offset(&self) -> u64 {
        self.buffer_offset + self.position as u64
    }

    fn record(&mut self) -> Result<Record, Cause> {
        let input = &self.buffer[self.position..];
        match input.first() {
            None => Ok(Record::Unfinished),
            Some(b'*') => match self.parser.parse(input, MAX_REQUEST_BYTES, &mut self.spans) {
                Ok(Parsed::Array { len }) if !self.spans.is_empty() => Ok(Record::Command { len }),
                Ok(Parsed::Incomplete) => Ok(Record::Unfinished),
                Ok(_) => Err(Cause::Malformed),
                Err(error) => Err(Cause::Protocol(error)),
            },
            Some(b'#') => match memchr::memchr(b'\n', &input[..input.len().min(MAX_LINE_BYTES)]) {
                Some(end) => Ok(Record::Annotation { len: end + 1 }),
                None if input.len() < MAX_LINE_BYTES => Ok(Record::Unfinished),
                None => Err(Cause::LongAnnotation),
            },
            Some(&byte) => Err(Cause::NotCommand(byte)),
        }
    }

    /// Whether the command just parsed is no part of a transaction.
    fn take_command(&mut self, len: usize) -> Result<bool, Error> {
        let request = Request { bytes: &self.buffer[self.position..], spans: &self.spans };
        let is = |name: &[u8]| only_word(request).is_some_and(|it| it.eq_ignore_ascii_case(name));
        let offset = self.record_offset();
        let transaction = &mut self.transaction;
        match (transaction.is_open, is(b"multi"), is(b"exec")) {
            (false, false, false) => return Ok(true),
            (true, true, _) => return Err(Error::Damaged { offset, cause: Cause::NestedMulti }),
            (false, _, true) => return Err(Error::Damaged { offset, cause: Cause::StrayExec }),
            (false, true, _) => transaction.open(),
            (true, _, true) => transaction.is_open = false,
            (true, false, false) => transaction.hold(offset, len, &self.spans),
        }
        Ok(false)
    }

    fn advance(&mut self, len: usize) {
        self.position += len;
        if !self.transaction.is_open {
            self.good = self.position;
        }
    }

    fn held_request(&self, held: &Held) -> Request<'_> {
        let start = (held.offset - self.buffer_offset) as usize;
        let spans = &self.transaction.spans[held.spans.clone()];
        Request { bytes: &self.buffer[start..start + held.len], spans }
    }

    /// `false` at the end of the source.
    fn refill(&mut self) -> io::Result<bool> {
        self.buffer.drain(..self.good);
        self.buffer_offset += self.good as u64;
        self.position -= std::mem::take(&mut self.good);
        let before = self.buffer.len();
        if before >= READ_BYTES {
            self.buffer.try_reserve(READ_BYTES)?;
        }
        take_chunk(&mut self.source, |chunk| self.buffer.extend_from_slice(chunk))?;
        Ok(self.buffer.len() > before)
    }

    /// Says why the record at `position` cannot be read: for `cause`, unless the tail is torn.
    #[cold]
    fn diagnose(&mut self, cause: Cause) -> io::Result<Error> {
        let offset = self.record_offset();
        // A whole header that no request can have was never written, whatever follows it.
        if let Cause::Protocol(ProtocolError::ArrayLength | ProtocolError::BulkLength) = cause {
            return Ok(Error::Damaged { offset, cause });
        }
        let rest = &self.buffer[self.position..];
        let written = rest.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        let verdict = tail::judge(&rest[..written]);
        if verdict == tail::Verdict::Malformed || !only_zeros_remain(&mut self.source)? {
            return Ok(Error::Damaged { offset, cause });
        }
        if verdict == tail::Verdict::DamagedLength {
            return Ok(Error::Damaged { offset, cause: Cause::Length });
        }
        Ok(match tail::lost_exec(&self.buffer[self.good..self.position]) {
            Some(at) => {
                Error::Damaged { offset: self.offset() + at as u64, cause: Cause::LostExec }
            }
            None => Error::Torn { good_bytes: self.offset() },
        })
    }
}

impl Transaction {
    fn has_ready_command(&self) -> bool {
        !self.is_open && self.yielded < self.commands.len()
    }

    fn open(&mut self) {
        self.commands.clear();
        self.spans.clear();
        (self.is_open, self.yielded) = (true, 0);
    }

    fn hold(&mut self, offset: u64, len: usize, spans: &[Span]) {
        let first = self.spans.len();
        self.spans.extend_from_slice(spans);
        self.commands.push(Held { offset, len, spans: first..self.spans.len() });
    }
}

fn only_word(request: Request<'_>) -> Option<&[u8]> {
    if request.len() == 1 { request.get(0) } else { None }
}

/// Shows `look` the next bytes, which are none at the end, and consumes them.
fn take_chunk<T>(source: &mut impl BufRead, look: impl FnOnce(&[u8]) -> T) -> io::Result<T> {
    loop {
        match source.fill_buf() {
            Ok(chunk) => {
                let len = chunk.len().min(READ_BYTES);
                let seen = look(&chunk[..len]);
                source.consume(len);
                return Ok(seen);
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

fn only_zeros_remain(source: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let look = |chunk: &[u8]| (chunk.is_empty(), chunk.iter().all(|&byte| byte == 0));
        let (is_end, is_zeros) = take_chunk(source, look)?;
        if is_end || !is_zeros {
            return Ok(is_zeros);
        }
    }
}
