//! Streams. The second layout added the counters behind a group's lag, and the third the time at
//! which a consumer was last active.

use std::collections::BTreeMap;

use super::listpack;
use crate::persist::rdb::Cause;
use crate::persist::rdb::format::Layout;
use crate::persist::rdb::input::{Cursor, Input, Result};
use crate::value::Stream;
use crate::value::stream::{Counters, GroupMut, Progress, StreamId};

/// The delivery time and count of each pending entry that no consumer has yet claimed as its own.
type Unowned = BTreeMap<StreamId, (i64, u64)>;

pub fn read(layout: Layout, input: &mut Cursor) -> Result<Stream> {
    let mut nodes = Vec::new();
    for _ in 0..input.length()? {
        let base = <[u8; 16]>::try_from(&*input.string()?)
            .map_err(|_| Cause::Damaged("a stream node's id is not of 16 bytes"))?;
        nodes.push((raw_id(base), listpack(input)?));
    }
    let mut stream = Stream::from_nodes(nodes, counters(layout, input)?).map_err(Cause::Damaged)?;
    for _ in 0..input.length()? {
        let name = input.string()?;
        let is_new = stream.create_group(&name, progress(layout, input, &stream)?);
        let group = stream.group_mut(&name).filter(|_| is_new);
        fill_group(layout, input, group.ok_or(Cause::Damaged("a consumer group comes twice"))?)?;
    }
    Ok(stream)
}

fn counters(layout: Layout, input: &mut Cursor) -> Result<Counters> {
    let (len, last_id) = (input.length()?, id(input)?);
    if layout == Layout::Stream {
        return Ok(Counters { len, last_id, max_deleted_id: StreamId::MIN, entries_added: len });
    }
    // The entries themselves tell which is first.
    let _first_id = id(input)?;
    Ok(Counters { len, last_id, max_deleted_id: id(input)?, entries_added: input.length()? })
}

fn progress(layout: Layout, input: &mut Cursor, stream: &Stream) -> Result<Progress> {
    let last_delivered = id(input)?;
    if layout == Layout::Stream {
        return Ok(stream.progress_at(last_delivered));
    }
    match input.length()? {
        u64::MAX => Ok(Progress { last_delivered, entries_read: None }),
        Stream::UNREACHABLE_COUNT.. => Err(Cause::Damaged("a group's count is out of range")),
        read => Ok(Progress { last_delivered, entries_read: Some(read) }),
    }
}

fn fill_group(layout: Layout, input: &mut Cursor, mut group: GroupMut) -> Result {
    let mut unowned = Unowned::new();
    for _ in 0..input.length()? {
        if unowned.insert(raw_id(input.array()?), (input.time()?, input.length()?)).is_some() {
            return Err(Cause::Damaged("a pending entry comes twice"));
        }
    }
    for _ in 0..input.length()? {
        let (name, seen_at) = (input.string()?, input.time()?);
        let active_at = if layout == Layout::Stream3 { input.time()? } else { seen_at };
        let active_at = Some(active_at).filter(|time| *time != -1);
        if !group.restore_consumer(&name, seen_at, active_at, owned(input, &mut unowned)?) {
            return Err(Cause::Damaged("a consumer comes twice"));
        }
    }
    if unowned.is_empty() { Ok(()) } else { Err(Cause::Damaged("a pending entry has no consumer")) }
}

fn owned(input: &mut Cursor, unowned: &mut Unowned) -> Result<Vec<(StreamId, i64, u64)>> {
    let mut owned = Vec::new();
    for _ in 0..input.length()? {
        let id = raw_id(input.array()?);
        let (delivered_at, deliveries) = unowned
            .remove(&id)
            .ok_or(Cause::Damaged("a consumer's entry is not pending, or is another's"))?;
        owned.push((id, delivered_at, deliveries));
    }
    Ok(owned)
}

fn id(input: &mut Cursor) -> Result<StreamId> {
    Ok(StreamId::new(input.length()?, input.length()?))
}

fn raw_id(bytes: [u8; 16]) -> StreamId {
    StreamId::from_rank(u128::from_be_bytes(bytes))
}
