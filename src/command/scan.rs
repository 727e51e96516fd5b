//! What SCAN, HSCAN, SSCAN and ZSCAN share: the cursor, the options and the reply's frame.

use super::{Args, Context, Error, Result};
use crate::base::c_text::until_nul;
use crate::base::glob;
use crate::resp::Reply;
use crate::value::Typed;

pub struct ScanOptions<'a> {
    pub count: usize,
    /// Only SCAN takes it.
    pub type_name: Option<&'a [u8]>,
    pattern: Option<&'a [u8]>,
}

/// Reads a cursor as leniently as C's `strtoul` does.
pub fn cursor(word: &[u8]) -> Result<u64> {
    let (is_negative, digits) = match until_nul(word) {
        [] => return Ok(0),
        [b'-', digits @ ..] => (true, digits),
        [b'+', digits @ ..] | digits => (false, digits),
    };
    let digits = str::from_utf8(digits).ok().filter(|text| !text.starts_with('+'));
    let number: u64 =
        digits.and_then(|text| text.parse().ok()).ok_or(Error::new("ERR invalid cursor"))?;
    Ok(if is_negative { number.wrapping_neg() } else { number })
}

impl<'a> ScanOptions<'a> {
    pub fn parse(mut args: Args<'a>, takes_type: bool) -> Result<Self> {
        let mut options = Self { count: 10, type_name: None, pattern: None };
        while let Some(option) = args.keyword() {
            match &*option {
                b"count" => match args.integer()? {
                    count @ 1.. => options.count = count as usize,
                    _ => return Err(Error::SYNTAX),
                },
                b"match" => {
                    options.pattern = Some(args.bytes()?).filter(|&pattern| pattern != b"*")
                }
                b"type" if takes_type => options.type_name = Some(args.bytes()?),
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob::matches(pattern, name))
    }
}

/// Writes a scan's reply. `step` writes the items, and returns the next cursor and their count.
pub fn reply_with(reply: &mut Reply, step: impl FnOnce(&mut Reply) -> (u64, usize)) {
    let start = reply.len();
    let (cursor, items) = step(reply);
    let end = reply.len();
    reply.array(2);
    reply.bulk_integer(cursor);
    reply.array(items);
    reply.move_tail(end, start);
}

/// HSCAN, SSCAN or ZSCAN. `step` is as for `reply_with`, given the collection and the cursor.
pub fn members<T: Typed>(
    cx: &mut Context,
    mut args: Args,
    step: impl FnOnce(&T, u64, &ScanOptions, &mut Reply) -> (u64, usize),
) -> Result {
    let (key, cursor) = (args.key()?, cursor(args.bytes()?)?);
    match cx.keyspace.read(key)? {
        Some(collection) => {
            let options = ScanOptions::parse(args, false)?;
            reply_with(cx.reply, |reply| step(collection, cursor, &options, reply));
        }
        None => reply_with(cx.reply, |_| (0, 0)),
    }
    Ok(())
}
