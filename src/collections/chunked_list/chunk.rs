//! One chunk of a list, held plain or compressed with LZF.

use std::borrow::Cow;

use crate::base::lzf;
use crate::base::memory::allocation_size;
use crate::collections::packed_list::PackedList;

/// Below this, a compressed chunk's own record outweighs what could be saved.
const LEAST_COMPRESSED_BYTES: usize = 48;

#[derive(Clone)]
pub enum Chunk {
    Plain(PackedList),
    Compressed(Box<Compressed>),
}

#[derive(Clone)]
pub struct Compressed {
    /// The list's entries, as LZF.
    bytes: Box<[u8]>,
    len: u32,
    entry_bytes: u32,
}

const _: () = assert!(size_of::<Chunk>() == size_of::<PackedList>());

impl Chunk {
    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Chunk::Plain(list) => list.len(),
            Chunk::Compressed(compressed) => compressed.len as usize,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self, Chunk::Plain(list) if list.is_empty())
    }

    #[inline]
    pub fn is_compressed(&self) -> bool {
        matches!(self, Chunk::Compressed(_))
    }

    /// Its size as a listpack, however it is held.
    #[inline]
    pub fn byte_size(&self) -> usize {
        match self {
            Chunk::Plain(list) => list.byte_size(),
            Chunk::Compressed(compressed) => {
                PackedList::EMPTY_BYTES + compressed.entry_bytes as usize
            }
        }
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match self {
            Chunk::Plain(list) => list.heap_bytes(),
            Chunk::Compressed(compressed) => compressed.heap_bytes(),
        }
    }

    /// The items, in a scratch copy if the chunk is compressed.
    #[inline]
    pub fn read(&self) -> Cow<'_, PackedList> {
        match self {
            Chunk::Plain(list) => Cow::Borrowed(list),
            Chunk::Compressed(compressed) => Cow::Owned(compressed.inflate()),
        }
    }

    pub fn into_plain(self) -> PackedList {
        match self {
            Chunk::Plain(list) => list,
            Chunk::Compressed(compressed) => compressed.inflate(),
        }
    }

    /// Leaves the chunk plain.
    #[inline]
    pub fn inflate(&mut self) -> &mut PackedList {
        if let Chunk::Compressed(compressed) = self {
            *self = Chunk::Plain(compressed.inflate());
        }
        match self {
            Chunk::Plain(list) => list,
            Chunk::Compressed(_) => unreachable!("it has just been inflated"),
        }
    }

    /// Does nothing to a chunk that would not take less memory.
    pub fn compress(&mut self) {
        if let Chunk::Plain(list) = self
            && let Some(compressed) = Compressed::new(list)
        {
            *self = Chunk::Compressed(Box::new(compressed));
        }
    }
}

impl Default for Chunk {
    fn default() -> Self {
        Chunk::Plain(PackedList::new())
    }
}

impl Compressed {
    fn new(list: &PackedList) -> Option<Self> {
        if list.byte_size() < LEAST_COMPRESSED_BYTES {
            return None;
        }
        let entries = list.entries();
        let mut bytes = Vec::new();
        lzf::compress(entries, &mut bytes);
        // A copy, because the allocator may shrink a vector without giving anything back.
        let bytes = bytes.as_slice().into();
        let compressed = Self { bytes, len: list.len() as u32, entry_bytes: entries.len() as u32 };
        (compressed.heap_bytes() < allocation_size(list.byte_size())).then_some(compressed)
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        allocation_size(size_of::<Self>()) + allocation_size(self.bytes.len())
    }

    #[cold]
    fn inflate(&self) -> PackedList {
        let mut entries = vec![0; self.entry_bytes as usize];
        assert!(lzf::decompress(&self.bytes, &mut entries), "our own LZF");
        PackedList::from_entries(&entries, self.len as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chunk_of(member: &[u8]) -> Chunk {
        let mut chunk = Chunk::default();
        chunk.inflate().push_back(member);
        chunk
    }

    #[test]
    fn a_compressed_chunk_is_smaller_and_reads_the_same() {
        let plain = chunk_of(&[b'x'; 5000]);
        let mut chunk = plain.clone();
        chunk.compress();
        assert!(chunk.heap_bytes() < 200);
        assert_eq!((chunk.len(), chunk.byte_size()), (1, plain.byte_size()));
        assert_eq!(chunk.read().as_bytes(), plain.read().as_bytes());
    }

    #[test]
    fn noise_stays_plain_wherever_its_only_repeat_falls() {
        let noise = (0..100u8).flat_map(|number| [number, 255 - number]);
        for length in 150..200 {
            for tail in 3..12 {
                let member = noise.clone().take(length).chain(noise.clone().take(tail));
                let mut chunk = chunk_of(&member.collect::<Vec<u8>>());
                chunk.compress();
                assert!(!chunk.is_compressed());
            }
        }
    }
}
