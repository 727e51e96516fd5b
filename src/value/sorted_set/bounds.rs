//! Ranges of scores and of members, as commands spell them.

use crate::base::number::parse_f64_lenient;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ScoreBound {
    Inclusive(f64),
    Exclusive(f64),
}

/// Empty if `min` is above `max`.
#[derive(Clone, Copy, Debug)]
pub struct ScoreRange {
    pub min: ScoreBound,
    pub max: ScoreBound,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LexBound<'a> {
    BelowAll,
    Inclusive(&'a [u8]),
    Exclusive(&'a [u8]),
    AboveAll,
}

/// Empty if `min` is above `max`.
#[derive(Clone, Copy, Debug)]
pub struct LexRange<'a> {
    pub min: LexBound<'a>,
    pub max: LexBound<'a>,
}

impl ScoreBound {
    /// Reads a number, which a leading `(` excludes.
    pub fn parse(text: &[u8]) -> Option<Self> {
        match text {
            [b'(', number @ ..] => parse_f64_lenient(number).map(Self::Exclusive),
            number => parse_f64_lenient(number).map(Self::Inclusive),
        }
    }
}

impl ScoreRange {
    pub fn parse(min: &[u8], max: &[u8]) -> Option<Self> {
        Some(Self { min: ScoreBound::parse(min)?, max: ScoreBound::parse(max)? })
    }

    pub(super) fn is_below(&self, score: f64) -> bool {
        match self.min {
            ScoreBound::Inclusive(min) => score < min,
            ScoreBound::Exclusive(min) => score <= min,
        }
    }

    pub(super) fn is_above(&self, score: f64) -> bool {
        match self.max {
            ScoreBound::Inclusive(max) => score > max,
            ScoreBound::Exclusive(max) => score >= max,
        }
    }
}

impl<'a> LexBound<'a> {
    /// Reads `-`, `+`, `[member` or `(member`. As in Redis, a NUL ends the first two.
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        match text {
            [b'-'] | [b'-', 0, ..] => Some(Self::BelowAll),
            [b'+'] | [b'+', 0, ..] => Some(Self::AboveAll),
            [b'[', member @ ..] => Some(Self::Inclusive(member)),
            [b'(', member @ ..] => Some(Self::Exclusive(member)),
            _ => None,
        }
    }
}

impl<'a> LexRange<'a> {
    pub fn parse(min: &'a [u8], max: &'a [u8]) -> Option<Self> {
        Some(Self { min: LexBound::parse(min)?, max: LexBound::parse(max)? })
    }

    pub(super) fn is_below(&self, member: &[u8]) -> bool {
        match self.min {
            LexBound::BelowAll => false,
            LexBound::Inclusive(min) => member < min,
            LexBound::Exclusive(min) => member <= min,
            LexBound::AboveAll => true,
        }
    }

    pub(super) fn is_above(&self, member: &[u8]) -> bool {
        match self.max {
            LexBound::BelowAll => true,
            LexBound::Inclusive(max) => member > max,
            LexBound::Exclusive(max) => member >= max,
            LexBound::AboveAll => false,
        }
    }
}
