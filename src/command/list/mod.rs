//! Commands on lists, and the arguments that they share.

pub mod blocking;
pub mod ends;
pub mod indexes;
pub mod moves;
pub mod search;

use super::{Error, Result};
use crate::collections::packed_list::PackedList;
use crate::value::list::End;

const ENDS: [(&str, End); 2] = [("left", End::Front), ("right", End::Back)];

/// Refuses a member that no list can hold, which a raised `proto-max-bulk-len` lets through.
#[inline]
pub fn storable(member: &[u8]) -> Result<&[u8]> {
    if member.len() > PackedList::MAX_BYTES {
        return Err(Error::new("ERR Element too large: a list element is at most 1 GiB"));
    }
    Ok(member)
}

#[inline]
fn push_event(end: End) -> &'static str {
    if end == End::Front { "lpush" } else { "rpush" }
}

#[inline]
fn pop_event(end: End) -> &'static str {
    if end == End::Front { "lpop" } else { "rpop" }
}

fn pop_command(end: End) -> &'static [u8] {
    if end == End::Front { b"LPOP" } else { b"RPOP" }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_member_past_the_limit_is_refused() {
        let untouched_pages = vec![0; PackedList::MAX_BYTES + 1];
        assert!(storable(&untouched_pages).is_err());
        assert!(storable(&untouched_pages[1..]).is_ok());
    }
}
