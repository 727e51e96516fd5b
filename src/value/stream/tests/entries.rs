use proptest::prelude::*;

use super::*;
use crate::collections::packed_list::Item;

#[test]
fn a_node_has_the_layout_of_redis() {
    let mut stream = Stream::default();
    let mut add = |id, name: &[u8], value: &[u8]| {
        stream.add(NewId::Exact(id), [(name, value)], StreamLimits::default()).unwrap()
    };
    add(StreamId::new(5, 3), b"a", b"x");
    let second = add(StreamId::new(7, 1), b"b", b"y");
    stream.delete(second);
    let (base, node) = stream.nodes().next().unwrap();
    let expected = "1 1 1 a 0  2 0 0 x 4  1 2 -2 1 b y 6".split_whitespace();
    assert_eq!(base, StreamId::new(5, 3));
    assert!(node.iter().eq(expected.map(|word| Item::Bytes(word.as_bytes()))), "{node:?}");
}

#[test]
fn new_ids_always_rise() {
    let mut stream = Stream::default();
    let mut add = |id| stream.add(id, FIELD, SMALL_NODES);
    assert_eq!(add(NewId::Exact(StreamId::MIN)), Err(AddError::Zero));
    assert_eq!(add(NewId::Within(0)), Ok(StreamId::new(0, 1)));
    assert_eq!(add(NewId::Within(9)), Ok(id(9)));
    assert_eq!(add(NewId::Clock(3)), Ok(StreamId::new(9, 1)));
    assert_eq!(add(NewId::Within(8)), Err(AddError::NotIncreasing));
    assert_eq!(add(NewId::Exact(StreamId::new(9, 1))), Err(AddError::NotIncreasing));
    add(NewId::Exact(StreamId::new(9, u64::MAX))).unwrap();
    assert_eq!(add(NewId::Within(9)), Err(AddError::NotIncreasing));
    assert_eq!(add(NewId::Clock(9)), Ok(id(10)));
    add(NewId::Exact(StreamId::MAX)).unwrap();
    assert_eq!(add(NewId::Clock(11)), Err(AddError::Exhausted));
    assert_eq!(stream.range(StreamId::MAX, StreamId::MAX).count(), 1);
    assert_eq!(stream.trim(Keep::Newest(0), Precision::Exact).0, 6);
}

#[test]
fn an_entry_past_a_gibibyte_is_refused() {
    let (mut stream, value) = (Stream::default(), vec![0; 1 << 20]);
    let fields = std::iter::repeat_n((&b"f"[..], &value[..]), 1024);
    assert_eq!(stream.add(NewId::Clock(1), fields, SMALL_NODES), Err(AddError::TooLarge));
    assert_eq!(stream.last_id(), StreamId::MIN);
}

#[test]
fn an_approximate_trim_takes_whole_nodes_within_its_limit() {
    let trim = |keep, limit| stream_of(14).trim(keep, Precision::WholeNodes { limit }).0;
    assert_eq!([0, 3, 4, 11].map(|limit| trim(Keep::Newest(1), limit)), [12, 0, 4, 8]);
    assert_eq!([4, 5, 15].map(|floor| trim(Keep::From(id(floor)), 0)), [0, 4, 14]);
    assert_eq!(StreamLimits::default().default_trim_limit(), 10_000);
}

#[test]
fn a_long_trim_leaves_its_nodes_to_be_freed_in_steps() {
    let count = 4 * 3 * DEBRIS_STEP;
    for (keep, left) in [(Keep::Newest(0), 0), (Keep::From(id(count as u64 - 5)), 6)] {
        let mut stream = stream_of(count as u64);
        assert!(stream.trim(Keep::Newest(count - 8), Precision::Exact).1.is_none());
        let (removed, debris) = stream.trim(keep, Precision::Exact);
        assert_eq!((removed, debris.unwrap().count()), (count - 8 - left, 3));
        assert_eq!(stream.after(StreamId::MIN).count(), left);
        verify(&stream);
    }
}

