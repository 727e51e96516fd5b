//! A multiset of evenly spread 32-bit numbers, at about five bytes each.
//!
//! It is a linear hash table with unsorted buckets. One bucket at a time is split or merged, so no
//! step grows with the size of the bag.

use crate::base::memory::vector_bytes;

/// The mean lengths of the buckets above which one is split, and below which two are merged.
const SPLIT_LEN: usize = 128;
const MERGE_LEN: usize = 32;

#[derive(Default)]
pub struct Bag {
    buckets: Vec<Vec<u32>>,
    len: usize,
    bucket_bytes: usize,
    /// The bucket of the last removal.
    resumption: usize,
}

impl Bag {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn heap_bytes(&self) -> usize {
        self.bucket_bytes + vector_bytes(&self.buckets)
    }

    pub fn insert(&mut self, number: u32) {
        if self.buckets.is_empty() {
            self.buckets = vec![Vec::new()];
        }
        self.reshape(self.bucket_of(number), |bucket| {
            if bucket.len() == bucket.capacity() {
                bucket.reserve_exact(bucket.len() / 4 + 4);
            }
            bucket.push(number);
        });
        self.len += 1;
        if self.len > self.buckets.len() * SPLIT_LEN {
            self.split();
        }
    }

    /// Takes out one copy of a number that is in the bag.
    pub fn remove(&mut self, number: u32) {
        self.resumption = self.bucket_of(number);
        self.reshape(self.resumption, |bucket| {
            let place = bucket.iter().position(|&other| other == number);
            bucket.swap_remove(place.expect("a number that was inserted"));
            if bucket.len() < bucket.capacity() / 4 {
                bucket.shrink_to_fit();
            }
        });
        self.len -= 1;
        if self.len == 0 {
            *self = Self::default();
        } else if self.buckets.len() > 1 && self.len < self.buckets.len() * MERGE_LEN {
            self.merge();
        }
    }

    /// Each number once. It begins where the last was removed, so that whoever empties the bag by
    /// taking its first few numbers does not pass the emptied buckets each time.
    pub fn distinct(&self) -> impl Iterator<Item = u32> {
        let (before, after) = self.buckets.split_at(self.resumption.min(self.buckets.len()));
        after.iter().chain(before).flat_map(|bucket| {
            let mut numbers = bucket.clone();
            numbers.sort_unstable();
            numbers.dedup();
            numbers
        })
    }

    /// Frees a bucket at each step.
    pub fn into_steps(self) -> impl Iterator<Item = ()> {
        self.buckets.into_iter().map(drop)
    }

    fn bucket_of(&self, number: u32) -> usize {
        let mask = self.buckets.len().next_power_of_two() - 1;
        let index = number as usize & mask;
        if index < self.buckets.len() { index } else { index & mask >> 1 }
    }

    fn split(&mut self) {
        let (new, bit) = (self.buckets.len(), 1 << self.buckets.len().ilog2());
        let mut high = Vec::new();
        self.reshape(new - bit, |low| {
            high.extend(low.extract_if(.., |number| *number as usize & bit != 0));
            low.shrink_to_fit();
        });
        high.shrink_to_fit();
        self.bucket_bytes += vector_bytes(&high);
        self.buckets.push(high);
    }

    fn merge(&mut self) {
        let Some(high) = self.buckets.pop() else { return };
        self.bucket_bytes -= vector_bytes(&high);
        let count = self.buckets.len();
        self.reshape(count - (1 << count.ilog2()), |low| {
            low.reserve_exact(high.len());
            low.extend(high);
        });
        if count < self.buckets.capacity() / 4 {
            self.buckets.shrink_to_fit();
        }
    }

    fn reshape(&mut self, index: usize, change: impl FnOnce(&mut Vec<u32>)) {
        let bucket = &mut self.buckets[index];
        self.bucket_bytes -= vector_bytes(bucket);
        change(bucket);
        self.bucket_bytes += vector_bytes(bucket);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_holds_what_a_list_does_as_it_grows_and_shrinks() {
        let (mut random, mut bag, mut list) =
            (fastrand::Rng::with_seed(1), Bag::default(), Vec::new());
        for goal in [1, 0, 5000, 300, 20_000, 19_000, 3, 0] {
            while list.len() < goal {
                // The range is narrow enough for numbers to repeat.
                list.push(random.u32(..50_000));
                bag.insert(list[list.len() - 1]);
            }
            while list.len() > goal {
                bag.remove(list.swap_remove(random.usize(..list.len())));
            }
            let mut numbers: Vec<_> = bag.distinct().collect();
            numbers.sort_unstable();
            assert!(numbers.iter().eq(BTreeSet::from_iter(&list)), "at {goal}");
            assert_eq!(bag.len(), goal);
            assert_eq!(bag.bucket_bytes, bag.buckets.iter().map(vector_bytes).sum::<usize>());
            assert!(bag.buckets.iter().all(|bucket| bucket.len() < 3 * SPLIT_LEN));
        }
        assert_eq!(bag.heap_bytes(), 0);
    }

    #[test]
    fn a_large_bag_takes_under_six_bytes_a_number() {
        let (mut random, mut bag) = (fastrand::Rng::with_seed(2), Bag::default());
        (0..100_000).for_each(|_| bag.insert(random.u32(..)));
        assert!(bag.heap_bytes() < 600_000, "{}", bag.heap_bytes());
    }
}
