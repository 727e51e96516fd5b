//! Writing lengths and strings through a buffer, with their checksum.

use std::io::{Result, Write};

use super::format::prefix;
use crate::base::crc64::crc64;
use crate::base::limits::{MAX_COMPRESSED_STRING_BYTES, SNAPSHOT_BUFFER_BYTES};
use crate::base::lzf;
use crate::collections::packed_list::Item;

/// Compression is tried from this length on, as in Redis.
const SHORTEST_COMPRESSED: usize = 21;

/// Small parts go to the buffer and cannot fail. The next string or `bytes` empties it if it is full.
pub struct Output<W> {
    sink: W,
    buffer: Vec<u8>,
    /// Of all that has left the buffer, if one is kept.
    checksum: Option<u64>,
    /// Room to compress a string in, if strings are compressed.
    scratch: Option<Vec<u8>>,
}

impl<W: Write> Output<W> {
    pub fn new(sink: W, compresses: bool, has_checksum: bool) -> Self {
        let (checksum, scratch) = (has_checksum.then_some(0), compresses.then(Vec::new));
        Output { sink, buffer: Vec::new(), checksum, scratch }
    }

    #[inline]
    pub fn byte(&mut self, byte: u8) {
        self.buffer.push(byte);
    }

    #[inline]
    pub fn array<const N: usize>(&mut self, bytes: [u8; N]) {
        self.buffer.extend_from_slice(&bytes);
    }

    #[inline]
    pub fn length(&mut self, length: u64) {
        match length {
            ..0x40 => self.byte(length as u8),
            0x40..0x4000 => self.array((0x4000 | length as u16).to_be_bytes()),
            0x4000..=0xffff_ffff => self.prefixed(prefix::LENGTH_32, (length as u32).to_be_bytes()),
            _ => self.prefixed(prefix::LENGTH_64, length.to_be_bytes()),
        }
    }

    #[inline]
    pub fn count(&mut self, count: usize) {
        self.length(count as u64);
    }

    #[inline]
    pub fn string<'a>(&mut self, item: impl Into<Item<'a>>) -> Result<()> {
        let item = item.into();
        match item.integer() {
            Some(number @ -0x80..0x80) => self.prefixed(prefix::INTEGER_8, [number as u8]),
            Some(number @ -0x8000..0x8000) => {
                self.prefixed(prefix::INTEGER_16, (number as i16).to_le_bytes());
            }
            Some(number @ -0x8000_0000..0x8000_0000) => {
                self.prefixed(prefix::INTEGER_32, (number as i32).to_le_bytes());
            }
            _ => return self.text(&item.text()),
        }
        self.bytes(&[])
    }

    /// Writes `bytes` with nothing before them.
    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) -> Result<()> {
        if self.buffer.len() + bytes.len() > SNAPSHOT_BUFFER_BYTES {
            return self.overflow(bytes);
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    /// Ends with the checksum, which is 0 if none is kept.
    pub fn finish(mut self) -> Result<W> {
        let checksum = self.checksum.map_or(0, |checksum| crc64(checksum, &self.buffer));
        self.array(checksum.to_le_bytes());
        self.sink.write_all(&self.buffer)?;
        self.sink.flush()?;
        Ok(self.sink)
    }

    fn text(&mut self, text: &[u8]) -> Result<()> {
        let is_candidate =
            (SHORTEST_COMPRESSED..=MAX_COMPRESSED_STRING_BYTES).contains(&text.len());
        let Some(mut compressed) = self.scratch.take_if(|_| is_candidate) else {
            return self.plain(text);
        };
        lzf::compress(text, &mut compressed);
        // It has to pay for its prefix and a second length.
        let written = if compressed.len() + 4 < text.len() {
            self.byte(prefix::COMPRESSED);
            self.count(compressed.len());
            self.count(text.len());
            self.bytes(&compressed)
        } else {
            self.plain(text)
        };
        self.scratch = Some(compressed);
        written
    }

    #[inline]
    fn plain(&mut self, text: &[u8]) -> Result<()> {
        self.count(text.len());
        self.bytes(text)
    }

    #[inline]
    fn prefixed<const N: usize>(&mut self, prefix: u8, bytes: [u8; N]) {
        self.byte(prefix);
        self.array(bytes);
    }

    /// Writes out the buffer and all but the end of `bytes`, which starts the buffer anew.
    #[cold]
    fn overflow(&mut self, bytes: &[u8]) -> Result<()> {
        let (pieces, rest) = bytes.as_chunks::<SNAPSHOT_BUFFER_BYTES>();
        for piece in [&self.buffer[..]].into_iter().chain(pieces.iter().map(|piece| &piece[..])) {
            self.checksum = self.checksum.map(|checksum| crc64(checksum, piece));
            self.sink.write_all(piece)?;
        }
        self.buffer.clear();
        self.buffer.extend_from_slice(rest);
        Ok(())
    }
}
