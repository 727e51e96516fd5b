//! Cuts a master's stream into stretches of whole commands and whole transactions.
//!
//! What steers the stream ends here: SELECT, MULTI, EXEC, PING and REPLCONF. The rest are the
//! *orders*, which a replica has to carry out.

use std::ops::Range;

use crate::base::ids::DatabaseId;
use crate::base::limits::MAX_REQUEST_BYTES;
use crate::base::number::parse_i64;
use crate::resp::{OwnedRequest, Parsed, Parser, ProtocolError, Request, Span, dialect};

pub struct Splitter {
    /// All that has come and has not been taken. Its end is that of the last whole unit.
    stretch: Stretch,
    /// The orders of whole units.
    whole_orders: usize,
    /// The end of the last whole command, which lies further on within a transaction.
    parsed: Boundary,
    is_in_transaction: bool,
    parser: Parser,
    spans: Vec<Span>,
    databases: usize,
}

#[derive(Default)]
pub struct Stretch {
    pub bytes: Vec<u8>,
    pub orders: Vec<Order>,
    pub end: Boundary,
    /// The master has asked for the replica's offset.
    pub wants_answer: bool,
    spans: Vec<Span>,
}

pub struct Order {
    pub database: DatabaseId,
    /// Where its transaction begins, or else it does.
    pub unit: Boundary,
    bytes: Range<usize>,
    spans: Range<usize>,
    /// What is carried out in place of those bytes, if they are in a form that only Valkey has.
    translation: Option<Box<OwnedRequest>>,
}

/// A place between two commands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Boundary {
    /// In the stretch's bytes.
    pub index: usize,
    pub database: DatabaseId,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("the stream breaks the protocol: {}", .0.to_string().escape_debug())]
    Protocol(#[from] ProtocolError),
    #[error("the stream has the byte {0:#04x} where a command should begin")]
    NotCommand(u8),
    #[error("the stream has {0}")]
    Misplaced(&'static str),
    #[error("the master uses database {index}, but the setting `databases` is {count}")]
    Database { index: i64, count: usize },
    #[error("a transaction is longer than {MAX_REQUEST_BYTES} bytes")]
    TooLong,
}

impl Splitter {
    /// The stream has selected `database`, one of `databases`.
    pub fn new(database: DatabaseId, databases: usize) -> Self {
        let start = Boundary { index: 0, database };
        Self {
            stretch: Stretch { end: start, ..Stretch::default() },
            whole_orders: 0,
            parsed: start,
            is_in_transaction: false,
            parser: Parser::default(),
            spans: Vec::new(),
            databases,
        }
    }

    /// After an error it takes no more, but what came before that can still be taken.
    pub fn push(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.stretch.bytes.extend_from_slice(bytes);
        while let Some(len) = self.next_command()? {
            self.parsed.index += len;
            if !self.is_in_transaction {
                (self.stretch.end, self.whole_orders) = (self.parsed, self.stretch.orders.len());
            }
        }
        let unfinished = self.stretch.bytes.len() - self.stretch.end.index;
        if unfinished > MAX_REQUEST_BYTES { Err(Fault::TooLong) } else { Ok(()) }
    }

    /// All the whole units so far, if there are any.
    pub fn take(&mut self) -> Option<Stretch> {
        let Stretch { bytes, orders, end, spans, .. } = &mut self.stretch;
        let len = Some(end.index).filter(|&len| len > 0)?;
        let whole_spans =
            orders.get(self.whole_orders).map_or(spans.len(), |next| next.spans.start);
        let mut rest = Stretch {
            bytes: bytes.split_off(len),
            orders: orders.split_off(std::mem::take(&mut self.whole_orders)),
            end: Boundary { index: 0, ..*end },
            wants_answer: false,
            spans: spans.split_off(whole_spans),
        };
        for order in &mut rest.orders {
            order.unit.index -= len;
            order.bytes = order.bytes.start - len..order.bytes.end - len;
            order.spans = order.spans.start - whole_spans..order.spans.end - whole_spans;
        }
        // The next stretch is likely to have as many.
        rest.orders.reserve(orders.len());
        rest.spans.reserve(spans.len());
        self.parsed.index -= len;
        Some(std::mem::replace(&mut self.stretch, rest))
    }

    /// Takes in the next command if it has all come, and gives its length.
    #[inline]
    fn next_command(&mut self) -> Result<Option<usize>, Fault> {
        let start = self.parsed.index;
        let input = &self.stretch.bytes[start..];
        match input.first() {
            None => return Ok(None),
            Some(b'*') => {}
            Some(b'\r' | b'\n') => return Ok(Some(1)),
            Some(&byte) => return Err(Fault::NotCommand(byte)),
        }
        let Parsed::Array { len } = self.parser.parse(input, MAX_REQUEST_BYTES, &mut self.spans)?
        else {
            return Ok(None);
        };
        let request = Request { bytes: input, spans: &self.spans };
        let is = |index, word: &str| {
            request.get(index).is_some_and(|other| other.eq_ignore_ascii_case(word.as_bytes()))
        };
        if request.len() == 0 || is(0, "ping") {
        } else if is(0, "select") && request.len() == 2 {
            self.parsed.database = database(request.get(1).unwrap_or_default(), self.databases)?;
        } else if is(0, "multi") {
            if std::mem::replace(&mut self.is_in_transaction, true) {
                return Err(Fault::Misplaced("MULTI within a transaction"));
            }
        } else if is(0, "exec") {
            if !std::mem::take(&mut self.is_in_transaction) {
                return Err(Fault::Misplaced("EXEC without MULTI"));
            }
        } else if is(0, "replconf") {
            self.stretch.wants_answer |= is(1, "getack");
        } else {
            let equals = dialect::translate(request);
            let Stretch { orders, spans, end, .. } = &mut self.stretch;
            let (database, first) = (self.parsed.database, spans.len());
            spans.extend_from_slice(&self.spans);
            let (bytes, spans) = (start..start + len, first..spans.len());
            let order = |translation| Order {
                database,
                unit: *end,
                bytes: bytes.clone(),
                spans: spans.clone(),
                translation,
            };
            match equals {
                None => orders.push(order(None)),
                Some(equals) => orders.extend(equals.into_iter().map(|it| order(Some(it.into())))),
            }
        }
        Ok(Some(len))
    }
}

impl Stretch {
    #[inline]
    pub fn request<'a>(&'a self, order: &'a Order) -> Request<'a> {
        if let Some(translation) = &order.translation {
            return translation.as_request();
        }
        Request { bytes: &self.bytes[order.bytes.clone()], spans: &self.spans[order.spans.clone()] }
    }

    /// Ends it before the unit that this order belongs to.
    pub fn cut_before(&mut self, order: usize) {
        self.end = self.orders[order].unit;
        self.orders
            .truncate(self.orders.partition_point(|order| order.unit.index < self.end.index));
        self.bytes.truncate(self.end.index);
    }
}

fn database(digits: &[u8], count: usize) -> Result<DatabaseId, Fault> {
    match parse_i64(digits) {
        Some(index) if (0..count as i64).contains(&index) => Ok(DatabaseId(index as u16)),
        Some(index) => Err(Fault::Database { index, count }),
        None => Err(Fault::Misplaced("a SELECT of something that is not a number")),
    }
}
