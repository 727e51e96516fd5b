//! Sorted sets.

pub mod add;
pub mod combine;
mod inputs;
pub mod members;
pub mod pop;
pub mod ranges;
pub mod remove;
mod span;

use std::ops::Range;

use super::Context;
use super::batches::Batches;
use crate::base::number::DoubleText;
use crate::resp::Reply;
use crate::value::SortedSet;
use crate::value::sorted_set::{Entry, SortedSetLimits};

/// Replaces `key` with a set that was gathered in [`SortedSet::large`], and replies with its size.
pub fn store(cx: &mut Context, key: &[u8], mut set: SortedSet, event: &'static str) {
    set.pack(cx.limits());
    cx.reply.integer(set.len());
    cx.keyspace.store(key, set, event);
}

/// Logs the set that is to be stored, for a command whose result another server might not repeat.
pub fn log_result(cx: &mut Context, key: &[u8], set: &SortedSet) {
    if !cx.is_logging() {
        return;
    }
    let mut additions = Batches::new("ZADD", key);
    for (member, score) in set.iter() {
        additions.push(&[DoubleText::new(score).as_bytes(), &member.text()]);
    }
    additions.log_as_replacement(cx);
}

/// Logs `head` with the first and the last of `ranks`, which is not empty. Ranks mean the same to
/// every server. Names over unequal scores do not, nor do unusual spellings of scores.
fn log_by_rank(cx: &mut Context, head: &[&[u8]], ranks: Range<usize>) {
    let (mut first, mut last) = (itoa::Buffer::new(), itoa::Buffer::new());
    let ends = [first.format(ranks.start), last.format(ranks.end - 1)].map(str::as_bytes);
    cx.log_effect(head.iter().copied().chain(ends));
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
