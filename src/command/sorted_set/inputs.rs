//! The union, intersection and difference of sorted sets and sets, in no particular order.
//!
//! Floating-point sums depend on their order. Like Redis, a union or an intersection takes its
//! inputs from the smallest to the largest, which is also what makes an intersection quick.

use std::hash::{Hash, Hasher};
use std::iter;

use ahash::AHashMap;
use either::Either::{Left, Right};

use crate::collections::packed_list::Item;
use crate::command::{Args, Result};
use crate::keyspace::Keyspace;
use crate::value::sorted_set::Entry;
use crate::value::{Set, SortedSet};

pub struct Input<'a> {
    pub weight: f64,
    source: Source<'a>,
}

/// How the weighted scores of one member become its score.
#[derive(Clone, Copy, PartialEq)]
pub enum Aggregate {
    Sum,
    Min,
    Max,
}

#[derive(Clone, Copy)]
enum Source<'a> {
    Missing,
    /// Every member scores 1.
    Set(&'a Set),
    Sorted(&'a SortedSet),
}

/// A member as the key of a map.
#[derive(PartialEq, Eq)]
struct Member<'a>(Item<'a>);

pub fn read<'a>(keyspace: &'a mut Keyspace, keys: Args) -> Result<Vec<Input<'a>>> {
    let inputs = keyspace.lookup_all(keys).into_iter().map(|entry| {
        let source = match entry {
            Some(entry) => entry.typed().map(Source::Sorted).or(entry.typed().map(Source::Set))?,
            None => Source::Missing,
        };
        Ok(Input { weight: 1.0, source })
    });
    inputs.collect()
}

pub fn union(mut inputs: Vec<Input<'_>>, aggregate: Aggregate) -> Vec<Entry<'_>> {
    inputs.sort_by_key(Input::len);
    let mut scores = AHashMap::with_capacity(inputs.last().map_or(0, Input::len));
    for input in &inputs {
        for (member, score) in input.entries() {
            let score = zero_if_nan(score * input.weight);
            let total = scores.entry(Member(member));
            total.and_modify(|total| *total = aggregate.of(*total, score)).or_insert(score);
        }
    }
    into_entries(scores)
}

/// There must be at least one input.
pub fn intersection(
    mut inputs: Vec<Input<'_>>,
    aggregate: Aggregate,
) -> impl Iterator<Item = Entry<'_>> {
    inputs.sort_by_key(Input::len);
    let smallest = inputs.remove(0);
    smallest.entries().filter_map(move |(member, score)| {
        let mut total = zero_if_nan(score * smallest.weight);
        for other in &inputs {
            total = aggregate.of(total, other.score(member)? * other.weight);
        }
        Some((member, total))
    })
}

/// The first input less the others. Each of those costs its own size or that of what is left,
/// whichever is less.
pub fn difference(inputs: Vec<Input<'_>>) -> Vec<Entry<'_>> {
    let first = inputs.iter().take(1).flat_map(Input::entries);
    let mut left = AHashMap::with_capacity(inputs.first().map_or(0, Input::len));
    left.extend(first.map(|(member, score)| (Member(member), score)));
    for other in inputs.iter().skip(1) {
        if other.len() < left.len() {
            other.entries().for_each(|(member, _)| _ = left.remove(&Member(member)));
        } else {
            left.retain(|member, _| other.score(member.0).is_none());
            // Walking a map costs its capacity.
            let room = 2 * left.len();
            left.shrink_to(room);
        }
    }
    into_entries(left)
}

impl<'a> Input<'a> {
    fn len(&self) -> usize {
        match self.source {
            Source::Missing => 0,
            Source::Set(set) => set.len(),
            Source::Sorted(set) => set.len(),
        }
    }

    fn entries(&self) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        match self.source {
            Source::Missing => Left(iter::empty()),
            Source::Set(set) => Right(Left(set.iter().map(|member| (member, 1.0)))),
            Source::Sorted(set) => Right(Right(set.iter())),
        }
    }

    fn score(&self, member: Item) -> Option<f64> {
        match self.source {
            Source::Missing => None,
            Source::Set(set) => set.contains(member).then_some(1.0),
            Source::Sorted(set) => set.score(&member.text()),
        }
    }
}

impl Aggregate {
    /// `total` is not NaN, and neither is the result.
    fn of(self, total: f64, score: f64) -> f64 {
        match self {
            Aggregate::Sum => zero_if_nan(total + score),
            Aggregate::Min if score < total => score,
            Aggregate::Max if score > total => score,
            Aggregate::Min | Aggregate::Max => total,
        }
    }
}

impl Hash for Member<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.text().hash(state);
    }
}

fn into_entries(scores: AHashMap<Member<'_>, f64>) -> Vec<Entry<'_>> {
    scores.into_iter().map(|(Member(member), score)| (member, score)).collect()
}

fn zero_if_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}
