//! Which chunks are compressed.
//!
//! With a depth of N above zero, the N chunks at each end are plain, and every other chunk is
//! compressed if that makes it smaller. Each change keeps this true by visiting only the chunks that
//! it edited and those that it carried across either boundary, so it never walks the list.
//!
//! The list does not record its depth. A new depth therefore reaches a chunk only when a change next
//! visits it, and so any chunk, even one at an end, may be found in either form.

use std::ops::Range;

use super::End;
use super::chunk::Chunk;
use super::directory::{Directory, Place};

impl Directory {
    /// Gives the chunk at `place` the form that belongs there.
    pub fn settle(&mut self, place: Place, depth: usize) {
        if self.is_deep(place, depth) {
            self.update(place, Chunk::compress);
        } else {
            self.edit(place, |_| ());
        }
    }

    /// Settles the chunks that `count` new ones may have pushed away from `end`.
    #[inline]
    pub fn settle_added(&mut self, end: End, count: usize, depth: usize) {
        if depth > 0 {
            self.settle_run(end, depth..depth + count, depth);
        }
    }

    /// Settles the chunks that the loss of `count` others may have brought near to `end`.
    #[inline]
    pub fn settle_removed(&mut self, end: End, count: usize, depth: usize) {
        if depth > 0 && count > 0 {
            self.settle_run(end, depth.saturating_sub(count)..depth, depth);
        }
    }

    /// `numbers` count chunks from `end`.
    fn settle_run(&mut self, end: End, numbers: Range<usize>, depth: usize) {
        let mut next = self.nth(end, numbers.start);
        for _ in numbers {
            let Some(place) = next else { break };
            self.settle(place, depth);
            next = self.step(place, end);
        }
    }

    fn is_deep(&self, place: Place, depth: usize) -> bool {
        depth > 0
            && self.nth(End::Front, depth).is_some_and(|first| first <= place)
            && self.nth(End::Back, depth).is_some_and(|last| place <= last)
    }
}

#[cfg(test)]
impl Directory {
    /// Checks that every chunk has the form that `depth` asks for.
    pub fn verify_depth(&self, depth: usize) {
        for (number, chunk) in self.chunks().enumerate() {
            if depth == 0 || number < depth || number + depth >= self.chunk_count() {
                assert!(!chunk.is_compressed(), "chunk {number} is near an end");
            } else {
                let mut copy = chunk.clone();
                copy.compress();
                assert_eq!(chunk.is_compressed(), copy.is_compressed(), "chunk {number} is deep");
            }
        }
    }
}
