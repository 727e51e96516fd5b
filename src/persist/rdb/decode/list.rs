//! Lists. Stored chunks are kept as they are, as in Redis.

use super::{listpack, ziplist};
use crate::collections::chunked_list::ChunkedList;
use crate::collections::packed_list::PackedList;
use crate::persist::rdb::Cause;
use crate::persist::rdb::format::{Layout, container};
use crate::persist::rdb::input::{Cursor, Input, Result};
use crate::value::List;
use crate::value::list::{End, ListLimits};

pub fn read(layout: Layout, input: &mut Cursor, limits: ListLimits) -> Result<List> {
    let mut chunks = ChunkedList::default();
    if layout == Layout::ListZiplist {
        ziplist(input)?.iter().for_each(|member| chunks.push(End::Back, &member.text(), limits));
        return Ok(List::from_chunks(chunks, limits));
    }
    for _ in 0..input.length()? {
        match layout {
            Layout::List => chunks.push(End::Back, storable(&input.string()?)?, limits),
            Layout::Quicklist => chunks.push_chunk(ziplist(input)?, limits),
            _ => chunks.push_chunk(node(input)?, limits),
        }
    }
    Ok(List::from_chunks(chunks, limits))
}

fn node(input: &mut Cursor) -> Result<PackedList> {
    match input.length()? {
        container::LISTPACK => listpack(input),
        container::ONE_MEMBER => {
            let (member, mut chunk) = (input.string()?, PackedList::new());
            if member.is_empty() {
                return Err(Cause::Damaged("a list's node for one large member is empty"));
            }
            chunk.push_back(storable(&member)?);
            Ok(chunk)
        }
        _ => Err(Cause::Damaged("a list's node is of an unknown kind")),
    }
}

fn storable(member: &[u8]) -> Result<&[u8]> {
    if member.len() > PackedList::MAX_BYTES {
        return Err(Cause::TooLong(PackedList::MAX_BYTES));
    }
    Ok(member)
}
