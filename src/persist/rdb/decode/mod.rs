//! Building a value from its stored bytes, in the encoding that Redis 7.2 would give it.
//!
//! Commands trust a value's structure, so all of it is checked here.

mod hash;
mod legacy;
mod list;
mod set;
mod sorted_set;
mod stream;

use smallvec::SmallVec;

use super::Cause;
use super::format::{Layout, module_name};
use super::input::{BAD_COMPRESSION, Cursor, Head, Input, Result};
use crate::base::clock::Timestamp;
use crate::base::lzf;
use crate::collections::packed_list::{Item, PackedList};
use crate::config::Settings;
use crate::keyspace::Entry;
use crate::value::Value;

/// A string up to this long is copied into its entry, so it is expanded on the stack.
const SHORT_STRING: usize = 1023;

const REPEATED: Cause = Cause::Damaged("a member or field comes twice");

/// Gives `None` for an empty collection.
#[inline]
pub fn entry(
    layout: Layout,
    body: &[u8],
    key: &[u8],
    deadline: Option<Timestamp>,
    settings: &Settings,
) -> Result<Option<Entry>> {
    let input = &mut Cursor(body);
    let entry = match layout {
        Layout::String => Some(string_entry(input, key, deadline)?),
        _ => Some(value(layout, input, settings)?)
            .filter(|value| !value.has_vanished())
            .map(|value| Entry::with_value(key, value, deadline)),
    };
    if input.0.is_empty() { Ok(entry) } else { Err(Cause::Damaged("bytes follow the value")) }
}

#[inline]
fn string_entry(input: &mut Cursor, key: &[u8], deadline: Option<Timestamp>) -> Result<Entry> {
    let head = input.head()?;
    let stored = input.bytes(head.stored())?;
    Ok(match head {
        Head::Compressed { len: len @ ..=SHORT_STRING, .. } => {
            let string = &mut [0; SHORT_STRING][..len];
            if !lzf::decompress(stored, string) {
                return Err(BAD_COMPRESSION);
            }
            Entry::with_string(key, string, deadline)
        }
        Head::Compressed { .. } => {
            Entry::with_value(key, head.decode(stored)?.into_vec().into(), deadline)
        }
        _ => Entry::with_string(key, &head.decode(stored)?, deadline),
    })
}

fn value(layout: Layout, input: &mut Cursor, settings: &Settings) -> Result<Value> {
    Ok(match layout {
        Layout::String => input.string()?.into_vec().into(),
        Layout::Module => return Err(Cause::Module(module_name(input.length()?))),

        Layout::List | Layout::ListZiplist | Layout::Quicklist | Layout::Quicklist2 => {
            list::read(layout, input, settings.into())?.into()
        }

        Layout::Set => set::plain(input, settings.into())?.into(),
        Layout::IntSet => set::integers(&input.string()?, settings.into())?.into(),
        Layout::SetListpack => set::packed(listpack(input)?, settings.into())?.into(),

        Layout::SortedSetWithTextScores | Layout::SortedSet => {
            sorted_set::plain(layout, input, settings.into())?.into()
        }
        Layout::SortedSetZiplist => sorted_set::packed(ziplist(input)?, settings.into())?.into(),
        Layout::SortedSetListpack => sorted_set::packed(listpack(input)?, settings.into())?.into(),

        Layout::Hash
        | Layout::EarlyHashWithDeadlines
        | Layout::HashWithDeadlines
        | Layout::ValkeyHashWithDeadlines => hash::plain(layout, input, settings.into())?.into(),
        Layout::HashZipmap => hash::zipmap(&input.string()?, settings.into())?.into(),
        Layout::HashZiplist => hash::packed(ziplist(input)?, settings.into())?.into(),
        Layout::HashListpack => hash::packed(listpack(input)?, settings.into())?.into(),
        Layout::EarlyHashListpackWithDeadlines | Layout::HashListpackWithDeadlines => {
            hash::packed_with_deadlines(layout, input, settings.into())?.into()
        }

        Layout::Stream | Layout::Stream2 | Layout::Stream3 => stream::read(layout, input)?.into(),
    })
}

fn listpack(input: &mut Cursor) -> Result<PackedList> {
    PackedList::parse(&input.string()?).ok_or(Cause::Damaged("a listpack is malformed"))
}

fn ziplist(input: &mut Cursor) -> Result<PackedList> {
    legacy::ziplist(&input.string()?).ok_or(Cause::Damaged("a ziplist is malformed"))
}

/// Checks that `list` is made of whole groups of `size` items, whose first items all differ.
fn check_groups(list: &PackedList, size: usize) -> Result {
    if !list.len().is_multiple_of(size) {
        return Err(Cause::Damaged("a member or field lacks its score or value"));
    }
    // A packed list holds each item in only one way.
    let comparable = |item| match item {
        Item::Integer(number) => (number, None),
        Item::Bytes(bytes) => (bytes.len() as i64, Some(bytes)),
    };
    let mut firsts: SmallVec<[_; 32]> = list.iter().step_by(size).map(comparable).collect();
    firsts.sort_unstable();
    if firsts.is_sorted_by(|left, right| left != right) { Ok(()) } else { Err(REPEATED) }
}
