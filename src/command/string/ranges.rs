//! Parts of strings.

use crate::base::limits::MAX_REQUEST_BYTES;
use crate::base::memory::allocation_size;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::{Expiry, Keyspace, Writer};
use crate::value::RawString;

pub const COMMANDS: &[Command] = &[
    Command::new("append", 3, append, "write denyoom fast", "@string")
        .keys(&[Keys::at(1, "RW insert")]),
    Command::new("getrange", 4, getrange, "readonly", "@string").keys(&[Keys::at(1, "RO access")]),
    Command::new("setrange", 4, setrange, "write denyoom", "@string")
        .keys(&[Keys::at(1, "RW update")]),
    Command::new("strlen", 2, strlen, "readonly fast", "@string").keys(&[Keys::at(1, "RO")]),
    Command::new("substr", 4, getrange, "readonly", "@string").keys(&[Keys::at(1, "RO access")]),
];

/// Checks the length that a string is to grow to. No string is longer than a request can be.
/// A replayed write has passed the setting of the server that logged it.
pub fn check_length(cx: &Context, len: u64) -> Result<usize> {
    let len = usize::try_from(len).ok().filter(|&len| len <= MAX_REQUEST_BYTES);
    len.filter(|&len| len <= cx.settings().proto_max_bulk_len || cx.keyspace.is_repeating())
        .ok_or(Error::STRING_TOO_LONG)
}

/// Opens a string that is to grow to `len` bytes, unless the system has no memory for that. A
/// replayed write may not be refused. Room to spare keeps repeated growth linear.
pub fn open_to_grow<'a>(
    keyspace: &'a mut Keyspace,
    key: &'a [u8],
    len: usize,
) -> Result<Writer<'a, RawString>> {
    let may_refuse = !keyspace.is_repeating();
    let mut string = keyspace.write_or_create::<RawString>(key)?;
    if len > string.capacity() {
        let roomy = len.max(string.capacity() + string.capacity() / 4);
        let more = allocation_size(roomy) - string.len();
        let outcome =
            string.change_quietly(|string| string.try_reserve_exact(more).map(|()| false));
        if outcome.is_err() && may_refuse {
            return Err(Error::new("ERR Insufficient memory for a string of that size"));
        }
    }
    Ok(string)
}

/// Pads a string with zeros to at least `len`.
pub fn grow(string: &mut RawString, len: usize) {
    string.resize(len.max(string.len()), 0);
}

fn append(cx: &mut Context, mut args: Args) -> Result {
    let (key, tail) = (args.key()?, args.bytes()?);
    let Some(old_len) = cx.keyspace.peek_string(key)?.map(<[u8]>::len) else {
        cx.keyspace.set_string(key, tail, Expiry::Default, "append");
        cx.reply.integer(tail.len());
        return Ok(());
    };
    write_at(cx, key, old_len as u64, tail, "append")
}

fn getrange(cx: &mut Context, mut args: Args) -> Result {
    let (key, start, end) = (args.key()?, args.integer()?, args.integer()?);
    let string = cx.keyspace.read_string(key)?.unwrap_or_default();
    let len = string.len() as i64;
    let offset = |index: i64| if index < 0 { (len + index).max(0) } else { index };
    let is_reversed = start < 0 && end < 0 && start > end;
    let (start, end) = (offset(start), offset(end).min(len - 1));
    let is_empty = is_reversed || start > end;
    cx.reply.bulk(if is_empty { &[] } else { &string[start as usize..=end as usize] });
    Ok(())
}

fn setrange(cx: &mut Context, mut args: Args) -> Result {
    let (key, offset, part) = (args.key()?, args.integer()?, args.bytes()?);
    let offset = u64::try_from(offset).map_err(|_| Error::new("ERR offset is out of range"))?;
    let old_len = cx.keyspace.peek_string(key)?.map_or(0, <[u8]>::len);
    if part.is_empty() {
        cx.reply.integer(old_len);
        return Ok(());
    }
    write_at(cx, key, offset, part, "setrange")
}

fn write_at(cx: &mut Context, key: &[u8], offset: u64, part: &[u8], event: &'static str) -> Result {
    let end = check_length(cx, offset + part.len() as u64)?;
    let mut string = open_to_grow(cx.keyspace, key, end)?;
    string.change(event, |string| {
        grow(string, end);
        string[end - part.len()..end].copy_from_slice(part);
    });
    cx.reply.integer(string.len());
    Ok(())
}

fn strlen(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.integer(cx.keyspace.read_string(args.key()?)?.map_or(0, <[u8]>::len));
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{error, on_any_shards};

    #[test]
    fn ranges_are_clamped_to_the_string() {
        on_any_shards(|client| {
            client.expect("APPEND a hello", 5);
            client.expect("APPEND a world", 10);
            for (range, part) in [
                ("0 -1", "helloworld"),
                ("-3 99", "rld"),
                ("5 2", ""),
                ("-20 -30", ""),
                ("0 -99", "h"),
            ] {
                client.expect(&format!("GETRANGE a {range}"), part);
            }
            client.expect("GETRANGE missing 0 -1", "");
        });
    }

    #[test]
    fn setrange_pads_with_zeros_within_the_limit() {
        on_any_shards(|client| {
            client.expect("SETRANGE a 5 ''", 0);
            let too_long = error("ERR string exceeds maximum allowed size (proto-max-bulk-len)");
            client.expect("SETRANGE a 9223372036854775807 x", too_long);
            client.expect("EXISTS a", 0);
            client.expect("SETRANGE a 2 x", 3);
            client.expect("GET a", "\0\0x");
        });
    }
}
