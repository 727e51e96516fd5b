use proptest::prelude::*;

use super::*;

const GROUP: &[u8] = b"group";

/// `count` entries, of which Ann was given the first `delivered` at time 100.
fn stream_with_group(count: u64, delivered: usize) -> Stream {
    let mut stream = stream_of(count);
    assert!(stream.create_group(GROUP, Progress::default()));
    read(&mut stream, delivered);
    stream
}

fn read(stream: &mut Stream, count: usize) -> usize {
    stream.group_mut(GROUP).unwrap().reader(b"ann", 100).read_new(count, false, drop)
}

fn read_and_lag(stream: &Stream) -> (Option<u64>, Option<i64>) {
    let group = stream.group(GROUP).unwrap();
    (group.progress().entries_read, stream.lag(group))
}

fn state(pending: &Pending) -> (&[u8], i64, u64) {
    (pending.consumer(), pending.delivered_at, pending.deliveries)
}

#[test]
fn lag_is_unknown_while_a_deletion_lies_ahead() {
    let mut stream = stream_with_group(6, 0);
    assert_eq!(read_and_lag(&stream), (None, Some(6)));
    read(&mut stream, 2);
    assert_eq!(read_and_lag(&stream), (Some(2), Some(4)));
    stream.delete(id(4));
    assert_eq!(read_and_lag(&stream), (Some(2), None));
    read(&mut stream, 2);
    assert_eq!(read_and_lag(&stream), (None, None));
    assert_eq!(read(&mut stream, 9), 1);
    assert_eq!(read_and_lag(&stream), (Some(6), Some(0)));
}

#[test]
fn a_consumer_is_active_only_when_it_takes_on_an_entry() {
    let mut stream = stream_with_group(3, 1);
    let mut group = stream.group_mut(GROUP).unwrap();
    assert!(!group.create_consumer(b"ann", 150));
    assert_eq!(group.reader(b"ann", 200).read_new(1, true, drop), 1);
    assert!(group.create_consumer(b"bob", 300));
    let times = group.consumers().map(|(_, consumer)| (consumer.seen_at, consumer.active_at));
    assert_eq!(times.collect::<Vec<_>>(), [(200, Some(100)), (300, None)]);
    assert_eq!(group.pending_count(), 1);
    assert_eq!([2, 3].map(|to| group.raise_last_delivered(id(to))), [false, true]);
}

#[test]
fn history_shows_a_deleted_entry_without_fields() {
    let mut stream = stream_with_group(4, 4);
    stream.delete(id(2));
    let (mut group, mut seen) = (stream.group_mut(GROUP).unwrap(), Vec::new());
    group
        .reader(b"ann", 200)
        .read_pending(id(1), 2, |id, fields| seen.push((id, fields.is_some())));
    assert_eq!(seen, [(id(2), false), (id(3), true)]);
    assert_eq!([2, 3, 4].map(|number| group.pending(id(number)).unwrap().deliveries), [1, 2, 1]);
}

#[test]
fn a_claim_follows_its_terms() {
    let plain = Claim::default();
    for (number, terms, expected) in [
        (1, Claim { min_idle: 51, ..plain }, None),
        (1, Claim { min_idle: 50, ..plain }, Some((150, 2))),
        (1, Claim { just_id: true, delivered_at: Some(7), ..plain }, Some((7, 1))),
        (1, Claim { deliveries: Some(9), delivered_at: Some(151), ..plain }, Some((150, 9))),
        (2, plain, None),
        (2, Claim { force: true, min_idle: 999, ..plain }, Some((150, 2))),
        (3, Claim { force: true, ..plain }, None),
    ] {
        let mut stream = stream_with_group(2, 1);
        let mut group = stream.group_mut(GROUP).unwrap();
        let claimed = group.reader(b"bob", 150).claim(id(number), terms).is_some();
        let held = group.pending(id(number)).filter(|_| claimed).map(state);
        assert_eq!(held, expected.map(|(time, count)| (&b"bob"[..], time, count)), "{terms:?}");
    }
}

#[test]
fn an_automatic_claim_stops_at_its_count_or_its_attempts() {
    let mut stream = stream_with_group(30, 30);
    stream.delete(id(2));
    let mut group = stream.group_mut(GROUP).unwrap();
    let (mut reader, mut taken) = (group.reader(b"bob", 150), Vec::new());
    let next = reader.auto_claim(StreamId::MIN, 3, Claim::default(), |claimed| {
        taken.push(matches!(claimed, Claimed::Taken(..)));
    });
    assert_eq!((next, taken), (id(4), vec![true, false, true]));
    let patient = Claim { min_idle: 1000, ..Claim::default() };
    assert_eq!(reader.auto_claim(next, 2, patient, drop), id(24));
    assert_eq!(reader.auto_claim(id(24), usize::MAX, patient, drop), StreamId::MIN);
    assert_eq!(group.pending_count(), 29);
}

#[test]
fn a_destroyed_group_is_freed_in_steps() {
    let mut stream = stream_with_group(1000, 1000);
    assert!(!stream.create_group(GROUP, Progress::default()));
    assert!(stream.destroy_group(GROUP).unwrap().count() > 4);
    assert!(stream.destroy_group(GROUP).is_none());
    assert_eq!(stream.heap_bytes(), stream_of(1000).heap_bytes());
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(60))]

    #[test]
    fn each_pending_entry_has_one_owner(
        steps in prop::collection::vec((0..8, 1..40u64, b'a'..b'd'), 0..80),
    ) {
        let (mut stream, mut owners) = (stream_with_group(40, 0), BTreeMap::new());
        for (action, number, owner) in steps {
            let (mut group, name, chosen) = (stream.group_mut(GROUP).unwrap(), [owner], id(number));
            match action {
                0..=2 => {
                    let record = |entry: Entry| _ = owners.insert(entry.id, owner);
                    group.reader(&name, 0).read_new(number as usize / 3, false, record);
                }
                3 => prop_assert_eq!(group.acknowledge(chosen), owners.remove(&chosen).is_some()),
                4 | 5 => {
                    let claimed = group.reader(&name, 0).claim(chosen, Claim::default()).is_some();
                    let held = owners.get_mut(&chosen).map(|held| *held = owner);
                    prop_assert_eq!(claimed, held.is_some());
                }
                6 => {
                    let owned = owners.extract_if(.., |_, held| *held == owner).count();
                    prop_assert_eq!(group.delete_consumer(&name).unwrap_or(0), owned);
                }
                _ => group.set_progress(Progress { last_delivered: chosen, entries_read: None }),
            }
            let expected = owners.iter().filter(|(held, _)| (chosen..=id(30)).contains(held));
            let expected = expected.map(|(id, owner)| (*id, *owner));
            let listed = |(id, pending): (StreamId, &Pending)| (id, pending.consumer()[0]);
            prop_assert!(group.pending_range(chosen, id(30)).map(listed).eq(expected.clone()));
            let own = expected.filter(|(_, held)| *held == owner);
            prop_assert!(group.pending_range_of(&name, chosen, id(30)).map(listed).eq(own));
            drop(group);
            verify(&stream);
        }
    }
}
