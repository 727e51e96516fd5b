//! Growing and shrinking, one segment at a time.

use super::segment::Segment;
use super::{Element, KeyHash, MAX_DEPTH, SEGMENT_LEN, TAG_BITS, Table, hash_with, leading_bits};

/// How far ahead of its hashing a split loads keys.
const PREFETCH_DISTANCE: usize = 12;

impl<T: Element> Table<T> {
    /// Returns the index of the hash's segment, which has room for one more element.
    #[inline]
    pub(super) fn make_room(&mut self, hash: KeyHash) -> usize {
        if self.directory.is_empty() {
            self.directory = vec![0];
            self.segments.reserve_exact(1);
            self.add_segment(Segment::build(0, 0, Vec::new()));
        }
        loop {
            let index = self.directory[leading_bits(hash, self.depth)] as usize;
            let segment = &self.segments[index];
            if segment.len as usize >= SEGMENT_LEN && u32::from(segment.depth) < MAX_DEPTH {
                self.split(index);
                continue;
            }
            if segment.is_crowded() {
                self.reshape(index, Segment::resize);
            }
            return index;
        }
    }

    pub(super) fn shrink(&mut self, index: usize) {
        if self.len == 0 {
            *self = self.with_same_order();
            return;
        }
        let Some(mut merged) = self.merge(index) else {
            return self.reshape(index, Segment::resize);
        };
        while let Some(again) = self.merge(merged) {
            merged = again;
        }
        while self.deepest == 0 {
            self.halve_directory();
        }
    }

    fn split(&mut self, index: usize) {
        let mut old = self.remove_segment(index);
        if u32::from(old.depth) == self.depth {
            self.directory = self.directory.iter().flat_map(|&index| [index, index]).collect();
            self.depth += 1;
            self.deepest = 0;
        }
        let mut low = old.take_elements();
        let boundary = low.partition_point(|element| element.tag() >> (TAG_BITS - 1) == 0);
        let high = low.split_off(boundary);
        for (bit, mut half) in [(0, low), (1, high)] {
            self.retag(&mut half, old.depth + 1);
            self.add_segment(Segment::build(old.depth + 1, old.prefix << 1 | bit, half));
        }
    }

    /// Gives each element the tag for `depth`, which takes in one more bit of its hash.
    fn retag(&self, elements: &mut [T], depth: u8) {
        for index in 0..elements.len() {
            if let Some(ahead) = elements.get(index + PREFETCH_DISTANCE) {
                ahead.prefetch();
            }
            let hash = hash_with(&self.hasher, elements[index].key());
            elements[index].set_tag((hash.0 << depth >> (64 - TAG_BITS)) as u16);
            // Only elements whose old tags were equal can be out of order.
            let mut slot = index;
            while slot > 0 && elements[slot - 1].tag() > elements[slot].tag() {
                elements.swap(slot - 1, slot);
                slot -= 1;
            }
        }
    }

    /// Joins a segment with its sibling if both are small. Returns the joint segment's index.
    fn merge(&mut self, index: usize) -> Option<usize> {
        let Segment { depth, prefix, len, .. } = self.segments[index];
        let shift = self.depth - u32::from(depth);
        let sibling = *self.directory.get(((prefix ^ 1) as usize) << shift)? as usize;
        let other = &self.segments[sibling];
        if other.depth != depth || (len + other.len) as usize > SEGMENT_LEN / 2 {
            return None;
        }
        let mut elements = Vec::with_capacity((len + other.len) as usize);
        for bit in [0, 1] {
            let half = self.directory[((prefix & !1 | bit) as usize) << shift] as usize;
            for mut element in self.remove_segment(half).take_elements() {
                element.set_tag((bit as u16) << (TAG_BITS - 1) | element.tag() >> 1);
                elements.push(element);
            }
        }
        self.add_segment(Segment::build(depth - 1, prefix >> 1, elements));
        Some(self.segments.len() - 1)
    }

    fn halve_directory(&mut self) {
        self.directory = self.directory.iter().step_by(2).copied().collect();
        self.depth -= 1;
        let is_deepest = |segment: &&Segment<T>| u32::from(segment.depth) == self.depth;
        self.deepest = self.segments.iter().filter(is_deepest).count();
        self.segments.shrink_to_fit();
    }

    fn add_segment(&mut self, segment: Segment<T>) {
        self.slot_bytes += segment.heap_bytes();
        self.deepest += usize::from(u32::from(segment.depth) == self.depth);
        self.segments.push(segment);
        self.point_directory_at(self.segments.len() - 1);
    }

    /// Leaves the removed segment's part of the directory stale, for `add_segment` to fill.
    fn remove_segment(&mut self, index: usize) -> Segment<T> {
        let segment = self.segments.swap_remove(index);
        self.slot_bytes -= segment.heap_bytes();
        self.deepest -= usize::from(u32::from(segment.depth) == self.depth);
        if index < self.segments.len() {
            self.point_directory_at(index);
        }
        segment
    }

    fn point_directory_at(&mut self, index: usize) {
        let segment = &self.segments[index];
        let shift = self.depth - u32::from(segment.depth);
        self.directory[(segment.prefix as usize) << shift..][..1 << shift].fill(index as u32);
    }
}
