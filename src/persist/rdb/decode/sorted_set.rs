//! Sorted sets.

use super::{REPEATED, check_groups};
use crate::base::number::parse_f64_lenient;
use crate::collections::packed_list::PackedList;
use crate::persist::rdb::Cause;
use crate::persist::rdb::format::{Layout, score};
use crate::persist::rdb::input::{Cursor, Input, Result};
use crate::value::SortedSet;
use crate::value::sorted_set::{Change, SortedSetLimits};

pub fn plain(layout: Layout, input: &mut Cursor, limits: SortedSetLimits) -> Result<SortedSet> {
    let mut set = SortedSet::large();
    for _ in 0..input.length()? {
        let member = input.string()?;
        let score = match layout {
            Layout::SortedSetWithTextScores => text_score(input)?,
            _ => f64::from_le_bytes(input.array()?),
        };
        if score.is_nan() {
            return Err(Cause::Damaged("a score is not a number"));
        }
        if !matches!(set.insert(&member, score, limits), Change::Added) {
            return Err(REPEATED);
        }
    }
    set.pack(limits);
    Ok(set)
}

pub fn packed(list: PackedList, limits: SortedSetLimits) -> Result<SortedSet> {
    check_groups(&list, 2)?;
    SortedSet::from_packed(list, limits)
        .ok_or(Cause::Damaged("a packed sorted set is out of order, or a score is not a number"))
}

fn text_score(input: &mut Cursor) -> Result<f64> {
    Ok(match input.byte()? {
        0 | score::NOT_A_NUMBER => f64::NAN,
        score::INFINITY => f64::INFINITY,
        score::NEGATIVE_INFINITY => f64::NEG_INFINITY,
        len => parse_f64_lenient(input.bytes(len.into())?).unwrap_or(f64::NAN),
    })
}
