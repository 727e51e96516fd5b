//! How large a chunk may be, and how many stay plain.

use super::chunk::Chunk;
use crate::collections::packed_list::PackedList;

/// The most items and bytes in one chunk. An item too large for any chunk gets one to itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChunkLimits {
    entries: u32,
    /// `None` when the setting is a count.
    bytes: Option<u32>,
    depth: u32,
}

/// The most that a listpack's header can count.
pub(super) const MOST_ENTRIES: u32 = 65_534;
/// Chunks that are limited by count still do not grow past this.
const SAFE_BYTES: u32 = 8192;
/// What Redis reckons an item's encoding to add to its text. The same guess gives the same chunks.
const ITEM_OVERHEAD: usize = 8;

impl ChunkLimits {
    /// Reads `list-max-listpack-size`: a count of items, or -1 to -5 for 4 KiB to 64 KiB.
    pub fn new(setting: i64) -> Self {
        if setting >= 0 {
            ChunkLimits {
                entries: setting.clamp(1, MOST_ENTRIES.into()) as u32,
                bytes: None,
                depth: 0,
            }
        } else {
            let bytes = 2048 << setting.unsigned_abs().min(5);
            ChunkLimits { entries: MOST_ENTRIES, bytes: Some(bytes), depth: 0 }
        }
    }

    /// Reads `list-compress-depth`: how many chunks at each end stay plain, or 0 for all of them.
    #[inline]
    pub fn with_depth(self, depth: u32) -> Self {
        ChunkLimits { depth, ..self }
    }

    #[inline]
    pub(super) fn depth(self) -> usize {
        self.depth as usize
    }

    #[inline]
    pub fn allow(self, entries: usize, bytes: usize) -> bool {
        entries <= self.entries as usize && bytes <= self.bytes.unwrap_or(SAFE_BYTES) as usize
    }

    /// Whether `chunk` is within half of the limit that was set.
    pub(super) fn is_half_empty(self, chunk: &Chunk) -> bool {
        chunk.len() <= self.entries as usize / 2
            && self.bytes.is_none_or(|bytes| chunk.byte_size() <= bytes as usize / 2)
    }

    #[inline]
    pub(super) fn has_room(self, chunk: &Chunk, member: &[u8]) -> bool {
        self.allow(chunk.len() + 1, chunk.byte_size() + member.len() + ITEM_OVERHEAD)
    }

    pub(super) fn can_merge(self, left: &Chunk, right: &Chunk) -> bool {
        let bytes = left.byte_size() + right.byte_size() - PackedList::EMPTY_BYTES;
        left.is_empty() || right.is_empty() || self.allow(left.len() + right.len(), bytes)
    }
}

impl Default for ChunkLimits {
    fn default() -> Self {
        ChunkLimits::new(-2)
    }
}
