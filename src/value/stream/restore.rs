//! Putting a stream together from stored parts, none of which is trusted.

use super::log::Log;
use super::node::Node;
use super::record::{DELETED, SHARED_NAMES};
use super::{Stream, StreamId};
use crate::collections::packed_list::{Item, Iter, PackedList};

/// What is wrong with the parts.
pub type Flaw = &'static str;

/// What a stream records beside its entries.
pub struct Counters {
    pub len: u64,
    pub last_id: StreamId,
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
}

impl Stream {
    /// No count of entries gets here: XSETID stops at 2^63, and each one more takes an XADD.
    pub const UNREACHABLE_COUNT: u64 = 3 << 62;

    /// A stream without groups, from what [`Stream::nodes`] gave.
    pub fn from_nodes(
        lists: Vec<(StreamId, PackedList)>,
        counters: Counters,
    ) -> Result<Stream, Flaw> {
        let Counters { len, last_id, max_deleted_id, entries_added } = counters;
        let mut nodes = Vec::with_capacity(lists.len());
        for (base, list) in lists {
            let live = count_live(&list).ok_or("a stream node is malformed")?;
            nodes.push((base, Node::from_list(list, live)));
        }
        // Before Redis 7.2, XSETID could go back past deleted entries, and left them in place.
        if !is_ordered(&nodes, last_id) {
            nodes = nodes.iter().filter_map(|(base, node)| node.without_deleted(*base)).collect();
            if !is_ordered(&nodes, last_id) {
                return Err("a stream's ids are out of order");
            }
        }
        let mut log = Log { last_id, max_deleted_id, entries_added, ..Log::default() };
        for (base, node) in nodes {
            log.len += node.live();
            log.node_bytes += node.heap_bytes();
            log.nodes.insert(base, node);
        }
        if log.len as u64 != len || !(len..Self::UNREACHABLE_COUNT).contains(&entries_added) {
            return Err("a stream's counts do not match its entries");
        }
        log.find_first_id();
        let mut stream = Stream::default();
        stream.0.log = log;
        Ok(stream)
    }
}

/// Whether ids only rise, with each node's at or above its base and none above `last_id`.
fn is_ordered(nodes: &[(StreamId, Node)], last_id: StreamId) -> bool {
    let mut previous = None;
    for (base, node) in nodes {
        if previous >= Some(*base) {
            return false;
        }
        for id in node.records(*base).map(|record| record.entry.id) {
            if id < *base || previous.replace(id) >= Some(id) {
                return false;
            }
        }
    }
    previous <= Some(last_id)
}

/// The number of live entries, if `list` has the layout that `record` describes.
fn count_live(list: &PackedList) -> Option<usize> {
    let items = &mut list.iter();
    let (live, deleted, names) = (count(items)?, count(items)?, count(items)?);
    skip(items, names)?;
    count(items).filter(|mark| *mark == 0)?;
    let (mut records, mut flagged) = (0, 0);
    while Iter::position(items) < items.end() {
        let flags = integer(items).filter(|flags| flags & !(DELETED | SHARED_NAMES) == 0)?;
        let _id = (integer(items)?, integer(items)?);
        let (head, body) = match flags & SHARED_NAMES {
            0 => (4, count(items)?.checked_mul(2)?),
            _ => (3, names),
        };
        skip(items, body)?;
        count(items).filter(|stated| *stated == head + body)?;
        records += 1;
        flagged += usize::from(flags & DELETED != 0);
    }
    (records > 0 && (records - flagged, flagged) == (live, deleted)).then_some(live)
}

fn integer(items: &mut Iter) -> Option<i64> {
    items.next().and_then(Item::integer)
}

fn count(items: &mut Iter) -> Option<usize> {
    integer(items)?.try_into().ok()
}

fn skip(items: &mut Iter, count: usize) -> Option<()> {
    (items.advance(count) == count).then_some(())
}