#[test]
fn the_last_id_cannot_contradict_the_entries() {
    let mut stream = stream_of(3);
    assert_eq!(stream.set_last_id(id(2), None, None), Err(SetIdError::BelowLastEntry));
    assert_eq!(stream.set_last_id(id(3), Some(2), None), Err(SetIdError::TooFewAdded));
    assert_eq!(stream.set_last_id(id(3), None, Some(id(4))), Err(SetIdError::BelowGivenMaxDeleted));
    stream.delete(id(3));
    assert_eq!(stream.set_last_id(id(2), None, None), Err(SetIdError::BelowMaxDeleted));
    assert_eq!(stream.set_last_id(id(8), Some(20), Some(id(1))), Ok(()));
    assert_eq!((stream.last_id(), stream.entries_added()), (id(8), 20));
    assert_eq!(stream.max_deleted_id(), id(1));
}

#[test]
fn a_long_stream_is_freed_in_steps() {
    assert_eq!(stream_of(4 * 3 * DEBRIS_STEP as u64).into_debris().count(), 3);
}

type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

fn pairs() -> impl Strategy<Value = Pairs> {
    let value = prop_oneof![Just(b"-7".to_vec()), prop::collection::vec(any::<u8>(), 0..70)];
    let name = prop::sample::select(&["a", "1"][..]).prop_map(Vec::from);
    prop::collection::vec((name, value), 1..3)
}

fn owned(entry: Entry<'_>) -> (StreamId, Pairs) {
    (entry.id, entry.fields.map(|(name, value)| (name.to_vec(), value.to_vec())).collect())
}

fn check(stream: &Stream, model: &BTreeMap<StreamId, Pairs>, start: StreamId, end: StreamId) {
    verify(stream);
    assert_eq!(stream.len(), model.len());
    assert_eq!(stream.first_id(), model.keys().next().copied().unwrap_or_default());
    let expected = model.clone().into_iter().filter(|(id, _)| (start..=end).contains(id));
    let expected: Vec<_> = expected.collect();
    assert!(stream.range(start, end).map(owned).eq(expected.iter().cloned()));
    assert!(stream.range(start, end).rev().map(owned).eq(expected.into_iter().rev()));
    let later = model.keys().copied().filter(|id| *id > start);
    assert!(stream.after(start).map(|entry| entry.id).eq(later));
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(100))]

    #[test]
    fn it_behaves_as_an_ordered_map(
        node_entries in 0..7usize,
        node_bytes in prop::sample::select(&[0, 200][..]),
        steps in prop::collection::vec((0..16, 0..64u64, 0..3u64, pairs()), 0..100),
    ) {
        let (mut stream, mut model) = (Stream::default(), BTreeMap::new());
        for (action, choice, small, pairs) in steps {
            let last = stream.last_id().milliseconds;
            let near = StreamId::new(last.saturating_sub(choice % 8), small / 2);
            let far = StreamId::new(choice % (last + 2), small / 2);
            let old_len = model.len();
            match action {
                0..=8 => {
                    let fields = pairs.iter().map(|(name, value)| (&name[..], &value[..]));
                    let limits = StreamLimits { node_entries, node_bytes };
                    let id = stream.add(NewId::Clock(last + small), fields, limits).unwrap();
                    prop_assert!(model.insert(id, pairs).is_none());
                }
                9..=12 => prop_assert_eq!(stream.delete(near), model.remove(&near).is_some()),
                13 => {
                    model = model.into_iter().rev().take(choice as usize / 2).collect();
                    let removed = stream.trim(Keep::Newest(choice as usize / 2), Precision::Exact).0;
                    prop_assert_eq!(removed, old_len - model.len());
                }
                14 => {
                    model = model.split_off(&far);
                    let removed = stream.trim(Keep::From(far), Precision::Exact).0;
                    prop_assert_eq!(removed, old_len - model.len());
                }
                _ => {
                    let top = model.keys().next_back().copied().unwrap_or(id(1));
                    let least = Some(StreamId::new(0, 1));
                    stream.set_last_id(stream.last_id().max(top), None, least).unwrap();
                    stream.set_last_id(top, None, None).unwrap();
                    stream = stream.clone();
                }
            }
            check(&stream, &model, far, near);
        }
        check(&stream, &model, StreamId::MIN, StreamId::MAX);
    }
}
