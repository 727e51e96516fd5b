use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;

const LIMITS: SetLimits = SetLimits { integer_entries: 6, entries: 4, value_bytes: 3 };

/// The set that one SADD for each of `commands` leaves.
fn added(commands: &[&str]) -> Set {
    let mut set = Set::default();
    for command in commands {
        let members: Vec<_> = command.split(' ').map(str::as_bytes).collect();
        set.prepare(members[0], members.len(), LIMITS);
        for member in members {
            set.insert(member, LIMITS);
        }
    }
    set
}

fn texts<'a>(members: impl Iterator<Item = Item<'a>>) -> Vec<String> {
    members.map(|member| String::from_utf8(member.to_vec()).unwrap()).collect()
}

fn one_of_each_encoding() -> [Set; 3] {
    [added(&["1 2 3 4"]), added(&["a b c 4"]), added(&["a b c long"])]
}

#[test]
fn the_encoding_follows_the_limits_and_the_size_hint() {
    for (commands, encoding) in [
        (&["1 2 3 4 5 6", "6"][..], "intset"),
        (&["1 2 3 4 5 6", "7"], "hashtable"),
        (&["1 1 1 1 1 1 1"], "hashtable"),
        (&["1", "1 1 1 1 1 1 1"], "hashtable"),
        (&["01"], "listpack"),
        (&["1 2 -30", "abc"], "listpack"),
        (&["1 2 3 4", "a"], "hashtable"),
        (&["1 -300", "a"], "hashtable"),
        (&["1", "long"], "hashtable"),
        (&["a b c d", "d"], "listpack"),
        (&["a b c d", "e"], "hashtable"),
        (&["a a a a a"], "hashtable"),
        (&["1 a a a a"], "listpack"),
        (&["a", "1000"], "hashtable"),
    ] {
        assert_eq!(added(commands).encoding(), encoding, "{commands:?}");
    }
}

#[test]
fn integers_ascend_and_later_members_follow_in_order_of_arrival() {
    assert_eq!(texts(added(&["3 -1 2"]).iter()), ["-1", "2", "3"]);
    assert_eq!(texts(added(&["3 2", "b", "1"]).iter()), ["2", "3", "b", "1"]);
}

#[test]
fn only_a_small_set_of_integers_converts_back() {
    for (members, encoding) in [
        ("x 2 1", "intset"),
        ("x 1 2 3 4 5 6", "intset"),
        ("x 1 2 3 4 5 6 7", "hashtable"),
        ("x 1 y", "listpack"),
    ] {
        let mut set = added(&[members]);
        set.remove(&b"x"[..]);
        set.convert_if_all_integers(LIMITS);
        assert_eq!((set.encoding(), set.len()), (encoding, members.len() / 2), "{members}");
    }
}

#[test]
fn popping_nearly_all_of_a_table_packs_the_rest() {
    for (count, encoding) in [(9, "hashtable"), (10, "listpack")] {
        let mut set = added(&["a b c d e f g h i j k l"]);
        set.pop_random(count, LIMITS, |_| {});
        assert_eq!((set.encoding(), set.len()), (encoding, 12 - count));
    }
}

#[test]
fn every_way_of_choosing_is_even() {
    fastrand::seed(1);
    for set in one_of_each_encoding() {
        let mut popped = Vec::new();
        for _ in 0..1000 {
            set.clone().pop_random(2, LIMITS, |member| popped.extend(texts(iter::once(member))));
        }
        for chosen in [
            popped,
            texts(iter::from_fn(|| set.random()).take(2000)),
            texts(set.random_with_repeats().take(2000)),
            texts((0..1000).flat_map(|_| set.random_distinct(2))),
        ] {
            for member in texts(set.iter()) {
                let hits = chosen.iter().filter(|chosen| **chosen == member).count();
                assert!(hits.abs_diff(500) < 100, "{hits} in a {}", set.encoding());
            }
        }
    }
}

#[test]
fn an_emptied_set_has_nothing_to_choose() {
    for mut set in one_of_each_encoding() {
        for member in set.clone().iter() {
            assert!(set.remove(member));
        }
        assert!(set.is_empty() && set.random().is_none());
        assert_eq!(set.random_with_repeats().chain(set.random_distinct(1)).count(), 0);
    }
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(60))]

    #[test]
    fn it_behaves_as_a_set_in_every_encoding(
        (integer_entries, entries) in (0..60usize, 0..60usize),
        steps in prop::collection::vec((0..12, -25..25i64, 0..12usize), 0..120),
    ) {
        let limits = SetLimits { integer_entries, entries, value_bytes: 8 };
        let (mut set, mut model) = (Set::default(), BTreeSet::new());
        for (action, number, count) in steps {
            let member = format!("{}{number}", if number > 22 { "+" } else { "" }).into_bytes();
            prop_assert_eq!(set.contains(&member[..]), model.contains(&member));
            match action {
                0 => {
                    let remaining = model.len().saturating_sub(count);
                    set.pop_random(count, limits, |item| assert!(model.remove(&*item.text())));
                    prop_assert_eq!(model.len(), remaining);
                }
                1 | 2 => prop_assert_eq!(set.remove(&member[..]), model.remove(&member)),
                _ => prop_assert_eq!(set.insert(&member[..], limits), model.insert(member)),
            }
            let chosen: BTreeSet<_> = set.random_distinct(count).map(Item::to_vec).collect();
            prop_assert!(chosen.len() == count.min(model.len()) && chosen.is_subset(&model));
            prop_assert_eq!(set.len(), model.len());
        }
        let (mut scanned, mut cursor) = (BTreeSet::new(), 0);
        while let next @ 1.. = set.scan(cursor, 3, |item| assert!(scanned.insert(item.to_vec()))) {
            cursor = next;
        }
        prop_assert_eq!(scanned, model);
    }
}
