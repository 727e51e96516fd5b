//! SORT's options, and what routing must know of them.

use std::ops::Range;

use smallvec::SmallVec;

use super::pattern::Pattern;
use crate::command::args::Keyword;
use crate::command::{Args, Error, Result};
use crate::resp::Request;

pub struct Options<'a> {
    /// `false` once a BY pattern has no `*`.
    pub sorts: bool,
    pub is_descending: bool,
    pub is_alphabetic: bool,
    /// Members whose ALPHA weights are equal stay in the order that they had.
    pub keeps_ties_in_place: bool,
    pub by: Option<Pattern<'a>>,
    /// What the result holds of each member. There is at least one.
    pub gets: SmallVec<[Pattern<'a>; 2]>,
    pub target: Option<&'a [u8]>,
    offset: usize,
    count: usize,
}

/// The index of the key that STORE names.
pub fn target_index(request: Request) -> Option<usize> {
    let stores = clauses(request).filter(|(option, _)| **option == *b"store");
    stores.last().map(|(_, index)| index)
}

/// Whether a pattern leads to keys that the request does not name.
pub fn computes_keys(request: Request) -> bool {
    let patterns = clauses(request).filter(|(option, _)| matches!(&**option, b"by" | b"get"));
    patterns.filter_map(|(_, index)| request.get(index)).any(|word| Pattern::new(word).is_key())
}

impl<'a> Options<'a> {
    /// Patterns are refused if there is an `objection`, which says why.
    pub fn parse(mut args: Args<'a>, may_store: bool, objection: Option<&str>) -> Result<Self> {
        let mut options = Options {
            sorts: true,
            is_descending: false,
            is_alphabetic: false,
            keeps_ties_in_place: true,
            by: None,
            gets: SmallVec::new(),
            target: None,
            offset: 0,
            count: usize::MAX,
        };
        while let Some(option) = args.keyword() {
            match &*option {
                b"asc" => options.is_descending = false,
                b"desc" => options.is_descending = true,
                b"alpha" => options.is_alphabetic = true,
                b"limit" if args.len() >= 2 => {
                    options.offset = args.integer()?.try_into().unwrap_or(0);
                    options.count = args.integer()?.try_into().unwrap_or(usize::MAX);
                }
                b"store" if may_store => options.target = Some(args.key()?),
                b"by"
                    if objection.is_some()
                        && args.peek().is_some_and(|by| Pattern::new(by).is_key()) =>
                {
                    return Err(denied("BY", objection));
                }
                b"get" if objection.is_some() && !args.is_empty() => {
                    return Err(denied("GET", objection));
                }
                b"by" => options.sorts &= options.by.insert(Pattern::new(args.bytes()?)).is_key(),
                b"get" => options.gets.push(Pattern::new(args.bytes()?)),
                _ => return Err(Error::SYNTAX),
            }
        }
        if options.gets.is_empty() {
            options.gets.push(Pattern::Member);
        }
        Ok(options)
    }

    /// The places that LIMIT picks among `len` ordered members.
    pub fn window(&self, len: usize) -> Range<usize> {
        self.offset.min(len)..self.offset.saturating_add(self.count).min(len)
    }

    /// Whether the result can be larger than the members.
    pub fn multiplies(&self) -> bool {
        !matches!(self.gets[..], [Pattern::Member])
    }

    /// For each place of the result, its member and its pattern.
    pub fn results<'m>(
        &self,
        members: &[&'m [u8]],
    ) -> impl Iterator<Item = (&'m [u8], &Pattern<'a>)> {
        members.iter().flat_map(|&member| self.gets.iter().map(move |pattern| (member, pattern)))
    }
}

fn denied(option: &str, reason: Option<&str>) -> Error {
    format!("ERR {option} option of SORT denied {}.", reason.unwrap_or_default()).into()
}

/// Each option that has a word after it, with that word's index. Operands are never read as options.
fn clauses(request: Request<'_>) -> impl Iterator<Item = (Keyword<'_>, usize)> {
    let mut next = 2;
    std::iter::from_fn(move || {
        let (option, operand) = (Keyword::new(request.get(next)?), next + 1);
        next += match &*option {
            b"limit" => 3,
            b"by" | b"get" | b"store" => 2,
            _ => 1,
        };
        (operand < request.len()).then_some((option, operand))
    })
}
