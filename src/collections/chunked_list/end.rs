//! The two ends of a list, and what can be done to one chunk from either.

use crate::collections::packed_list::{Item, PackedList, Position};

/// The front is Redis's left, or head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

impl End {
    #[inline]
    pub fn push(self, chunk: &mut PackedList, member: &[u8]) {
        let position = match self {
            End::Front => Position::START,
            End::Back => chunk.end(),
        };
        chunk.insert(position, member);
    }

    #[inline]
    pub fn pop<R>(self, chunk: &mut PackedList, take: impl FnOnce(Item<'_>) -> R) -> Option<R> {
        let position = match self {
            End::Front => chunk.first(),
            End::Back => chunk.last(),
        }?;
        let taken = take(chunk.get(position));
        chunk.remove(position, 1);
        Some(taken)
    }

    /// Removes up to `count` items.
    pub fn discard(self, chunk: &mut PackedList, count: usize) {
        let position = match self {
            End::Front => chunk.first(),
            End::Back => chunk.seek(chunk.len().saturating_sub(count)),
        };
        if let Some(position) = position {
            chunk.remove(position, count);
        }
    }

    /// Removes the `limit` copies of `member` nearest to this end, and says how many there were.
    pub fn remove_matching(self, chunk: &mut PackedList, member: &[u8], limit: usize) -> usize {
        let needle = Item::Bytes(member).integer().map_or(Item::Bytes(member), Item::Integer);
        let mut position = match self {
            End::Front => Position::START,
            End::Back => chunk.end(),
        };
        let mut removed = 0;
        while removed < limit {
            let found = match self {
                End::Front => chunk.find_from(position, needle, 1),
                End::Back => {
                    let mut items = chunk.iter_between(Position::START, position);
                    items.rfind(|item| *item == needle).map(|_| items.end())
                }
            };
            let Some(found) = found else { break };
            position = found;
            removed += chunk.remove(position, 1);
        }
        removed
    }
}
