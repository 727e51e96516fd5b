//! Sorted sets.

pub mod add;
pub mod combine;
mod inputs;
pub mod members;
pub mod pop;
pub mod ranges;
pub mod remove;
mod span;

use super::Context;
use crate::resp::Reply;
use crate::value::SortedSet;
use crate::value::sorted_set::{Entry, SortedSetLimits};

#[inline]
fn limits(cx: &Context) -> SortedSetLimits {
    cx.settings().as_ref().into()
}

/// Replaces `key` with a set that was gathered in [`SortedSet::large`], and replies with its size.
pub fn store(cx: &mut Context, key: &[u8], mut set: SortedSet, event: &'static str) {
    set.pack(limits(cx));
    cx.reply.integer(set.len());
    cx.keyspace.store(key, set, event);
}

/// A set of entries whose members differ, for [`store`].
pub fn gather<'a>(entries: impl IntoIterator<Item = Entry<'a>>) -> SortedSet {
    let mut set = SortedSet::large();
    for (member, score) in entries {
        set.insert(&member.text(), score, SortedSetLimits::NEVER_PACKED);
    }
    set
}

/// An array of members. With scores it is flat in RESP2, and an array of pairs in RESP3.
fn reply_entries<'a>(
    reply: &mut Reply,
    entries: impl ExactSizeIterator<Item = Entry<'a>>,
    with_scores: bool,
) {
    if with_scores && reply.is_resp3() {
        return reply_pairs(reply, entries);
    }
    reply.array(entries.len() * (1 + usize::from(with_scores)));
    entries.for_each(|entry| reply_entry(reply, entry, with_scores));
}

fn reply_pairs<'a>(reply: &mut Reply, entries: impl ExactSizeIterator<Item = Entry<'a>>) {
    reply.array(entries.len());
    for entry in entries {
        reply.array(2);
        reply_entry(reply, entry, true);
    }
}

#[inline]
fn reply_entry(reply: &mut Reply, (member, score): Entry, with_score: bool) {
    reply.bulk(&*member.text());
    if with_score {
        reply.double(score);
    }
}

fn reply_score(reply: &mut Reply, score: Option<f64>) {
    match score {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}
