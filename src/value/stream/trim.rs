//! Removing a stream's oldest entries.

use super::log::Log;
use super::{DEBRIS_STEP, StreamId, StreamLimits, in_steps};
use crate::base::memory::Debris;

/// What a trim leaves.
#[derive(Clone, Copy, Debug)]
pub enum Keep {
    /// `MAXLEN`: this many of the newest entries.
    Newest(usize),
    /// `MINID`: the entries with this id or a greater one.
    From(StreamId),
}

#[derive(Clone, Copy, Debug)]
pub enum Precision {
    Exact,
    /// `~`: only whole nodes go, and no more than `limit` entries. Zero means no limit.
    WholeNodes {
        limit: usize,
    },
}

impl StreamLimits {
    /// The `limit` of an approximate trim that is given none.
    pub fn default_trim_limit(self) -> usize {
        match self.node_entries {
            0 => 10_000,
            entries => entries.saturating_mul(100).min(1_000_000),
        }
    }
}

/// Some of the oldest nodes, in sum.
#[derive(Default)]
struct Prefix {
    nodes: usize,
    entries: usize,
    bytes: usize,
    /// The base of the first node that is not among them.
    next: Option<StreamId>,
}

impl Log {
    pub fn trim(&mut self, keep: Keep, precision: Precision) -> (usize, Option<Debris>) {
        let old_len = self.len;
        let most = match precision {
            Precision::WholeNodes { limit: limit @ 1.. } => limit,
            _ => usize::MAX,
        };
        let prefix = self.unwanted_nodes(keep, most);
        let debris = self.remove_prefix(&prefix);
        if let (Precision::Exact, Some(base)) = (precision, prefix.next) {
            let (count, floor) = match keep {
                Keep::Newest(count) => (self.len.saturating_sub(count), StreamId::MAX),
                Keep::From(id) => (usize::MAX, id),
            };
            if count > 0 && base < floor {
                self.edit_node(base, |node| node.delete_first(base, count, floor));
            }
        }
        if self.len < old_len {
            self.find_first_id();
        }
        (old_len - self.len, debris)
    }

    /// The nodes that can go whole, with no more than `most` entries between them.
    fn unwanted_nodes(&self, keep: Keep, most: usize) -> Prefix {
        let (mut prefix, mut nodes) = (Prefix::default(), self.nodes.iter().peekable());
        while let Some((&base, node)) = nodes.next() {
            let entries = prefix.entries + node.live();
            let is_unwanted = match keep {
                Keep::Newest(count) => {
                    self.len - prefix.entries > count && self.len - entries >= count
                }
                Keep::From(id) => {
                    nodes.peek().is_some_and(|(next, _)| **next <= id)
                        || node.records(base).next_back().is_none_or(|last| last.entry.id < id)
                }
            };
            if !is_unwanted || entries > most {
                return Prefix { next: Some(base), ..prefix };
            }
            let bytes = prefix.bytes + node.heap_bytes();
            prefix = Prefix { nodes: prefix.nodes + 1, entries, bytes, next: None };
        }
        prefix
    }

    fn remove_prefix(&mut self, prefix: &Prefix) -> Option<Debris> {
        self.len -= prefix.entries;
        self.node_bytes -= prefix.bytes;
        if prefix.nodes <= DEBRIS_STEP && prefix.next.is_some() {
            (0..prefix.nodes).for_each(|_| drop(self.nodes.pop_first()));
            return None;
        }
        let kept = prefix.next.map(|base| self.nodes.split_off(&base)).unwrap_or_default();
        let removed = std::mem::replace(&mut self.nodes, kept);
        (prefix.nodes > DEBRIS_STEP).then(|| in_steps(removed.into_values().map(drop)))
    }
}
