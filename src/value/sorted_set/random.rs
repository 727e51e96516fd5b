//! Choosing members, each as likely as the next.

use ahash::AHashSet;

use super::{Encoding, Entry, SortedSet};

/// Distinct members are drawn one by one up to this share of a set, where few draws are repeats.
const DRAWN_SHARE: usize = 8;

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

    /// Visits `count` different members, or all if there are no more. Every such subset is as
    /// likely as the next, but its order need not be random. A large set takes O(`count`).
    pub fn random_distinct<'a>(&'a self, count: usize, mut visit: impl FnMut(Entry<'a>)) {
        if let Encoding::Large(large) = &self.0
            && count <= large.len() / DRAWN_SHARE
        {
            // Each member is stored once, so its address tells it from the others.
            let mut seen = AHashSet::with_capacity(count);
            let draws = std::iter::from_fn(|| large.random());
            let fresh = draws.filter(|(member, _)| seen.insert(member.as_ptr()));
            return fresh.take(count).for_each(|(member, score)| visit((member.into(), score)));
        }
        // Selection sampling: take each with the chance of those still wanted among those left.
        let (mut entries, mut wanted) = (self.iter(), count);
        while wanted > 0
            && let Some(entry) = entries.next()
        {
            if fastrand::usize(..=entries.len()) < wanted {
                wanted -= 1;
                visit(entry);
            }
        }
    }
}
