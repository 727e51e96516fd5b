//! Choosing members, each as likely as the next.

use either::Either::{Left, Right};

use super::{Encoding, Entry, SortedSet};
use crate::collections::sample;

impl SortedSet {
    pub fn random(&self) -> Option<Entry<'_>> {
        match &self.0 {
            Encoding::Packed(packed) => {
                let rank = fastrand::choice(0..packed.len())?;
                packed.range(rank..rank + 1).next()
            }
            Encoding::Large(large) => large.random().map(|(member, score)| (member.into(), score)),
        }
    }

    /// Independent draws, each in O(1). They never end, unless the set is empty.
    pub fn random_with_repeats(&self) -> impl Iterator<Item = Entry<'_>> {
        let unpacked: Option<Vec<Entry>> = self.as_packed().map(|_| self.iter().collect());
        std::iter::from_fn(move || match &unpacked {
            Some(entries) => fastrand::choice(entries).copied(),
            None => self.random(),
        })
    }

    /// `count` different members, or all from the highest down if there are no more. Every subset
    /// is as likely as the next, but its order need not be random. A large set takes O(`count`).
    pub fn random_distinct(&self, count: usize) -> impl Iterator<Item = Entry<'_>> {
        let Encoding::Large(large) = &self.0 else {
            return Left(sample::in_order(self.iter().rev(), self.len(), count));
        };
        // Each member is stored once, so its address tells it from the others.
        let address = |(member, _): &(&[u8], f64)| member.as_ptr();
        let all = large.range(0..large.len()).rev();
        let chosen = sample::distinct(all, large.len(), count, || large.random(), address);
        Right(chosen.map(|(member, score)| (member.into(), score)))
    }
}
