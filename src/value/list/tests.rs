use proptest::prelude::*;

use super::*;

fn numbers(count: usize, limits: ListLimits) -> List {
    let mut list = List::default();
    (0..count).for_each(|number| list.push(End::Back, number.to_string().as_bytes(), limits));
    list
}

fn chunk_lengths(list: &List) -> Vec<usize> {
    list.chunks().map(|chunk| chunk.len()).collect()
}

#[test]
fn a_count_limit_converts_above_it_and_back_at_half() {
    let limits = ListLimits::new(6);
    let mut list = numbers(6, limits);
    assert_eq!(list.encoding(), "listpack");
    list.push(End::Back, b"seventh", limits);
    assert_eq!((list.encoding(), chunk_lengths(&list)), ("quicklist", vec![6, 1]));
    list.pop_many(End::Back, 3, limits, |_| ());
    assert_eq!(list.encoding(), "quicklist");
    assert_eq!(list.pop(End::Front, limits, |item| item.integer()), Some(Some(0)));
    assert_eq!(list.encoding(), "listpack");
}

#[test]
fn a_size_limit_counts_the_text_being_added() {
    for (setting, bytes) in [(-1, 4096), (-2, 8192), (-5, 65_536), (i64::MIN, 65_536), (9, 8192)] {
        for (length, encoding) in [(bytes - 7, "listpack"), (bytes - 6, "quicklist")] {
            let mut list = List::default();
            list.push(End::Front, &vec![b'x'; length], ListLimits::new(setting));
            assert_eq!(list.encoding(), encoding, "{setting}");
        }
    }
}

#[test]
fn a_flood_of_empty_members_does_not_make_one_huge_chunk() {
    let mut list = List::default();
    list.push_many(End::Back, std::iter::repeat_n(&b""[..], 70_000), ListLimits::default());
    assert!(list.chunks().all(|chunk| chunk.byte_size() <= 8192));
}

#[test]
fn an_oversized_member_gets_its_own_chunk() {
    let (limits, large) = (ListLimits::default(), vec![b'x'; 9000]);
    let mut list = numbers(10, limits);
    assert!(list.insert(Side::After, b"2", &large, limits));
    assert!(list.set(8, &large, limits));
    assert_eq!(chunk_lengths(&list), [3, 1, 4, 1, 2]);
    assert_eq!(list.remove(End::Back, &large, usize::MAX, limits), 2);
    assert_eq!((list.encoding(), list.len()), ("listpack", 9));
}

#[test]
fn sparse_neighbours_merge() {
    let limits = ListLimits::new(4);
    let mut list = List::default();
    for _ in 0..12 {
        list.push_many(End::Back, [&b"kept"[..], b"x", b"x", b"x"].into_iter(), limits);
    }
    assert_eq!(list.remove(End::Front, b"x", usize::MAX, limits), 36);
    assert_eq!(chunk_lengths(&list), [4, 4, 4]);
}

#[test]
fn a_long_list_is_freed_in_steps() {
    assert!(numbers(2000, ListLimits::new(2)).into_debris().count() >= 4);
}

#[test]
fn only_a_large_cut_is_left_to_be_freed_in_steps() {
    let (limits, mut list) = (ListLimits::default(), List::default());
    list.push_many(End::Back, std::iter::repeat_n(&[b'x'; 1000][..], 2000), limits);
    assert!(list.trim(20..1980, limits).is_none());
    assert!(list.trim(900..903, limits).is_some_and(|debris| debris.count() > 10));
    assert_eq!(list.len(), 3);
    assert!(list.heap_bytes() < 20_000);
}

#[test]
fn compression_saves_memory_that_reads_do_not_take_back() {
    let filled = |depth| {
        let (limits, mut list) = (ListLimits::default().with_depth(depth), List::default());
        list.push_many(End::Back, std::iter::repeat_n(&[b'x'; 100][..], 5000), limits);
        list
    };
    let (plain, list) = (filled(0), filled(1));
    let bytes = list.heap_bytes();
    assert!(bytes < plain.heap_bytes() / 10);
    assert_eq!(read(list.outermost(End::Back, usize::MAX)), vec![[b'x'; 100]; 5000]);
    assert_eq!((list.find(b"y"), list.heap_bytes()), (None, bytes));
    assert_eq!(filled(i32::MAX as u32).heap_bytes(), plain.heap_bytes());
}

fn read(items: Items) -> Vec<Vec<u8>> {
    let (len, mut members) = (items.len(), Vec::new());
    items.for_each(|item| members.push(item.to_vec()));
    assert_eq!(members.len(), len);
    members
}

fn member() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        8 => prop::sample::select(&["a", "b", "7", "-300", ""][..]).prop_map(Vec::from),
        3 => Just(vec![b'm'; 1500]),
        1 => Just(vec![b'l'; 9000]),
        1 => Just((0..=255).collect()),
    ]
}

