use std::collections::BTreeSet;
use std::ops::{Bound, RangeBounds};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::bounds::LexBound;
use super::*;

const LIMITS: SortedSetLimits = SortedSetLimits { entries: 128, value_bytes: 64 };
const INFINITY: f64 = f64::INFINITY;
const SCORES: &[f64] =
    &[-INFINITY, f64::MIN, -1.5, -0.0, 0.0, 5e-324, 0.1, 1.0, 7.0, 4.7e18, f64::MAX, INFINITY];

type Owned = (Vec<u8>, f64);

fn own((member, score): Entry) -> Owned {
    (member.to_vec(), score)
}

fn filled(mut set: SortedSet, entries: &[(&str, f64)]) -> SortedSet {
    for (member, score) in entries {
        set.insert(member.as_bytes(), *score, LIMITS);
    }
    set
}

/// Each member spells its own score.
fn numbered(mut set: SortedSet, len: usize) -> SortedSet {
    for number in 0..len {
        set.insert(number.to_string().as_bytes(), number as f64, LIMITS);
    }
    set
}

fn both_encodings() -> [SortedSet; 2] {
    [SortedSet::default(), SortedSet::large()]
}

#[derive(Clone, Debug)]
enum Step {
    Insert(Vec<u8>, f64),
    Remove(Vec<u8>),
    RemoveRange(usize, usize),
    Pack,
}

fn member() -> impl Strategy<Value = Vec<u8>> {
    vec(select(&b"-019a\xff"[..]), 0..3)
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        20 => (member(), select(SCORES)).prop_map(|(member, score)| Step::Insert(member, score)),
        3 => member().prop_map(Step::Remove),
        1 => (0..30usize, 0..30usize).prop_map(|(start, end)| Step::RemoveRange(start, end)),
        1 => Just(Step::Pack),
    ]
}

fn apply(step: Step, set: &mut SortedSet, model: &mut Vec<Owned>, limits: SortedSetLimits) {
    let mut take = |member: &[u8]| {
        model.iter().position(|entry| entry.0 == member).map(|rank| model.remove(rank).1)
    };
    match step {
        Step::Insert(member, score) => {
            let change = match take(&member) {
                None => Change::Added,
                Some(old) if old == score => Change::Nothing,
                Some(_) => Change::Rescored,
            };
            assert_eq!(set.insert(&member, score, limits), change);
            let rank = model.partition_point(|entry| (entry.1, &entry.0) < (score, &member));
            model.insert(rank, (member, score));
        }
        Step::Remove(member) => assert_eq!(set.remove(&member), take(&member).is_some()),
        Step::RemoveRange(start, end) => {
            let ranks = start.min(end).min(model.len())..end.min(model.len());
            assert_eq!(set.remove_range(start..end), model.drain(ranks).len());
        }
        Step::Pack => {
            set.pack(limits);
            assert!(set.as_packed().is_some() == (set.len() <= limits.entries));
        }
    }
}

fn score_bound() -> impl Strategy<Value = (ScoreBound, Bound<f64>)> {
    prop_oneof![
        select(SCORES).prop_map(|score| (ScoreBound::Inclusive(score), Bound::Included(score))),
        select(SCORES).prop_map(|score| (ScoreBound::Exclusive(score), Bound::Excluded(score))),
    ]
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(100))]

    #[test]
    fn behaves_as_a_sorted_vector(
        steps in vec((step(), score_bound(), score_bound()), 0..80),
        entries in 0..40usize,
    ) {
        let (mut set, mut model) = (SortedSet::default(), Vec::new());
        for (step, min, max) in steps {
            apply(step, &mut set, &mut model, SortedSetLimits { entries, ..LIMITS });
            prop_assert!(set.iter().map(own).eq(model.iter().cloned()));
            let ranks = set.ranks_by_score(ScoreRange { min: min.0, max: max.0 });
            let within = model.iter().filter(|entry| (min.1, max.1).contains(&entry.1));
            prop_assert_eq!(set.range(ranks.clone()).len(), within.clone().count());
            prop_assert!(set.range(ranks).rev().map(own).eq(within.rev().cloned()));
        }
        let set = set.clone();
        for (rank, (member, score)) in model.into_iter().enumerate() {
            prop_assert_eq!(set.rank(&member), Some((rank, score)));
            prop_assert_eq!(set.score(&member), Some(score));
        }
        prop_assert_eq!((set.rank(b"absent"), set.score(b"absent")), (None, None));
    }

    #[test]
    fn every_score_survives_packing(bits in vec(any::<u64>(), 50), whole: i64) {
        let scores = bits.into_iter().map(f64::from_bits).chain([whole as f64]);
        for score in scores.filter(|score| !score.is_nan()) {
            prop_assert_eq!(filled(SortedSet::default(), &[("a", score)]).score(b"a"), Some(score));
        }
    }
}

