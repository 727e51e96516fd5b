//! Where a listpack's bytes live, and how room is made among them.
//!
//! A listpack is a header (its size in 32 bits and its count in 16), its entries and an end mark. It
//! floats inside a block of the allocator's size class, with the spare bytes on either side, and an
//! edit moves whichever side of it is shorter. So work at either end rewrites only the header, until
//! that end runs out of room. The block grows to the next class that fits, and shrinks once it would
//! still be a class too large with an eighth more in it, so that a list hovering at the edge of a
//! class is not copied at every step.

use std::ops::Range;

use super::block::Block;
use crate::base::memory::allocation_size;

pub const HEADER_SIZE: usize = 6;
pub const EMPTY: &[u8] = &[7, 0, 0, 0, 0, 0, END_MARK];

const END_MARK: u8 = 0xFF;
/// In the header, a count too large to record.
const UNCOUNTED: u16 = u16::MAX;
/// Above this the allocator's steps are too fine to make repeated growth linear.
const LARGE_BLOCK: usize = 512 * 1024;

#[derive(Clone)]
pub struct Buffer(Block);

impl Buffer {
    pub const fn new() -> Self {
        Buffer(Block::EMPTY)
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        let rest = &self.0[self.0.start as usize..];
        match rest.first_chunk() {
            Some(size) => &rest[..u32::from_le_bytes(*size) as usize],
            None => EMPTY,
        }
    }

    /// The number of entries, if the header can hold it.
    #[inline]
    pub fn count(&self) -> Option<usize> {
        let bytes = self.bytes();
        let count = u16::from_le_bytes([bytes[4], bytes[5]]);
        (count != UNCOUNTED).then_some(count.into())
    }

    /// Replaces the bytes in `old` with a gap of `gap` bytes, which the caller fills with entries so
    /// that there are `count` in all.
    #[inline]
    pub fn splice(&mut self, old: Range<usize>, gap: usize, count: Option<usize>) -> &mut [u8] {
        let old_size = self.bytes().len();
        let size = old_size - old.len() + gap;
        if size == EMPTY.len() {
            *self = Buffer::new();
            return &mut [];
        }
        let (head, tail) = (HEADER_SIZE..old.start, old.end..old_size - 1);
        let capacity = self.capacity();
        if size > capacity || (size < old_size && capacity > allocation_size(size + size / 8 + 16))
        {
            self.reallocate(head, tail, size);
        } else {
            self.slide(head, tail, size);
        }
        let start = self.0.start as usize;
        let bytes = &mut self.0[start..start + size];
        let count = count.and_then(|count| u16::try_from(count).ok()).unwrap_or(UNCOUNTED);
        bytes[..4].copy_from_slice(&(size as u32).to_le_bytes());
        bytes[4..HEADER_SIZE].copy_from_slice(&count.to_le_bytes());
        bytes[size - 1] = END_MARK;
        &mut bytes[old.start..old.start + gap]
    }

    /// Moves `head` and `tail` within the block, to begin and end a listpack of `size` bytes.
    #[inline]
    fn slide(&mut self, head: Range<usize>, tail: Range<usize>, size: usize) {
        let (old_start, spare) = (self.0.start as usize, self.capacity() - size);
        let start = if head.len() < tail.len() {
            (old_start + tail.end + 1).checked_sub(size)
        } else {
            (old_start <= spare).then_some(old_start)
        };
        let start = start.unwrap_or(spare / 2);
        let (head_target, tail_target) = (start + HEADER_SIZE, start + size - 1 - tail.len());
        let mut shift = |part: Range<usize>, target: usize| {
            if !part.is_empty() && old_start + part.start != target {
                self.0.copy_within(old_start + part.start..old_start + part.end, target);
            }
        };
        if start <= old_start {
            shift(head, head_target);
            shift(tail, tail_target);
        } else {
            shift(tail, tail_target);
            shift(head, head_target);
        }
        self.0.start = start as u32;
    }

    /// As `slide`, but into a new block, with the spare bytes on the side that is being edited.
    #[inline(never)]
    fn reallocate(&mut self, head: Range<usize>, tail: Range<usize>, size: usize) {
        let reserve = if self.capacity() > LARGE_BLOCK { size / 16 } else { 0 };
        let mut block = Block::zeroed(allocation_size(size + reserve));
        let start = if head.len() < tail.len() { block.len() - size } else { 0 };
        let (source, target) = (self.bytes(), &mut block[start..start + size - 1]);
        target[head.clone()].copy_from_slice(&source[head]);
        target[size - 1 - tail.len()..].copy_from_slice(&source[tail]);
        block.start = start as u32;
        self.0 = block;
    }
}
