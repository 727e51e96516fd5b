use std::collections::{HashMap, HashSet};

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

#[derive(Clone)]
struct Number {
    key: [u8; 4],
    tag: u16,
    marked: bool,
}

impl Number {
    fn new(number: u32, marked: bool) -> Self {
        Self { key: number.to_be_bytes(), tag: 0, marked }
    }

    fn get(&self) -> u32 {
        u32::from_be_bytes(self.key)
    }
}

impl Element for Number {
    fn key(&self) -> &[u8] {
        &self.key
    }
    fn tag(&self) -> u16 {
        self.tag
    }
    fn set_tag(&mut self, tag: u16) {
        self.tag = tag;
    }
    fn prefetch(&self) {}
    fn is_marked(&self) -> bool {
        self.marked
    }
}

fn table_of(numbers: std::ops::Range<u32>, seed: u64) -> Table<Number> {
    fastrand::seed(seed);
    let mut table = Table::with_hasher(ahash::RandomState::with_seeds(seed, 1, 2, 3));
    for number in numbers {
        table.insert_new(Number::new(number, number % 100 == 0));
    }
    table
}

fn assert_counts_hold(table: &Table<Number>) {
    assert_eq!(table.len(), table.iter().count());
    assert_eq!(table.marked_len(), table.iter().filter(|number| number.marked).count());
    assert_eq!(table.slot_bytes, table.segments.iter().map(Segment::heap_bytes).sum::<usize>());
    assert!(table.segments.iter().all(|segment| segment.len as usize <= SEGMENT_LEN));
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(12))]

    #[test]
    fn a_table_agrees_with_a_plain_map(
        seed: u64,
        runs in vec((0..3u8, 0..9000u32, 0..6000u32), 1..10),
    ) {
        let (mut table, mut model) = (table_of(0..0, seed), HashMap::new());
        for (action, start, count) in runs {
            for number in start..start + count {
                let position = table.find(&number.to_be_bytes());
                prop_assert_eq!(position.map(|at| table.at(at).marked), model.get(&number).copied());
                let marked = fastrand::bool();
                match (action, position) {
                    (0, None) => continue,
                    (0, Some(position)) => {
                        prop_assert_eq!(table.remove_at(position).get(), number);
                        model.remove(&number);
                        continue;
                    }
                    (_, Some(at)) => table.update(at, |old| *old = Number::new(number, marked)),
                    (_, None) => {
                        let position = table.insert_new(Number::new(number, marked));
                        prop_assert_eq!(table.at(position).get(), number);
                    }
                }
                model.insert(number, marked);
            }
            assert_counts_hold(&table);
        }
    }

    #[test]
    fn a_scan_visits_what_stays_while_the_table_grows_and_shrinks(
        seed: u64,
        staying in 1..1500u32,
        sizes in vec(prop_oneof![0..50u32, 0..12_000u32], 1..8),
    ) {
        let mut table = table_of(0..staying, seed);
        let (mut end, mut cursor, mut seen) = (staying, 0, HashSet::new());
        for step in 0.. {
            let target = sizes.get(step).map_or(end, |size| staying + size);
            (end..target).for_each(|number| _ = table.insert_new(Number::new(number, false)));
            (target..end).for_each(|number| _ = table.remove(&number.to_be_bytes()));
            end = target;
            let next = table.scan(cursor, table.len() / 9, |number| _ = seen.insert(number.get()));
            if next == 0 {
                break;
            }
            prop_assert!(next > cursor);
            cursor = next;
        }
        prop_assert!((0..staying).all(|number| seen.contains(&number)));
    }
}

#[test]
fn deleting_what_a_scan_gives_empties_the_table_and_frees_it() {
    let mut table = table_of(0..20_000, 1);
    let (mut cursor, mut visits) = (0, 0);
    loop {
        let mut keys = Vec::new();
        cursor = table.scan(cursor, 50, |number| keys.push(number.key));
        visits += keys.iter().filter_map(|key| table.remove(key)).count();
        if cursor == 0 {
            break;
        }
    }
    assert_eq!((visits, table.heap_bytes()), (20_000, 0));
}

#[test]
fn memory_follows_the_size_both_ways() {
    let slot = size_of::<Option<Number>>();
    let mut table = table_of(0..30_000, 2);
    assert!(table.heap_bytes() < 30_000 * slot * 16 / 10);
    (300..30_000u32).for_each(|number| _ = table.remove(&number.to_be_bytes()));
    assert!(table.heap_bytes() < 300 * slot * 4);
    assert_counts_hold(&table);
}

#[test]
fn random_elements_are_even_across_segments() {
    let table = table_of(0..5000, 3);
    let mut counts = vec![0u32; 5000];
    for _ in 0..200_000 {
        counts[table.at(table.random().unwrap()).get() as usize] += 1;
    }
    let chi_square: f64 = counts.iter().map(|&n| (f64::from(n) - 40.0).powi(2) / 40.0).sum();
    assert!((4600.0..5400.0).contains(&chi_square), "{chi_square}");
}

#[test]
fn a_sweep_meets_each_marked_element_once_a_round() {
    let table = table_of(0..10_000, 4);
    let (mut from, mut seen) = (Position::default(), HashSet::new());
    for _ in 0..100 {
        let position = table.next_marked(from).unwrap();
        seen.insert(table.at(position).get());
        from = position.following();
    }
    assert_eq!(seen, (0..100).map(|number| number * 100).collect());
    assert!(table.at(table.arbitrary_marked().unwrap()).marked);
    assert_eq!(table_of(1..50, 5).arbitrary_marked(), None);
}

#[test]
fn relocation_in_small_steps_meets_each_element_once() {
    let mut table = table_of(0..5000, 1);
    let (mut seen, mut next) = (Vec::new(), Some(0));
    while let Some(cursor) = next {
        next = table.relocate(cursor, |number| {
            seen.push(number.get());
            seen.len() % 7 != 0
        });
    }
    seen.sort_unstable();
    assert!(seen.into_iter().eq(0..5000));
    assert_counts_hold(&table);
}
