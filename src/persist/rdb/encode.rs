//! Writing a value in the layouts of version 10.

use std::io::{Result, Write};

use super::format::{Layout, container};
use super::output::Output;
use crate::collections::int_set::IntSet;
use crate::collections::packed_list::{Item, PackedList};
use crate::keyspace::Entry;
use crate::value::stream::{Group, StreamId};
use crate::value::{Hash, List, Set, SortedSet, Stream, Value};

/// Redis and Valkey 9.1 give a listpack's string of one of these lengths trailers of different
/// widths, and neither reads the other's. So a value that has one is written without listpacks,
/// unless it is a stream, which has no other layout.
const DISPUTED_LENGTHS: [usize; 3] = [16_378, 2_097_146, 268_435_450];

#[inline]
pub fn layout(entry: &Entry) -> Layout {
    match entry.value() {
        None | Some(Value::String(_)) => Layout::String,
        Some(Value::List(list)) if has_portable_chunks(list) => Layout::Quicklist2,
        Some(Value::List(_)) => Layout::List,
        Some(Value::Hash(hash)) if hash.as_packed().is_some_and(|list| is_portable(&list)) => {
            Layout::HashListpack
        }
        Some(Value::Hash(_)) => Layout::Hash,
        Some(Value::Set(set)) if set.is_int_set() => Layout::IntSet,
        Some(Value::Set(_)) => Layout::Set,
        Some(Value::SortedSet(set)) if set.as_packed().is_some_and(is_portable) => {
            Layout::SortedSetListpack
        }
        Some(Value::SortedSet(_)) => Layout::SortedSet,
        Some(Value::Stream(_)) => Layout::Stream2,
    }
}

/// `layout` is what [`layout`] gave for `entry`.
#[inline]
pub fn value(output: &mut Output<impl Write>, entry: &Entry, layout: Layout) -> Result<()> {
    match entry.value() {
        None | Some(Value::String(_)) => output.string(entry.string().unwrap_or_default()),
        Some(Value::List(value)) => list(output, value, layout),
        Some(Value::Hash(value)) => hash(output, value, layout),
        Some(Value::Set(value)) => set(output, value),
        Some(Value::SortedSet(value)) => sorted_set(output, value, layout),
        Some(Value::Stream(value)) => stream(output, value),
    }
}

fn has_portable_chunks(list: &List) -> bool {
    list.chunk_sizes().all(|size| size < DISPUTED_LENGTHS[0])
        || list.chunks().all(|chunk| is_portable(&chunk))
}

fn is_portable(list: &PackedList) -> bool {
    let is_disputed =
        |item| matches!(item, Item::Bytes(bytes) if DISPUTED_LENGTHS.contains(&bytes.len()));
    list.byte_size() < DISPUTED_LENGTHS[0] || !list.iter().any(is_disputed)
}

fn list(output: &mut Output<impl Write>, list: &List, layout: Layout) -> Result<()> {
    if layout == Layout::List {
        output.count(list.len());
        return list
            .chunks()
            .try_for_each(|chunk| chunk.iter().try_for_each(|it| output.string(it)));
    }
    output.count(list.chunk_count());
    list.chunks().try_for_each(|chunk| {
        output.length(container::LISTPACK);
        output.string(chunk.as_bytes())
    })
}

fn hash(output: &mut Output<impl Write>, hash: &Hash, layout: Layout) -> Result<()> {
    if let (Some(packed), Layout::HashListpack) = (hash.as_packed(), layout) {
        return output.string(packed.as_bytes());
    }
    output.count(hash.len());
    hash.iter().try_for_each(|(field, value)| {
        output.string(field)?;
        output.string(value)
    })
}

fn set(output: &mut Output<impl Write>, set: &Set) -> Result<()> {
    if let Some(integers) = set.as_integers() {
        return int_set(output, integers);
    }
    output.count(set.len());
    set.iter().try_for_each(|member| output.string(member))
}

fn int_set(output: &mut Output<impl Write>, set: &IntSet) -> Result<()> {
    output.count(2 * size_of::<u32>() + set.members().len());
    output.array((set.width() as u32).to_le_bytes());
    output.array((set.len() as u32).to_le_bytes());
    output.bytes(set.members())
}

fn sorted_set(output: &mut Output<impl Write>, set: &SortedSet, layout: Layout) -> Result<()> {
    if let (Some(packed), Layout::SortedSetListpack) = (set.as_packed(), layout) {
        return output.string(packed.as_bytes());
    }
    output.count(set.len());
    // From the top, which is the order that Redis's skip list takes in fastest.
    set.iter().rev().try_for_each(|(member, score)| {
        output.string(member)?;
        output.bytes(&score.to_le_bytes())
    })
}

fn stream(output: &mut Output<impl Write>, stream: &Stream) -> Result<()> {
    output.count(stream.nodes().len());
    for (base, node) in stream.nodes() {
        output.string(&raw_id(base)[..])?;
        output.string(node.as_bytes())?;
    }
    output.count(stream.len());
    for edge in [stream.last_id(), stream.first_id(), stream.max_deleted_id()] {
        id(output, edge);
    }
    output.length(stream.entries_added());
    output.count(stream.groups().len());
    stream.groups().try_for_each(|(name, state)| {
        output.string(name)?;
        group(output, state)
    })
}

fn group(output: &mut Output<impl Write>, group: &Group) -> Result<()> {
    id(output, group.progress().last_delivered);
    output.length(group.progress().entries_read.unwrap_or(u64::MAX));
    output.count(group.pending_count());
    for (id, pending) in group.pending_range(StreamId::MIN, StreamId::MAX) {
        output.bytes(&raw_id(id))?;
        output.array(pending.delivered_at.to_le_bytes());
        output.length(pending.deliveries);
    }
    output.count(group.consumers().len());
    group.consumers().try_for_each(|(name, consumer)| {
        output.string(name)?;
        output.array(consumer.seen_at.to_le_bytes());
        output.count(consumer.pending_count());
        consumer.pending_ids(StreamId::MIN).try_for_each(|id| output.bytes(&raw_id(id)))
    })
}

fn id(output: &mut Output<impl Write>, id: StreamId) {
    output.length(id.milliseconds);
    output.length(id.sequence);
}

fn raw_id(id: StreamId) -> [u8; 16] {
    id.rank().to_be_bytes()
}
