//! Hashes. One that is stored with room for its fields' deadlines loads only if it has none.

use super::{REPEATED, check_groups, legacy, listpack};
use crate::collections::packed_list::PackedList;
use crate::persist::rdb::Cause;
use crate::persist::rdb::format::Layout;
use crate::persist::rdb::input::{Cursor, Input, Result};
use crate::value::Hash;
use crate::value::hash::HashLimits;

/// Redis puts a deadline before its field, with 0 for none. Valkey puts it last, with -1.
pub fn plain(layout: Layout, input: &mut Cursor, limits: HashLimits) -> Result<Hash> {
    let leads = matches!(layout, Layout::EarlyHashWithDeadlines | Layout::HashWithDeadlines);
    if layout == Layout::HashWithDeadlines {
        let _earliest_deadline = input.time()?;
    }
    let (mut hash, count) = (Hash::default(), input.length()?);
    hash.prepare(usize::try_from(count).unwrap_or(usize::MAX), limits);
    for _ in 0..count {
        if leads && input.length()? != 0 {
            return Err(Cause::FieldDeadline);
        }
        if !hash.insert(&input.string()?, &input.string()?, limits) {
            return Err(REPEATED);
        }
        if layout == Layout::ValkeyHashWithDeadlines && input.time()? != -1 {
            return Err(Cause::FieldDeadline);
        }
    }
    Ok(hash)
}

pub fn packed(list: PackedList, limits: HashLimits) -> Result<Hash> {
    check_groups(&list, 2)?;
    Ok(Hash::from_packed(list, limits))
}

/// Each field and value is followed by a deadline, or by 0.
pub fn packed_with_deadlines(
    layout: Layout,
    input: &mut Cursor,
    limits: HashLimits,
) -> Result<Hash> {
    if layout == Layout::HashListpackWithDeadlines {
        let _earliest_deadline = input.time()?;
    }
    let (triples, mut pairs) = (listpack(input)?, PackedList::new());
    check_groups(&triples, 3)?;
    for (index, item) in triples.iter().enumerate() {
        if index % 3 < 2 {
            pairs.push_back(item);
        } else if item.integer().ok_or(Cause::Damaged("a field's deadline is no number"))? != 0 {
            return Err(Cause::FieldDeadline);
        }
    }
    Ok(Hash::from_packed(pairs, limits))
}

pub fn zipmap(bytes: &[u8], limits: HashLimits) -> Result<Hash> {
    let mut hash = Hash::default();
    for (field, value) in legacy::zipmap(bytes).ok_or(Cause::Damaged("a zipmap is malformed"))? {
        if !hash.insert(field, value, limits) {
            return Err(REPEATED);
        }
    }
    Ok(hash)
}
