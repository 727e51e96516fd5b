//! Sets.

use super::{REPEATED, check_groups};
use crate::collections::int_set::IntSet;
use crate::collections::packed_list::PackedList;
use crate::persist::rdb::Cause;
use crate::persist::rdb::input::{Cursor, Input, Result};
use crate::value::Set;
use crate::value::set::SetLimits;

pub fn plain(input: &mut Cursor, limits: SetLimits) -> Result<Set> {
    let count = input.length()?;
    let mut set = if count > limits.integer_entries as u64 { Set::table() } else { Set::default() };
    for _ in 0..count {
        if !set.insert(&*input.string()?, limits) {
            return Err(REPEATED);
        }
    }
    Ok(set)
}

pub fn integers(bytes: &[u8], limits: SetLimits) -> Result<Set> {
    let integers = int_set(bytes).ok_or(Cause::Damaged("an intset is malformed or unsorted"))?;
    Ok(Set::from_integers(integers, limits))
}

pub fn packed(list: PackedList, limits: SetLimits) -> Result<Set> {
    check_groups(&list, 1)?;
    Ok(Set::from_packed(list, limits))
}

/// The members' width and their number, in 32 bits each, and then the members.
fn int_set(bytes: &[u8]) -> Option<IntSet> {
    let (width, rest) = bytes.split_first_chunk()?;
    let (len, members) = rest.split_first_chunk()?;
    let set = IntSet::parse(u32::from_le_bytes(*width) as usize, members)?;
    (set.len() == u32::from_le_bytes(*len) as usize).then_some(set)
}
