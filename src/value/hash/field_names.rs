//! Lists of field names that many small hashes have in common, each stored once for the process.
//!
//! A list gets a place after it has been seen often, and keeps it for good. So a hash refers to it
//! with no count of references, and reading it takes no lock. With the places taken, further lists
//! are simply not shared.

use std::hash::{BuildHasher, Hasher};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::base::limits::{MAX_FIELD_LIST_BYTES, MAX_FIELD_LISTS};
use crate::collections::packed_list::{Item, PackedList};

/// How often a list must be seen, with no other for the same place in between.
const SIGHTINGS: u32 = 64;
/// How many places a list may take.
const PROBES: usize = 4;
/// Fewer names take less room than sharing is worth.
const MIN_NAMES: usize = 2;

static LISTS: [OnceLock<PackedList>; MAX_FIELD_LISTS] = [const { OnceLock::new() }; _];
/// For each place, part of the hash of the list that was last seen, and its sightings below that.
static CANDIDATES: [AtomicU32; MAX_FIELD_LISTS] = [const { AtomicU32::new(0) }; _];

#[derive(Clone, Copy)]
pub struct FieldNames(u16);

const _: () = assert!(MAX_FIELD_LISTS <= 1 << 16 && SIGHTINGS.is_power_of_two());

impl FieldNames {
    /// The shared list of these names, if there is one by now. Names that repeat never have one.
    pub fn find<'a>(names: impl Iterator<Item = Item<'a>> + Clone) -> Option<Self> {
        let hash = fingerprint(names.clone())?;
        for place in (0..PROBES).map(|probe| (hash as usize % MAX_FIELD_LISTS) ^ probe) {
            let list = match LISTS[place].get() {
                Some(list) => list,
                None if is_frequent(place, hash) => {
                    let list = distinct(names.clone())?;
                    LISTS[place].get_or_init(|| list)
                }
                None => return None,
            };
            if list.iter().eq(names.clone()) {
                return Some(Self(place as u16));
            }
        }
        None
    }

    #[inline]
    pub fn list(self) -> &'static PackedList {
        LISTS[usize::from(self.0)].get().expect("a place that `find` has filled")
    }
}

/// `None` if the names are too few or too long to share.
fn fingerprint<'a>(names: impl Iterator<Item = Item<'a>>) -> Option<u64> {
    let mut hasher = ahash::RandomState::with_seeds(1, 2, 3, 4).build_hasher();
    let (mut count, mut bytes) = (0, PackedList::EMPTY_BYTES);
    for name in names {
        (count, bytes) = (count + 1, bytes + PackedList::encoded_size(name));
        if bytes > MAX_FIELD_LIST_BYTES {
            return None;
        }
        hasher.write(&name.text());
    }
    (count >= MIN_NAMES).then(|| hasher.finish())
}

/// Counts a sighting. Cores that race may lose some, which only delays the sharing.
fn is_frequent(place: usize, hash: u64) -> bool {
    let (first, last) = ((hash >> 32) as u32 & !(SIGHTINGS - 1), CANDIDATES[place].load(Relaxed));
    let sightings = if last ^ first < SIGHTINGS { last - first + 1 } else { 0 };
    CANDIDATES[place].store(first + sightings % SIGHTINGS, Relaxed);
    sightings == SIGHTINGS
}

fn distinct<'a>(names: impl Iterator<Item = Item<'a>>) -> Option<PackedList> {
    let mut list = PackedList::new();
    for name in names {
        list.find(name, 1).is_none().then(|| list.push_back(name))?;
    }
    Some(list)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find_often(names: &[&str]) -> Option<FieldNames> {
        (0..1000).find_map(|_| FieldNames::find(names.iter().map(|name| name.as_bytes().into())))
    }

    #[test]
    fn only_frequent_lists_of_a_few_distinct_names_are_shared() {
        assert!(FieldNames::find([Item::Integer(-77), Item::Integer(-78)].into_iter()).is_none());
        let names = find_often(&["often", "12"]).unwrap();
        assert!(names.list().iter().eq([Item::Bytes(b"often"), Item::Integer(12)]));
        assert!(find_often(&["alone"]).is_none() && find_often(&["twice", "twice"]).is_none());
        assert!(find_often(&["long", &"g".repeat(MAX_FIELD_LIST_BYTES)]).is_none());
    }
}
