//! Removing a stream's oldest entries.

use super::log::Log;
use super::{StreamId, StreamLimits};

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

impl Log {
    pub fn trim(&mut self, keep: Keep, precision: Precision) -> usize {
        let old_len = self.len;
        let fewest = match precision {
            Precision::WholeNodes { limit: limit @ 1.. } => old_len.saturating_sub(limit),
            _ => 0,
        };
        while let Some((&base, node)) = self.nodes.first_key_value() {
            let remaining = self.len - node.live();
            let (whole, count, floor) = match keep {
                Keep::Newest(count) if self.len <= count => break,
                Keep::Newest(count) => (remaining >= count, self.len - count, None),
                Keep::From(id) => {
                    let last = node.records(base).next_back();
                    (last.is_none_or(|last| last.entry.id < id), usize::MAX, Some(id))
                }
            };
            if !whole || remaining < fewest {
                if matches!(precision, Precision::Exact) {
                    let floor = floor.unwrap_or(StreamId::MAX);
                    self.edit_node(base, |node| node.delete_first(base, count, floor));
                }
                break;
            }
            self.remove_node(base);
        }
        if self.len < old_len {
            self.find_first_id();
        }
        old_len - self.len
    }
}
