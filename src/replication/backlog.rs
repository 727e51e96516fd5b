//! The recent bytes of the stream, held once for all replicas.

use std::collections::VecDeque;

use bytes::Bytes;
use smallvec::SmallVec;

const BLOCK_BYTES: usize = 128 * 1024;

/// Blocks are of one size, so an offset is found by division. A full one is shared with whoever
/// reads it, and the last, which still grows, is copied.
#[derive(Default)]
pub struct Backlog {
    full: VecDeque<Bytes>,
    last: Vec<u8>,
    /// The offset of the first block.
    base: u64,
    /// What lies before this has been given up, though its block may still be there.
    start: u64,
}

pub type Slices = SmallVec<[Bytes; 2]>;

impl Backlog {
    pub fn at(offset: u64) -> Self {
        Self { base: offset, start: offset, ..Self::default() }
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    pub fn end(&self) -> u64 {
        self.base + (self.full.len() * BLOCK_BYTES + self.last.len()) as u64
    }

    pub fn memory(&self) -> usize {
        self.full.len() * BLOCK_BYTES + self.last.capacity()
    }

    pub fn append(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let room = BLOCK_BYTES - self.last.len();
            let (now, later) = bytes.split_at(room.min(bytes.len()));
            self.last.reserve_exact(room);
            self.last.extend_from_slice(now);
            if self.last.len() == BLOCK_BYTES {
                self.full.push_back(std::mem::take(&mut self.last).into());
            }
            bytes = later;
        }
    }

    /// What follows `offset`, which it holds, up to the end of the block that reaches `enough` bytes.
    pub fn read(&self, offset: u64, enough: usize) -> Slices {
        let skipped = (offset - self.base) as usize;
        let (mut within, mut slices, mut len) = (skipped % BLOCK_BYTES, Slices::new(), 0);
        for block in self.full.range(skipped / BLOCK_BYTES..) {
            slices.push(block.slice(within..));
            len += BLOCK_BYTES - std::mem::take(&mut within);
            if len >= enough {
                return slices;
            }
        }
        if within < self.last.len() {
            slices.push(Bytes::copy_from_slice(&self.last[within..]));
        }
        slices
    }

    pub fn forget_before(&mut self, offset: u64) {
        self.start = offset.clamp(self.start, self.end());
        while self.start - self.base >= BLOCK_BYTES as u64 {
            self.full.pop_front();
            self.base += BLOCK_BYTES as u64;
        }
    }
}
