//! Finding where a value ends, and copying it as it is stored.

use std::io::BufRead;

use super::Cause;
use super::format::{Layout, module_name, score};
use super::input::{Input, Result};
use super::source::Source;

const TIME: usize = 8;
const STREAM_ID: usize = 16;

/// Appends all that it reads to `buffer`.
pub struct Framer<'a, R> {
    pub source: &'a mut Source<R>,
    pub buffer: &'a mut Vec<u8>,
}

/// One thing in a value.
#[derive(Clone, Copy)]
enum Part {
    String,
    Length,
    Bytes(usize),
    TextScore,
    /// A count, and then these parts that many times.
    Counted(&'static [Part]),
}

impl<R: BufRead> Framer<'_, R> {
    #[inline]
    pub fn value(&mut self, layout: Layout) -> Result {
        match layout {
            Layout::String => self.string(),
            Layout::Module => Err(Cause::Module(module_name(self.length()?))),
            _ => self.parts(parts_of(layout)),
        }
    }

    fn parts(&mut self, parts: &[Part]) -> Result {
        parts.iter().try_for_each(|part| match *part {
            Part::String => self.string(),
            Part::Length => self.length().map(drop),
            Part::Bytes(len) => self.source.append(len, self.buffer),
            Part::TextScore => match self.byte()? {
                score::NOT_A_NUMBER.. => Ok(()),
                len => self.source.append(len.into(), self.buffer),
            },
            Part::Counted(parts) => (0..self.length()?).try_for_each(|_| self.parts(parts)),
        })
    }

    #[inline]
    fn string(&mut self) -> Result {
        let head = self.head()?;
        self.source.append(head.stored(), self.buffer)
    }
}

impl<R: BufRead> Input for Framer<'_, R> {
    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.source.array().inspect(|array| self.buffer.extend_from_slice(array))
    }
}

/// What the parts mean is told where they are decoded.
#[rustfmt::skip]
fn parts_of(layout: Layout) -> &'static [Part] {
    use Part::{Bytes, Counted, Length, String, TextScore};
    const NODES: Part = Counted(&[String, String]);
    const PENDING: Part = Counted(&[Bytes(STREAM_ID + TIME), Length]);
    const OWNED: Part = Counted(&[Bytes(STREAM_ID)]);
    const CONSUMERS: Part = Counted(&[String, Bytes(TIME), OWNED]);
    const CONSUMERS_3: Part = Counted(&[String, Bytes(2 * TIME), OWNED]);
    match layout {
        Layout::Module => &[],
        Layout::String | Layout::HashZipmap | Layout::ListZiplist | Layout::IntSet
        | Layout::SortedSetZiplist | Layout::HashZiplist | Layout::HashListpack
        | Layout::SortedSetListpack | Layout::SetListpack
        | Layout::EarlyHashListpackWithDeadlines => &[String],
        Layout::List | Layout::Set | Layout::Quicklist => &[Counted(&[String])],
        Layout::Quicklist2 => &[Counted(&[Length, String])],
        Layout::SortedSetWithTextScores => &[Counted(&[String, TextScore])],
        Layout::SortedSet => &[Counted(&[String, Bytes(8)])],
        Layout::Hash => &[Counted(&[String, String])],
        Layout::EarlyHashWithDeadlines => &[Counted(&[Length, String, String])],
        Layout::HashWithDeadlines => &[Bytes(TIME), Counted(&[Length, String, String])],
        Layout::HashListpackWithDeadlines => &[Bytes(TIME), String],
        Layout::ValkeyHashWithDeadlines => &[Counted(&[String, String, Bytes(TIME)])],
        Layout::Stream => &[
            NODES, Length, Length, Length,
            Counted(&[String, Length, Length, PENDING, CONSUMERS]),
        ],
        Layout::Stream2 => &[
            NODES, Length, Length, Length, Length, Length, Length, Length, Length,
            Counted(&[String, Length, Length, Length, PENDING, CONSUMERS]),
        ],
        Layout::Stream3 => &[
            NODES, Length, Length, Length, Length, Length, Length, Length, Length,
            Counted(&[String, Length, Length, Length, PENDING, CONSUMERS_3]),
        ],
    }
}
