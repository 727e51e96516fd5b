//! Input that arrives a buffer at a time, and its checksum.

use std::io::{self, BufRead, ErrorKind};

use super::Cause;
use super::input::{Head, Input, Result};
use crate::base::crc64::crc64;

/// What has been read stays in the reader's buffer until all of that is used, so that the checksum
/// is taken over long runs.
pub struct Source<R> {
    reader: R,
    /// How much of the reader's buffer has been read.
    used: usize,
    /// How much came before that buffer, and its checksum.
    consumed: u64,
    checksum: u64,
}

impl<R: BufRead> Source<R> {
    pub fn new(reader: R) -> Self {
        Source { reader, used: 0, consumed: 0, checksum: 0 }
    }

    #[inline]
    pub fn offset(&self) -> u64 {
        self.consumed + self.used as u64
    }

    /// Consumes all that has been read, and gives its checksum.
    pub fn settle(&mut self) -> Result<u64> {
        if self.used > 0 {
            self.checksum = crc64(self.checksum, &self.reader.fill_buf()?[..self.used]);
            self.reader.consume(self.used);
            self.consumed += std::mem::take(&mut self.used) as u64;
        }
        Ok(self.checksum)
    }

    pub fn into_inner(mut self) -> R {
        self.reader.consume(self.used);
        self.reader
    }

    /// `buffer` grows only as the bytes arrive.
    #[inline]
    pub fn append(&mut self, len: usize, buffer: &mut Vec<u8>) -> Result {
        self.read(len, |piece| {
            buffer.try_reserve(piece.len()).map_err(io::Error::from)?;
            buffer.extend_from_slice(piece);
            Ok(())
        })
    }

    /// Appends a string as it was before it was encoded.
    #[inline]
    pub fn append_string(&mut self, buffer: &mut Vec<u8>) -> Result {
        let head = self.head()?;
        if let Head::Plain(len) = head {
            return self.append(len, buffer);
        }
        let mut stored = Vec::new();
        self.append(head.stored(), &mut stored)?;
        buffer.extend_from_slice(&head.decode(&stored)?);
        Ok(())
    }

    pub fn string(&mut self) -> Result<Vec<u8>> {
        let mut string = Vec::new();
        self.append_string(&mut string)?;
        Ok(string)
    }

    #[inline(always)]
    fn read(&mut self, len: usize, mut take: impl FnMut(&[u8]) -> Result) -> Result {
        if len == 0 {
            return Ok(());
        }
        // With nothing used the reader might have to read, which can fail.
        if self.used > 0
            && let Some(bytes) = self.reader.fill_buf()?[self.used..].get(..len)
        {
            take(bytes)?;
            self.used += len;
            return Ok(());
        }
        self.read_in_pieces(len, &mut take)
    }

    #[cold]
    fn read_in_pieces(&mut self, mut len: usize, take: &mut dyn FnMut(&[u8]) -> Result) -> Result {
        while len > 0 {
            self.settle()?;
            let buffered = match self.reader.fill_buf() {
                Ok([]) => return Err(Cause::Truncated),
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                other => other?,
            };
            self.used = len.min(buffered.len());
            take(&buffered[..self.used])?;
            len -= self.used;
        }
        Ok(())
    }
}

impl<R: BufRead> Input for Source<R> {
    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (mut array, mut filled) = ([0; N], 0);
        self.read(N, |piece| {
            array[filled..][..piece.len()].copy_from_slice(piece);
            filled += piece.len();
            Ok(())
        })?;
        Ok(array)
    }
}
