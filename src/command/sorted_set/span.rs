//! A run of members, as a command names it: by rank, by score or by name.

use std::ops::Range;

use crate::command::args::{index_range, integer};
use crate::command::{Error, Result};
use crate::value::SortedSet;
use crate::value::sorted_set::{LexRange, ScoreRange};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum By {
    Rank,
    Score,
    Lex,
}

#[derive(Clone, Copy)]
pub enum Span<'a> {
    /// Both are included, and a negative one counts from the end.
    Ranks {
        first: i64,
        last: i64,
    },
    Scores(ScoreRange),
    Names(LexRange<'a>),
}

impl<'a> Span<'a> {
    pub fn parse(by: By, min: &'a [u8], max: &'a [u8]) -> Result<Self> {
        match by {
            By::Rank => Ok(Self::Ranks { first: integer(min)?, last: integer(max)? }),
            By::Score => ScoreRange::parse(min, max)
                .map(Self::Scores)
                .ok_or(Error::new("ERR min or max is not a float")),
            By::Lex => LexRange::parse(min, max)
                .map(Self::Names)
                .ok_or(Error::new("ERR min or max not valid string range item")),
        }
    }

    /// The ranks that it covers, all of which exist.
    pub fn ranks(self, set: &SortedSet) -> Range<usize> {
        match self {
            Self::Ranks { first, last } => index_range(first, last, set.len()),
            Self::Scores(range) => set.ranks_by_score(range),
            Self::Names(range) => set.ranks_by_lex(range),
        }
    }
}
