use std::collections::BTreeMap;

use proptest::prelude::*;

use super::*;

const LIMITS: HashLimits = HashLimits { entries: 3, value_bytes: 3 };

/// The hash that one HSET for each of `commands` leaves.
fn after(commands: &[&str]) -> Hash {
    let mut hash = Hash::default();
    for command in commands {
        let words: Vec<_> = command.split(' ').map(str::as_bytes).collect();
        hash.prepare(words.len() / 2, LIMITS);
        for pair in words.chunks(2) {
            hash.insert(pair[0], pair[1], LIMITS);
        }
    }
    hash
}

fn owned((field, value): Pair<'_>) -> (Vec<u8>, Vec<u8>) {
    (field.to_vec(), value.to_vec())
}

#[test]
fn the_encoding_follows_the_limits_and_the_size_hint() {
    for (commands, encoding) in [
        (&["a 1 b 2 ccc 333", "a 4"][..], "listpack"),
        (&["a 1 b 2 c 3", "d 4"], "hashtable"),
        (&["a 1 a 2 a 3 a 4"], "hashtable"),
        (&["long 1"], "hashtable"),
        (&["a 1", "a 1000"], "hashtable"),
    ] {
        assert_eq!(after(commands).encoding(), encoding, "{commands:?}");
    }
}

#[test]
fn a_field_keeps_its_place_when_its_value_changes() {
    let hash = after(&["b a a b", "c 1 b xyz"]);
    let flat: Vec<_> = hash.iter().map(owned).flat_map(<[_; 2]>::from).collect();
    assert_eq!(flat.join(&b' '), b"b xyz a b c 1");
}

#[test]
fn every_way_of_choosing_is_even() {
    fastrand::seed(1);
    for hash in [after(&["a 1 b 2 c 3"]), after(&["a 1 b 2 c long"])] {
        let ways: [Vec<_>; 3] = [
            iter::from_fn(|| hash.random()).take(1500).collect(),
            hash.random_with_repeats().take(1500).collect(),
            (0..750).flat_map(|_| hash.random_distinct(2)).collect(),
        ];
        for chosen in ways {
            for pair in hash.iter() {
                let hits = chosen.iter().filter(|chosen| **chosen == pair).count();
                assert!(hits.abs_diff(500) < 100, "{hits} in a {}", hash.encoding());
            }
        }
    }
}

#[test]
fn an_emptied_hash_has_nothing_to_choose() {
    for mut hash in [after(&["a 1"]), after(&["a long"])] {
        assert!(hash.remove(b"a") && hash.is_empty() && hash.random().is_none());
        assert_eq!(hash.random_with_repeats().chain(hash.random_distinct(1)).count(), 0);
    }
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(40))]

    #[test]
    fn shared_names_make_no_difference_but_in_size(
        entries in 2..6usize,
        steps in prop::collection::vec((0..5, "a|b|1|c", "[01a]{0,4}"), 0..10),
    ) {
        let first: [(&[u8], &[u8]); 3] = [(b"a", b"x"), (b"1", b"-5"), (b"b", b"")];
        let mut plain = after(&["a x 1 -5 b "]);
        let created = (0..1000).map(|_| {
            let mut hash = Hash::default();
            assert_eq!(hash.insert_all(first.into_iter(), 3, LIMITS), 3);
            hash
        });
        let mut shared = created.into_iter().find(|hash| matches!(hash.0, Encoding::Values(..))).unwrap();
        let limits = HashLimits { entries, ..LIMITS };
        let packed = |hash: &Hash| hash.as_packed().map(|list| list.as_bytes().to_vec());
        for (action, field, value) in steps {
            let (field, value) = (field.as_bytes(), value.as_bytes());
            prop_assert_eq!(shared.get(field), plain.get(field));
            prop_assert!(shared.random().is_none_or(|(field, value)| plain.get(&field.text()) == Some(value)));
            if action == 0 {
                prop_assert_eq!(shared.remove(field), plain.remove(field));
            } else {
                prop_assert_eq!(shared.insert(field, value, limits), plain.insert(field, value, limits));
            }
            prop_assert_eq!((shared.len(), packed(&shared)), (plain.len(), packed(&plain)));
        }
    }

    #[test]
    fn it_behaves_as_a_map_in_both_encodings(
        entries in 0..40usize,
        steps in prop::collection::vec((0..4, "[01a]{0,3}", "[01a]{0,4}", 0..9usize), 0..100),
    ) {
        let limits = HashLimits { entries, value_bytes: 4 };
        let (mut hash, mut model) = (Hash::default(), BTreeMap::new());
        for (action, field, value, count) in steps {
            let (field, value) = (field.into_bytes(), value.into_bytes());
            prop_assert_eq!(hash.get(&field).map(Item::to_vec), model.get(&field).cloned());
            prop_assert_eq!(hash.contains(&field), model.contains_key(&field));
            if action == 0 {
                prop_assert_eq!(hash.remove(&field), model.remove(&field).is_some());
            } else {
                let added = hash.insert(&field, &value, limits);
                prop_assert_eq!(added, model.insert(field, value).is_none());
            }
            let chosen: BTreeMap<_, _> = hash.random_distinct(count).map(owned).collect();
            prop_assert_eq!((hash.len(), chosen.len()), (model.len(), count.min(model.len())));
            prop_assert!(chosen.iter().all(|(field, value)| model[field] == *value));
        }
        let (mut scanned, mut cursor) = (Vec::new(), 0);
        while let next @ 1.. = hash.scan(cursor, 3, |pair| scanned.push(owned(pair))) {
            cursor = next;
        }
        scanned.sort();
        prop_assert_eq!(scanned, Vec::from_iter(model));
    }
}
