//! Reading a file's records in turn.

use std::io::BufRead;
use std::ops::Range;

use super::format::{Dialect, FIRST_VERSION_WITH_CHECKSUM, Layout, module_name, opcode};
use super::frame::Framer;
use super::input::{self, Input};
use super::source::Source;
use super::{Cause, Error, Usage, decode};
use crate::base::clock::Timestamp;
use crate::config::Settings;
use crate::keyspace::Entry;

/// It consumes nothing past the file's end, where an append-only file's commands may follow.
pub struct Reader<R: BufRead> {
    source: Source<R>,
    version: u16,
    dialect: Dialect,
    database: u64,
    has_ended: bool,
}

#[derive(Debug)]
pub enum Item {
    Key(Record),
    /// The source of a library of functions.
    Library(Vec<u8>),
    /// A name and a value.
    Aux(Vec<u8>, Vec<u8>),
}

/// A key whose value is yet to be decoded. Its ranges lie in the buffer that it was read into.
#[derive(Clone, Debug)]
pub struct Record {
    pub database: u64,
    pub deadline: Option<Timestamp>,
    pub usage: Usage,
    /// Where in the file it begins.
    pub offset: u64,
    pub key: Range<usize>,
    layout: Layout,
    body: Range<usize>,
}

/// What is known of the record that is being read.
struct Progress {
    offset: u64,
    deadline: Option<Timestamp>,
    usage: Usage,
    key: Option<Range<usize>>,
}

impl<R: BufRead> Reader<R> {
    pub fn new(source: R) -> Result<Self, Error> {
        let mut source = Source::new(source);
        let (version, dialect) =
            read_header(&mut source).map_err(|cause| Error { offset: 0, key: None, cause })?;
        Ok(Reader { source, version, dialect, database: 0, has_ended: false })
    }

    /// Gives `None` after the end mark and a good checksum. For a key, it appends the key and the
    /// still encoded value to `buffer`. After an error, `buffer` is as it was and reading must stop.
    #[inline]
    pub fn next(&mut self, buffer: &mut Vec<u8>) -> Result<Option<Item>, Error> {
        let start = buffer.len();
        let mut progress =
            Progress { offset: self.offset(), deadline: None, usage: Usage::Unknown, key: None };
        self.read_item(&mut progress, buffer).map_err(|cause| {
            let key = progress.key.map(|key| buffer[key].to_vec());
            buffer.truncate(start);
            Error { offset: progress.offset, key, cause }
        })
    }

    /// How many bytes have been read.
    pub fn offset(&self) -> u64 {
        self.source.offset()
    }

    /// Leaves the source just after what has been read.
    pub fn into_inner(self) -> R {
        self.source.into_inner()
    }

    #[inline]
    fn read_item(
        &mut self,
        progress: &mut Progress,
        buffer: &mut Vec<u8>,
    ) -> input::Result<Option<Item>> {
        while !self.has_ended {
            let source = &mut self.source;
            match source.byte()? {
                opcode::DEADLINE_MILLISECONDS => {
                    progress.deadline = Some(source.time()?).filter(|at| *at != -1).map(Timestamp);
                }
                opcode::DEADLINE_SECONDS => {
                    let seconds = i32::from_le_bytes(source.array()?);
                    progress.deadline = Some(Timestamp(i64::from(seconds) * 1000));
                }
                opcode::IDLE => progress.usage = Usage::Idle(source.length()?),
                opcode::FREQUENCY => progress.usage = Usage::Frequency(source.byte()?),
                opcode::AUX => return Ok(Some(Item::Aux(source.string()?, source.string()?))),
                opcode::LIBRARY => return Ok(Some(Item::Library(source.string()?))),
                byte @ opcode::SLOT_IMPORT.. => {
                    self.read_mark(byte)?;
                    progress.offset = self.offset();
                }
                byte => return self.read_key(byte, progress, buffer).map(Item::Key).map(Some),
            }
        }
        Ok(None)
    }

    /// A record that gives the caller nothing.
    fn read_mark(&mut self, byte: u8) -> input::Result {
        let source = &mut self.source;
        let lengths_to_skip = match byte {
            opcode::SELECT_DATABASE => return source.length().map(|index| self.database = index),
            opcode::END => return self.read_end(),
            opcode::RESIZE_DATABASE => 2,
            opcode::SLOT_INFO => 3,
            // The name of a migration, and the ranges of slots that it brings.
            opcode::SLOT_IMPORT if self.dialect == Dialect::Valkey => {
                source.string().and_then(|_| source.length())?.saturating_mul(2)
            }
            opcode::MODULE_AUX => return Err(Cause::Module(module_name(source.length()?))),
            opcode::EARLY_LIBRARY => return Err(Cause::EarlyLibrary),
            _ => return Err(Cause::UnknownType(byte)),
        };
        (0..lengths_to_skip).try_for_each(|_| source.length().map(drop))
    }

    fn read_end(&mut self) -> input::Result {
        if self.version >= FIRST_VERSION_WITH_CHECKSUM {
            let computed = self.source.settle()?;
            let stored = u64::from_le_bytes(self.source.array()?);
            if stored != 0 && stored != computed {
                return Err(Cause::Checksum { stored, computed });
            }
        }
        self.has_ended = true;
        self.source.settle().map(drop)
    }

    #[inline]
    fn read_key(
        &mut self,
        type_byte: u8,
        progress: &mut Progress,
        buffer: &mut Vec<u8>,
    ) -> input::Result<Record> {
        let start = buffer.len();
        // The key is read even for an unknown type, to name it in the error.
        let key = self.source.append_string(buffer).map(|()| start..buffer.len());
        progress.key = key.as_ref().ok().cloned();
        let (layout, key) = (Layout::of(type_byte, self.dialect)?, key?);
        Framer { source: &mut self.source, buffer }.value(layout)?;
        let Progress { offset, deadline, usage, .. } = *progress;
        let body = key.end..buffer.len();
        Ok(Record { database: self.database, deadline, usage, offset, key, layout, body })
    }
}

impl Record {
    /// Gives `None` for an empty collection, which old versions of Redis could leave behind.
    #[inline]
    pub fn decode(&self, buffer: &[u8], settings: &Settings) -> Result<Option<Entry>, Error> {
        let (key, body) = (&buffer[self.key.clone()], &buffer[self.body.clone()]);
        decode::entry(self.layout, body, key, self.deadline, settings).map_err(|cause| Error {
            offset: self.offset,
            key: Some(key.to_vec()),
            cause,
        })
    }
}

fn read_header(source: &mut Source<impl BufRead>) -> input::Result<(u16, Dialect)> {
    let mut header = Vec::new();
    let read = source.append(9, &mut header);
    let magics = [(&b"REDIS"[..], Dialect::Redis), (b"VALKEY", Dialect::Valkey)];
    let agrees = |magic: &[u8]| header.iter().zip(magic).all(|(left, right)| left == right);
    let (magic, dialect) = *magics.iter().find(|(magic, _)| agrees(magic)).ok_or(Cause::NotRdb)?;
    read?;
    let digits = str::from_utf8(&header[magic.len()..]).map_err(|_| Cause::NotRdb)?;
    let version = digits.parse().map_err(|_| Cause::NotRdb)?;
    if Dialect::of_version(version) != Some(dialect) {
        return Err(Cause::Version(version));
    }
    Ok((version, dialect))
}
