//! Members with scores, found by name in O(1) and by order or rank in O(log n).
//!
//! A hash table owns one record for each member, and a ranked tree holds a bare pointer to each of
//! those records, so a member's bytes and score are stored once. What makes the pointers safe is
//! kept within this file: a record leaves the tree before it is changed or freed, and no pointer
//! leaves the file except as a borrow of the whole structure.

use std::mem::{self, ManuallyDrop};
use std::ops::Range;
use std::ptr::{self, NonNull};

use super::ranked_tree::{self, Ranked, RankedTree};
use super::record::Record;
use super::table::{Element, Position, Table};
use crate::base::memory::Debris;

/// No score may be NaN.
pub struct RankedTable {
    tree: RankedTree<Handle>,
    table: Table<Record>,
    record_bytes: usize,
}

/// Members and their scores, in order.
pub struct Iter<'a>(ranked_tree::Iter<'a, Handle>);

/// What an update did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Added,
    Rescored,
    Nothing,
}

impl RankedTable {
    pub fn new() -> Self {
        Self { tree: RankedTree::new(), table: Table::default(), record_bytes: 0 }
    }

    pub fn len(&self) -> usize {
        self.tree.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.tree.heap_bytes() + self.table.heap_bytes() + self.record_bytes
    }

    pub fn score(&self, member: &[u8]) -> Option<f64> {
        self.table.get(member).map(score_of)
    }

    /// The member's rank and score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        let record = self.table.get(member)?;
        Some((self.tree.rank(&Handle::of(record))?, score_of(record)))
    }

    /// How many scores `is_before` accepts, given that they precede all that it rejects.
    pub fn count_scores(&self, is_before: impl Fn(f64) -> bool) -> usize {
        self.tree.partition_point(|score, _| is_before(score))
    }

    /// How many members `is_before` accepts, given that they precede all that it rejects.
    pub fn count_members(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        self.tree.partition_point(|_, handle| is_before(handle.member()))
    }

    /// Those of `ranks` that exist.
    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        Iter(self.tree.range(ranks))
    }

    /// See [`Table::scan`].
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(&'a [u8], f64),
    ) -> u64 {
        self.table.scan(cursor, count, |record| visit(record.key(), score_of(record)))
    }

    /// Any member, each as likely as the next, in O(1).
    pub fn random(&self) -> Option<(&[u8], f64)> {
        self.table.random().map(|position| entry_of(self.table.at(position)))
    }

    /// Passes the member's score, if it has one, to `decide`, and gives it the score returned, if any.
    pub fn update(
        &mut self,
        member: &[u8],
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) -> Change {
        let position = self.table.find(member);
        let old = position.map(|position| score_of(self.table.at(position)));
        let Some(score) = decide(old).filter(|&score| Some(score) != old) else {
            return Change::Nothing;
        };
        // NaN has no place in the order, so the tree could not find the record to let go of it.
        assert!(!score.is_nan());
        let Some(position) = position else {
            self.add(Record::new(member, &score.to_ne_bytes()));
            return Change::Added;
        };
        self.unlink(position);
        let record = self.table.at_mut(position);
        record.value_mut().copy_from_slice(&score.to_ne_bytes());
        self.tree.insert(Handle::of(record));
        Change::Rescored
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some(position) = self.table.find(member) else { return false };
        self.unlink(position);
        self.record_bytes -= self.table.remove_at(position).heap_bytes();
        true
    }

    /// Removes those of `ranks` that exist.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        self.tree.remove_range(ranks, |handle| {
            let record = self.table.remove(handle.member()).expect("the table has every member");
            self.record_bytes -= record.heap_bytes();
        });
    }

    pub fn into_debris(self) -> Debris {
        Box::new(self.tree.into_debris().chain(self.table.into_debris()))
    }

    fn add(&mut self, record: Record) {
        let handle = Handle::of(&record);
        self.record_bytes += record.heap_bytes();
        self.table.insert_new(record);
        self.tree.insert(handle);
    }

    fn unlink(&mut self, position: Position) {
        let was_linked = self.tree.remove(&Handle::of(self.table.at(position)));
        assert!(was_linked, "the tree has every member");
    }
}