/// Does one step to both, where the model is in the order seen from `end`.
fn apply(list: &mut List, model: &mut Vec<Vec<u8>>, step: &Step, limits: ListLimits) {
    let Step { action, end, choice, ref member, ref other } = *step;
    let mirror = |model: &mut Vec<Vec<u8>>| model[..].reverse();
    let (index, few) = (choice % (model.len() + 2), choice % 5);
    let mirrored = end == End::Back && action < 7;
    if mirrored {
        mirror(model);
    }
    match action {
        3 if !model.is_empty() => {
            let member = model.remove(0);
            let other_end = if end == End::Front { End::Back } else { End::Front };
            list.rotate(end, other_end, &member, limits);
            model.push(member);
        }
        0..=3 => {
            let members = [&member[..], other].into_iter().cycle().take(few + 1);
            list.push_many(end, members.clone(), limits);
            members.for_each(|member| model.insert(0, member.to_vec()));
        }
        4 => {
            let expected = (!model.is_empty()).then(|| model.remove(0));
            assert_eq!(list.pop(end, limits, |item| item.to_vec()), expected);
        }
        5 => {
            let mut popped = Vec::new();
            list.pop_many(end, few, limits, |item| popped.push(item.to_vec()));
            assert!(popped.into_iter().eq(model.drain(..few.min(model.len()))));
        }
        6 => {
            let limit = if few == 0 { usize::MAX } else { few };
            let removed = model.extract_if(.., |held| held == member).take(limit).count();
            assert_eq!(list.remove(end, member, limit, limits), removed);
        }
        7 | 8 => {
            let replaced = model.get_mut(index).map(|held| held.clone_from(member));
            assert_eq!(list.set(index, member, limits), replaced.is_some());
        }
        9..=11 => {
            let side = if end == End::Front { Side::Before } else { Side::After };
            let found = model.iter().position(|held| held == other);
            assert_eq!(list.insert(side, other, member, limits), found.is_some());
            if let Some(found) = found {
                model.insert(found + usize::from(side == Side::After), member.clone());
            }
        }
        12 => {
            list.trim(few..2 * index, limits);
            model.truncate(2 * index);
            model.drain(..few.min(model.len()));
        }
        _ => *list = list.clone(),
    }
    if mirrored {
        mirror(model);
    }
}

fn check(list: &List, model: &[Vec<u8>], choice: usize) {
    if let Encoding::Chunked(chunked) = &list.0 {
        chunked.verify();
    }
    assert_eq!((list.len(), list.chunk_count()), (model.len(), list.chunks().count()));
    assert!(list.chunk_sizes().eq(list.chunks().map(|chunk| chunk.byte_size())));
    assert_eq!(read(list.outermost(End::Front, usize::MAX)), model);
    let (start, end) = (choice % (model.len() + 2), choice / 7 % (model.len() + 2));
    let expected = model.iter().take(end).skip(start);
    assert!(read(list.range(start..end, End::Back)).iter().eq(expected.clone().rev()));
    assert!(read(list.range(start..end, End::Front)).iter().eq(expected));
    assert_eq!(list.get(start, |item| item.to_vec()).as_ref(), model.get(start));
}

/// Runs `steps` with limits that do not change, under which every chunk has a known form.
fn run(steps: &[Step], limits: ListLimits) {
    let (mut list, mut model) = (List::default(), Vec::new());
    for step in steps {
        apply(&mut list, &mut model, step, limits);
        check(&list, &model, step.choice);
        if let Encoding::Chunked(chunked) = &list.0 {
            chunked.verify_depth(limits);
        }
        // Encodings add a few bytes to the text that the limit is checked against.
        let fits = |chunk: &PackedList| limits.allow(chunk.len(), chunk.byte_size() - 7);
        assert!(list.chunks().all(|chunk| chunk.len() == 1 || fits(&chunk)));
    }
}

#[derive(Debug)]
struct Step {
    action: u8,
    end: End,
    choice: usize,
    member: Vec<u8>,
    other: Vec<u8>,
}

fn step() -> impl Strategy<Value = Step> {
    let end = prop::sample::select(&[End::Front, End::Back][..]);
    (0..14u8, end, any::<usize>(), member(), member()).prop_map(
        |(action, end, choice, member, other)| Step { action, end, choice, member, other },
    )
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(100))]

    #[test]
    fn it_behaves_as_a_vector(setting in -2..6i64, steps in prop::collection::vec(step(), 0..150)) {
        run(&steps, ListLimits::new(setting));
    }
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(30))]

    #[test]
    fn just_the_deep_chunks_are_compressed(
        setting in -2..6i64,
        steps in prop::collection::vec(step(), 0..120),
    ) {
        for depth in [1, 2] {
            run(&steps, ListLimits::new(setting).with_depth(depth));
        }
    }

    #[test]
    fn the_depth_may_change_at_any_time(
        setting in -2..6i64,
        steps in prop::collection::vec((step(), 0..3u32), 0..120),
    ) {
        let (mut list, mut model) = (List::default(), Vec::new());
        for (step, depth) in &steps {
            apply(&mut list, &mut model, step, ListLimits::new(setting).with_depth(*depth));
            check(&list, &model, step.choice);
        }
    }
}