fn lex(set: &SortedSet, min: &str, max: &str) -> String {
    let ranks = set.ranks_by_lex(LexRange::parse(min.as_bytes(), max.as_bytes()).unwrap());
    let members: Vec<_> = set.range(ranks).map(|(member, _)| member.to_vec()).collect();
    String::from_utf8(members.join(&b' ')).unwrap()
}

#[test]
fn lex_ranges_compare_bytes() {
    for set in both_encodings() {
        assert_eq!(lex(&set, "-", "+"), "");
        let set = filled(set, &["b", "10", "9", "ab", "a"].map(|member| (member, 0.0)));
        assert_eq!(lex(&set, "-", "+"), "10 9 a ab b");
        assert_eq!(lex(&set, "[9", "(b"), "9 a ab");
        assert_eq!(lex(&set, "(a", "[b"), "ab b");
        assert_eq!(lex(&set, "[", "[2"), "10");
        for (min, max) in [("+", "+"), ("-", "-"), ("+", "-"), ("[b", "[a"), ("(a", "[a")] {
            assert_eq!(lex(&set, min, max), "");
        }
    }
}

#[test]
fn a_packed_lex_range_over_unequal_scores_is_the_first_run() {
    let set = filled(SortedSet::default(), &[("c", 1.0), ("a", 2.0), ("d", 3.0), ("b", 4.0)]);
    assert_eq!(lex(&set, "[b", "[d"), "c a d b");
    assert_eq!(lex(&set, "[a", "[c"), "c a");
    assert_eq!(lex(&set, "[c", "[d"), "");
}

#[test]
fn bounds_are_read_or_refused() {
    let range = ScoreRange::parse(b"(1.5", b"+inf").unwrap();
    assert_eq!(
        (range.min, range.max),
        (ScoreBound::Exclusive(1.5), ScoreBound::Inclusive(INFINITY))
    );
    for text in ["nan", "(nan", "[1", "((1", "1x"] {
        assert_eq!(ScoreBound::parse(text.as_bytes()), None, "{text}");
    }
    for text in ["", "a", "+a", "--"] {
        assert_eq!(LexBound::parse(text.as_bytes()), None, "{text}");
    }
}

#[test]
fn only_a_new_member_or_a_hint_outgrows_the_packed_encoding() {
    let mut set = numbered(SortedSet::default(), 128);
    set.prepare_for(128, LIMITS);
    set.insert(b"5", 0.5, SortedSetLimits { entries: 0, value_bytes: 0 });
    assert_eq!(set.update(b"refused", LIMITS, |_| None), Change::Nothing);
    assert_eq!(set.encoding(), "listpack");
    set.insert(b"one more", 0.0, LIMITS);
    assert_eq!(set.remove_range(0..usize::MAX), 129);
    assert_eq!(set.encoding(), "skiplist");

    let mut set = numbered(SortedSet::default(), 1);
    set.prepare_for(129, LIMITS);
    assert_eq!((set.encoding(), set.score(b"0")), ("skiplist", Some(0.0)));
}

