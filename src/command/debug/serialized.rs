//! How many bytes a value takes in Redis's snapshot format, without compression.

use crate::collections::packed_list::{Item, PackedList};
use crate::keyspace::Entry;
use crate::value::stream::{Group, StreamId};
use crate::value::{Set, Stream, Value};

/// A score or a time.
const WORD: usize = 8;
const STREAM_ID: usize = 2 * WORD;

pub fn serialized_length(entry: &Entry) -> usize {
    let is_packed = entry.encoding() == "listpack";
    match entry.value() {
        None | Some(Value::String(_)) => string(Item::Bytes(entry.string().unwrap_or_default())),
        // Each chunk comes after a byte for its kind.
        Some(Value::List(list)) => counted(list.chunk_sizes().map(|size| 1 + blob(size))),
        Some(Value::Hash(hash)) if is_packed => packed(hash.iter().flat_map(<[Item; 2]>::from)),
        Some(Value::Hash(hash)) => {
            counted(hash.iter().map(|(field, value)| string(field) + string(value)))
        }
        Some(Value::Set(set)) if set.is_int_set() => int_set(set),
        Some(Value::Set(set)) if is_packed => packed(set.iter()),
        Some(Value::Set(set)) => counted(set.iter().map(string)),
        Some(Value::SortedSet(set)) => match set.as_packed() {
            Some(list) => blob(list.byte_size()),
            None => counted(set.iter().map(|(member, _)| string(member) + WORD)),
        },
        Some(Value::Stream(value)) => stream(value),
    }
}

fn int_set(set: &Set) -> usize {
    let width = |member: Item| match member.integer().unwrap_or_default() {
        -0x8000..0x8000 => 2,
        -0x8000_0000..0x8000_0000 => 4,
        _ => 8,
    };
    blob(WORD + set.len() * set.iter().map(width).max().unwrap_or_default())
}

fn stream(stream: &Stream) -> usize {
    let ids = [stream.last_id(), stream.first_id(), stream.max_deleted_id()];
    counted(stream.nodes().map(|(_, node)| blob(STREAM_ID) + blob(node.byte_size())))
        + number(stream.len() as u64)
        + ids.into_iter().map(id).sum::<usize>()
        + number(stream.entries_added())
        + counted(stream.groups().map(|(name, state)| string(Item::Bytes(name)) + group(state)))
}

fn group(group: &Group) -> usize {
    let progress = group.progress();
    let pending = group.pending_range(StreamId::MIN, StreamId::MAX);
    let consumers = group.consumers().map(|(name, consumer)| {
        let pending = consumer.pending_count();
        string(Item::Bytes(name)) + 2 * WORD + number(pending as u64) + pending * STREAM_ID
    });
    id(progress.last_delivered)
        + number(progress.entries_read.unwrap_or(u64::MAX))
        + counted(pending.map(|(_, pending)| STREAM_ID + WORD + number(pending.deliveries)))
        + counted(consumers)
}

fn id(id: StreamId) -> usize {
    number(id.milliseconds) + number(id.sequence)
}

fn packed<'a>(items: impl Iterator<Item = Item<'a>>) -> usize {
    blob(PackedList::EMPTY_BYTES + items.map(PackedList::encoded_size).sum::<usize>())
}

/// A count, and then that many parts of these sizes.
fn counted(sizes: impl Iterator<Item = usize>) -> usize {
    let (count, bytes) = sizes.fold((0, 0), |(count, bytes), size| (count + 1, bytes + size));
    number(count) + bytes
}

fn string(item: Item) -> usize {
    match item.integer() {
        Some(-0x80..0x80) => 2,
        Some(-0x8000..0x8000) => 3,
        Some(-0x8000_0000..0x8000_0000) => 5,
        _ => blob(item.text().len()),
    }
}

fn blob(bytes: usize) -> usize {
    number(bytes as u64) + bytes
}

fn number(number: u64) -> usize {
    match number {
        0..0x40 => 1,
        0x40..0x4000 => 2,
        0x4000..=0xffff_ffff => 5,
        _ => 9,
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, on_any_shards};

    #[test]
    fn lengths_are_those_that_redis_reports() {
        let long = "x".repeat(65);
        on_any_shards(|client| {
            for (request, length) in [
                ("SET a hello", 6),
                ("SET a 300", 3),
                ("RPUSH a a b", 16),
                ("HSET a f 1", 13),
                (&format!("HSET a f {long}"), 70),
                ("SADD a 1 70000", 17),
                ("SADD a x", 11),
                (&format!("SADD a {long}"), 68),
                ("ZADD a 1 x", 13),
                (&format!("ZADD a 1 {long}"), 76),
                ("XGROUP CREATE a g 0 MKSTREAM", 25),
            ] {
                client.send(&["DEL a", request, "DEBUG OBJECT a"]);
                let Some(Answer::Status(text)) = client.replies().pop() else {
                    panic!("{request}")
                };
                assert!(
                    text.contains(&format!(" serializedlength:{length} ")),
                    "{request}: {text}"
                );
            }
        });
    }
}