impl Clone for RankedTable {
    /// The copy's tree must point to the copy's records, so it is built anew. A scan can go on in it.
    fn clone(&self) -> Self {
        let mut copy = Self { table: self.table.with_same_order(), ..Self::new() };
        self.tree.range(0..self.len()).for_each(|handle| copy.add(handle.record().clone()));
        copy
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = (&'a [u8], f64);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(|handle| entry_of(handle.record()))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl DoubleEndedIterator for Iter<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_back().map(|handle| entry_of(handle.record()))
    }
}

/// The bits of a record that the table owns, less the table's tag: equal only for the same record.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
struct Handle(NonNull<u8>);

const _: () = assert!(align_of::<Handle>() == align_of::<Record>());

// SAFETY: handles change thread only along with the table that owns their records.
unsafe impl Send for Handle {}
// SAFETY: a shared handle only reads its record, and only a unique table changes one.
unsafe impl Sync for Handle {}

impl Handle {
    #[inline]
    fn of(record: &Record) -> Self {
        // SAFETY: the second record is never dropped, and never writes to the block.
        let mut alias = ManuallyDrop::new(unsafe { ptr::read(record) });
        alias.set_tag(0);
        // SAFETY: a record is one non-null pointer, which claims no unique access to its block.
        Self(unsafe { mem::transmute::<ManuallyDrop<Record>, NonNull<u8>>(alias) })
    }

    #[inline]
    fn record(&self) -> &Record {
        // SAFETY: these are the bits of a record, whose block stays in place. It is neither changed
        // nor freed while the tree has its handle, nor while the `RankedTable` is borrowed.
        unsafe { &*ptr::from_ref(self).cast::<Record>() }
    }
}

impl Ranked for Handle {
    #[inline]
    fn score(&self) -> f64 {
        score_of(self.record())
    }

    #[inline]
    fn member(&self) -> &[u8] {
        self.record().key()
    }

    #[inline]
    fn prefetch(&self) {
        self.record().prefetch();
    }
}

#[inline]
fn score_of(record: &Record) -> f64 {
    f64::from_ne_bytes(record.value().try_into().expect("the value is a score"))
}

#[inline]
fn entry_of(record: &Record) -> (&[u8], f64) {
    (record.key(), score_of(record))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    fn in_order(model: &BTreeMap<Vec<u8>, f64>) -> Vec<(&[u8], f64)> {
        let mut entries: Vec<_> = model.iter().map(|(name, &score)| (&name[..], score)).collect();
        entries.sort_by(|left, right| left.1.total_cmp(&right.1));
        entries
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(4))]

        #[test]
        fn behaves_as_a_sorted_map(seed: u64) {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut set, mut model) = (RankedTable::new(), BTreeMap::new());
            for _ in 0..4 {
                for _ in 0..3_000 {
                    let number = random.usize(..6_000);
                    let member = format!("{number:0width$}", width = number % 300).into_bytes();
                    prop_assert_eq!(set.score(&member), model.get(&member).copied());
                    if random.u8(..6) == 0 {
                        prop_assert_eq!(set.remove(&member), model.remove(&member).is_some());
                    } else {
                        let score = f64::from(random.u8(..40));
                        set.update(&member, |_| Some(score));
                        model.insert(member, score);
                    }
                }
                set = set.clone();
                let mut expected = in_order(&model);
                for (rank, &(member, score)) in expected.iter().enumerate() {
                    prop_assert_eq!(set.rank(member), Some((rank, score)));
                }
                let start = random.usize(..expected.len() - 500);
                set.remove_range(start..start + 500);
                let removed: Vec<_> =
                    expected.drain(start..start + 500).map(|entry| entry.0.to_vec()).collect();
                prop_assert!(set.range(0..usize::MAX).eq(expected));
                for member in removed {
                    prop_assert_eq!(set.score(&member), None);
                    model.remove(&member);
                }
                prop_assert_eq!(set.record_bytes, set.table.iter().map(Record::heap_bytes).sum::<usize>());
            }
            prop_assert!(set.into_debris().count() >= 2);
        }
    }

    #[test]
    fn a_scan_goes_on_in_a_copy() {
        let mut set = RankedTable::new();
        (0..200).for_each(|member| _ = set.update(&[member], |_| Some(1.0)));
        let mut seen = Vec::new();
        let cursor = set.scan(0, 100, |member, _| seen.push(member[0]));
        set.clone().scan(cursor, 200, |member, _| seen.push(member[0]));
        seen.sort_unstable();
        assert!(seen.into_iter().eq(0..200));
    }

    #[test]
    fn a_short_member_costs_under_sixty_bytes() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut set = RankedTable::new();
        for serial in 0..62_500u128 {
            set.update(&serial.to_be_bytes(), |_| Some(random.f64()));
        }
        assert!(set.heap_bytes() < 60 * set.len());
    }
}
