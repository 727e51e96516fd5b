//! The payloads of DUMP and FUNCTION DUMP: a value after its type, or each library after its
//! opcode, and then the format's version and a CRC-64, both little-endian.

use std::io::{self, Write};

use super::format::{Dialect, Layout, WRITTEN_VERSION, opcode};
use super::input::{Cursor, Decoded, Head, Input};
use super::output::Output;
use super::{Cause, decode, encode};
use crate::base::clock::Timestamp;
use crate::base::crc64::crc64;
use crate::base::limits::MAX_LIBRARIES_BYTES;
use crate::config::Settings;
use crate::keyspace::Entry;

/// A payload whose version and checksum are good.
pub struct Payload<'a> {
    body: &'a [u8],
    dialect: Dialect,
    version: u16,
}

#[derive(Debug, PartialEq, Eq)]
pub enum LibraryError {
    Damaged,
    /// It is in the format of Redis 7.0's release candidates.
    Early,
    NotALibrary,
}

/// `None` if the system has no memory for it.
pub fn dump(entry: &Entry, compresses: bool) -> Option<Vec<u8>> {
    let payload = payload_of(Fallible(Vec::new()), compresses, |output| {
        let layout = encode::layout(entry);
        output.byte(layout as u8);
        encode::value(output, entry, layout)
    });
    Some(payload.ok()?.0)
}

pub fn dump_libraries<'a>(
    mut sources: impl Iterator<Item = &'a [u8]>,
    compresses: bool,
) -> Vec<u8> {
    let payload = payload_of(Vec::new(), compresses, |output| {
        sources.try_for_each(|source| {
            output.byte(opcode::LIBRARY);
            output.string(source)
        })
    });
    payload.expect("a vector takes every write")
}

/// How many bytes the value takes in a snapshot.
pub fn serialized_length(entry: &Entry, compresses: bool) -> usize {
    let mut output = Output::new(Counter(0), compresses, false);
    let counted =
        encode::value(&mut output, entry, encode::layout(entry)).and_then(|()| output.finish());
    counted.expect("counting cannot fail").0 - size_of::<u64>()
}

impl<'a> Payload<'a> {
    pub fn verify(bytes: &'a [u8]) -> Option<Self> {
        let (checked, checksum) = bytes.split_last_chunk()?;
        let (body, version) = checked.split_last_chunk()?;
        let version = u16::from_le_bytes(*version);
        let payload = Payload { body, dialect: Dialect::of_version(version)?, version };
        (u64::from_le_bytes(*checksum) == crc64(0, checked)).then_some(payload)
    }

    /// Whether a server that reads our snapshots may refuse it, so that it must not be passed on.
    pub fn is_newer_than_ours(&self) -> bool {
        self.version > WRITTEN_VERSION
    }

    /// Gives `None` for an empty collection.
    pub fn entry(
        &self,
        key: &[u8],
        deadline: Option<Timestamp>,
        settings: &Settings,
    ) -> Result<Option<Entry>, Cause> {
        let (type_byte, body) = self.body.split_first().ok_or(Cause::Truncated)?;
        decode::entry(Layout::of(*type_byte, self.dialect)?, body, key, deadline, settings)
    }

    /// Reads one library's source at a time. The caller stops at the first error.
    pub fn libraries(self) -> impl Iterator<Item = Result<Vec<u8>, LibraryError>> {
        let mut rest = Cursor(self.body);
        std::iter::from_fn(move || {
            Some(match rest.byte().ok()? {
                opcode::LIBRARY => library(&mut rest).ok_or(LibraryError::Damaged),
                opcode::EARLY_LIBRARY => Err(LibraryError::Early),
                _ => Err(LibraryError::NotALibrary),
            })
        })
    }
}

fn library(rest: &mut Cursor) -> Option<Vec<u8>> {
    match rest.clone().head().ok()? {
        Head::Compressed { len, .. } if len > MAX_LIBRARIES_BYTES => None,
        _ => rest.string().ok().map(Decoded::into_vec),
    }
}

fn payload_of<W: Write>(
    sink: W,
    compresses: bool,
    write_body: impl FnOnce(&mut Output<W>) -> io::Result<()>,
) -> io::Result<W> {
    let mut output = Output::new(sink, compresses, true);
    write_body(&mut output)?;
    output.array(WRITTEN_VERSION.to_le_bytes());
    output.finish()
}

/// A vector whose growth may fail.
struct Fallible(Vec<u8>);

impl Write for Fallible {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.try_reserve(bytes.len())?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Counter(usize);

impl Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
