//! Where a command's keys are among its words, in the terms of Redis's key specifications.

use super::flags::KeyFlags;
use crate::base::number::parse_i64;
use crate::resp::Request;

#[derive(Clone, Copy)]
pub struct Keys {
    pub flags: KeyFlags,
    pub begin: Begin,
    pub find: Find,
}

#[derive(Clone, Copy)]
pub enum Begin {
    Index(usize),
    /// After the first `word` at or after index `from`. If that is negative, the row has a function
    /// that finds the keys.
    Keyword {
        word: &'static str,
        from: isize,
    },
    /// Only the row's own function can tell.
    Unknown,
}

#[derive(Clone, Copy)]
pub enum Find {
    /// `last` counts from the first key, or if negative from the end. With a `limit` of 2, only
    /// the first half of the rest are keys.
    Range { last: isize, step: usize, limit: usize },
    /// A count, and that many keys after it.
    Counted,
}

impl Keys {
    /// One key, at this index of the request. The command's name is at 0.
    pub const fn at(index: usize, flags: &str) -> Self {
        Self::one(Begin::Index(index), flags)
    }

    pub const fn after(word: &'static str, from: isize, flags: &str) -> Self {
        Self::one(Begin::Keyword { word, from }, flags)
    }

    pub const fn unknown(flags: &str) -> Self {
        Self::one(Begin::Unknown, flags)
    }

    /// A count at this index, and that many keys.
    pub const fn counted(index: usize, flags: &str) -> Self {
        Self { find: Find::Counted, ..Self::at(index, flags) }
    }

    /// Every `step`th word on to `last`, where -1 is the request's last word.
    pub const fn through(self, last: isize, step: usize) -> Self {
        Self { find: Find::Range { last, step, limit: 0 }, ..self }
    }

    pub const fn first_half(self) -> Self {
        Self { find: Find::Range { last: -1, step: 1, limit: 2 }, ..self }
    }

    const fn one(begin: Begin, flags: &str) -> Self {
        let find = Find::Range { last: 0, step: 1, limit: 0 };
        Self { flags: KeyFlags::parse(flags), begin, find }
    }

    /// Whether it is a count that promises no key, or more than the request has.
    pub fn is_miscounted(&self, request: Request) -> bool {
        let (Begin::Index(index), Find::Counted) = (self.begin, self.find) else { return false };
        let count = request.get(index).and_then(parse_i64).unwrap_or(0);
        !(1..request.len().saturating_sub(index) as i64).contains(&count)
    }

    /// The keys' indexes, all within the request. A malformed request gives those that it has.
    #[inline]
    pub fn indexes(&self, request: Request) -> impl Iterator<Item = usize> + use<> {
        let len = request.len();
        let first = match self.begin {
            Begin::Index(index) => index,
            Begin::Keyword { word, from: from @ 0.. } => {
                let from = from.unsigned_abs();
                let is_word = |other: &[u8]| other.eq_ignore_ascii_case(word.as_bytes());
                request.words().skip(from).position(is_word).map_or(len, |at| from + at + 1)
            }
            Begin::Keyword { .. } | Begin::Unknown => len,
        };
        let (first, end, step) = match self.find {
            Find::Range { last: last @ 0.., step, .. } => (first, first + last as usize + 1, step),
            Find::Range { last, step, limit: 0 } => {
                (first, len.saturating_add_signed(last + 1), step)
            }
            Find::Range { limit, step, .. } => {
                (first, first + len.saturating_sub(first) / limit, step)
            }
            Find::Counted => {
                let count = request.get(first).and_then(parse_i64).unwrap_or(0);
                (first + 1, first + 1 + count.clamp(0, len as i64) as usize, 1)
            }
        };
        (first..end.min(len)).step_by(step)
    }
}