#[test]
fn a_long_member_needs_the_large_encoding() {
    for (length, encoding) in [(64, "listpack"), (65, "skiplist")] {
        let entries = [("a", 0.0), (&"x".repeat(length)[..], 1.0)];
        assert_eq!(filled(SortedSet::default(), &entries).encoding(), encoding);
        let mut result = filled(SortedSet::large(), &entries);
        result.pack(LIMITS);
        assert_eq!((result.encoding(), result.len()), (encoding, 2));
    }
}

#[test]
fn only_the_large_encoding_keeps_the_sign_of_zero() {
    for (set, is_kept) in both_encodings().into_iter().zip([false, true]) {
        let mut set = filled(set, &[("b", -0.0), ("a", 0.0)]);
        assert_eq!(set.insert(b"b", 0.0, LIMITS), Change::Nothing);
        let (rank, score) = set.rank(b"b").unwrap();
        assert_eq!((rank, score.is_sign_negative()), (1, is_kept));
    }
}

#[test]
fn packed_scores_have_the_bytes_that_redis_writes() {
    let cases: [(f64, &[u8]); 7] = [
        (-0.0, b"\x00\x01"),
        (1e-7, b"\x841e-7\x05"),
        (-INFINITY, b"\x84-inf\x05"),
        (1e17, b"\xf4\x00\x00\x8a]xEc\x01\t"),
        (4611686018427388928.0, b"\xf4H\x04\x00\x00\x00\x00\x00@\t"),
        (5e18, b"\x855e+18\x06"),
        (i64::MAX as f64, b"\x939223372036854776000\x14"),
    ];
    for (score, stored) in cases {
        let set = filled(SortedSet::default(), &[("x", score)]);
        let bytes = set.as_packed().unwrap().as_bytes();
        assert_eq!(bytes[6..], [b"\x81x\x02", stored, b"\xff"].concat(), "{score}");
        assert_eq!(set.heap_bytes(), allocation_size(bytes.len()));
    }
}

#[test]
fn a_scan_visits_every_member() {
    for (len, is_one_step) in [(100, true), (300, false)] {
        let set = numbered(SortedSet::default(), len);
        let (mut seen, mut cursor, mut steps) = (BTreeSet::new(), 0, 0);
        while steps == 0 || cursor != 0 {
            cursor = set.scan(cursor, 10, |(member, score)| {
                assert_eq!(member, Item::Integer(score as i64));
                seen.insert(score as usize);
            });
            steps += 1;
        }
        assert_eq!((seen.len(), steps == 1), (len, is_one_step));
    }
}

#[test]
fn an_emptied_set_gives_its_memory_back() {
    let mut set = numbered(SortedSet::default(), 5_000);
    assert!(set.heap_bytes() > 5_000 * 32);
    assert!(set.clone().into_debris().count() > 2);
    set.remove_range(0..usize::MAX);
    assert_eq!(set.heap_bytes(), SortedSet::large().heap_bytes());
}

#[test]
fn random_members_are_evenly_spread() {
    const LEN: usize = 24;
    const DRAWS: usize = 400 * LEN;
    fastrand::seed(1);
    let assert_even = |draws: Vec<Entry>| {
        let mut tally = [0; LEN];
        draws.iter().for_each(|(_, score)| tally[*score as usize] += 1);
        assert!(tally.iter().all(|times| (280..520).contains(times)), "{tally:?}");
    };
    for set in both_encodings() {
        assert!(set.random().is_none() && set.random_with_repeats().next().is_none());
        let set = numbered(set, LEN);
        assert_even((0..DRAWS).filter_map(|_| set.random()).collect());
        assert_even(set.random_with_repeats().take(DRAWS).collect());
        for count in [2, 16, usize::MAX] {
            let mut draws = Vec::new();
            while draws.len() < DRAWS {
                let mut subset = BTreeSet::new();
                set.random_distinct(count).for_each(|entry| {
                    assert!(subset.insert(entry.1 as usize));
                    draws.push(entry);
                });
                assert_eq!(subset.len(), count.min(LEN));
            }
            assert_even(draws);
        }
    }
}
