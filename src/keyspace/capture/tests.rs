//! A snapshot holds the contents at its cut, whatever is written during its walk.

use std::ops::Range;
use std::task::Waker;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::base::clock::Timestamp;
use crate::base::shard_set::ShardId;
use crate::config::Settings;
use crate::keyspace::{Expiry, Shards};
use crate::value::RawString;

const DATABASES: u16 = 3;
/// Enough for several segments on each shard.
const KEYS: usize = 5000;
/// Writes go to these, so that they often meet.
const HOT_KEYS: Range<usize> = 0..8;
/// Kept in the entry, copied, and shared.
const LENGTHS: [usize; 4] = [3, 40, 2000, 2 * SHARED_BYTES];
const FAR_FUTURE: i64 = 1 << 60;

type Row = (u16, Vec<u8>, Vec<u8>, Option<Timestamp>);

#[derive(Clone, Debug)]
enum Step {
    Set {
        key: usize,
        len: usize,
        byte: u8,
    },
    Append(usize),
    SetDeadline(usize, Option<i64>),
    Move {
        key: usize,
        new_key: usize,
        database: u16,
    },
    Delete(usize),
    /// Deletes nine keys in ten, which merges segments.
    Thin,
    Fill,
    Flush,
    Swap(u16),
    Walk {
        shard: usize,
    },
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(12))]

    #[test]
    fn two_snapshots_in_a_row_hold_the_contents_at_their_cuts(
        shards in 1..=2usize,
        rounds in vec(vec((0..DATABASES, step()), 0..60), 2),
    ) {
        let mut keyspace = filled(shards);
        for steps in rounds {
            let mut expected: Vec<_> =
                keyspace.all_keys().map(|(database, entry, _)| row(database, entry)).collect();
            let snapshot = keyspace.begin_snapshot();
            for (database, step) in steps {
                keyspace.select(DatabaseId(database));
                apply(&mut keyspace, step);
            }
            let mut saved = finish(&mut keyspace, &snapshot);
            expected.sort_unstable();
            saved.sort_unstable();
            prop_assert!(saved == expected, "{} keys for {}", saved.len(), expected.len());
        }
    }
}

fn step() -> impl Strategy<Value = Step> {
    let len = proptest::sample::select(&LENGTHS[..]);
    prop_oneof![
        6 => (HOT_KEYS, len, any::<u8>()).prop_map(|(key, len, byte)| Step::Set { key, len, byte }),
        6 => HOT_KEYS.prop_map(Step::Append),
        4 => (HOT_KEYS, proptest::option::of(0..9i64))
            .prop_map(|(key, delay)| Step::SetDeadline(key, delay)),
        6 => (HOT_KEYS, HOT_KEYS, 0..DATABASES)
            .prop_map(|(key, new_key, database)| Step::Move { key, new_key, database }),
        2 => HOT_KEYS.prop_map(Step::Delete),
        2 => Just(Step::Thin),
        1 => Just(Step::Fill),
        1 => Just(Step::Flush),
        2 => (0..DATABASES).prop_map(Step::Swap),
        10 => (0..2usize).prop_map(|shard| Step::Walk { shard }),
    ]
}

fn filled(shards: usize) -> Keyspace {
    let cores: Arc<[Waker]> = vec![Waker::noop().clone(); shards].into();
    let shards = Arc::new(Shards::new(Settings::default(), &cores));
    let mut keyspace = Keyspace::new(Arc::clone(&shards), ShardId::new(0));
    assert!(keyspace.acquire(shards.all()));
    apply(&mut keyspace, Step::Fill);
    for database in 0..DATABASES {
        keyspace.select(DatabaseId(database));
        for (key, len) in HOT_KEYS.zip(LENGTHS.into_iter().cycle()) {
            apply(&mut keyspace, Step::Set { key, len, byte: database as u8 });
        }
    }
    keyspace
}

fn apply(keyspace: &mut Keyspace, step: Step) {
    let selected = keyspace.database();
    match step {
        Step::Set { key, len, byte } => {
            keyspace.set_string(&name(key), &vec![byte; len], Expiry::Default, "set")
        }
        Step::Append(key) => {
            let key = name(key);
            let mut string = keyspace.write_or_create::<RawString>(&key).unwrap();
            string.change("append", |string| string.push(b'+'));
        }
        Step::SetDeadline(key, delay) => {
            keyspace.set_deadline(&name(key), delay.map(|delay| Timestamp(FAR_FUTURE + delay)));
        }
        Step::Move { key, new_key, database } => {
            if let Some(entry) = keyspace.take(&name(key), "move_from") {
                keyspace.select(DatabaseId(database));
                keyspace.put(&name(new_key), entry, "move_to");
            }
        }
        Step::Delete(key) => _ = keyspace.delete(&name(key)),
        Step::Thin => (KEYS / 10..KEYS).for_each(|key| apply(keyspace, Step::Delete(key))),
        Step::Fill => (HOT_KEYS.end..KEYS)
            .for_each(|key| apply(keyspace, Step::Set { key, len: 3, byte: selected.0 as u8 })),
        Step::Flush => keyspace.flush([selected]),
        Step::Swap(other) => keyspace.swap(selected, DatabaseId(other)),
        Step::Walk { shard } => _ = keyspace.held.get_mut(shard).map(|shard| shard.walk_step()),
    }
}

fn finish(keyspace: &mut Keyspace, snapshot: &Snapshot) -> Vec<Row> {
    let mut rows = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            snapshot.drain(|database, entry, _| {
                rows.push(row(database, entry));
                Ok::<_, ()>(())
            })
        });
        while keyspace.is_capturing() {
            keyspace.held.iter_mut().for_each(|shard| _ = shard.walk(&Budget::slice()));
            std::thread::yield_now();
        }
    });
    rows
}

fn row(database: DatabaseId, entry: &Entry) -> Row {
    (database.0, entry.key().into(), entry.string().unwrap().into(), entry.deadline())
}

fn name(key: usize) -> Vec<u8> {
    key.to_string().into_bytes()
}
