//! Single bits.

use super::{bit_at, extend, parse_offset};
use crate::command::string::ranges::open_to_grow;
use crate::command::{Args, Command, Context, Error, Keys, Result};

pub const COMMANDS: &[Command] = &[
    Command::new("getbit", 3, getbit, "readonly fast", "@bitmap").keys(&[Keys::at(1, "RO access")]),
    Command::new("setbit", 4, setbit, "write denyoom", "@bitmap")
        .keys(&[Keys::at(1, "RW access update")]),
];

fn getbit(cx: &mut Context, mut args: Args) -> Result {
    let (key, offset) = (args.key()?, parse_offset(cx, args.bytes()?, 1)?);
    cx.reply.integer(bit_at(cx.keyspace.read_string(key)?.unwrap_or_default(), offset));
    Ok(())
}

fn setbit(cx: &mut Context, mut args: Args) -> Result {
    let (key, offset) = (args.key()?, parse_offset(cx, args.bytes()?, 1)?);
    let new = args.integer_in(0..=1, Error::new("ERR bit is not an integer or out of range"))? == 1;
    let mut string = open_to_grow(cx.keyspace, key, offset / 8 + 1)?;
    let old = bit_at(&string, offset);
    string.change("setbit", |string| {
        let has_grown = extend(string, offset + 1);
        string[offset / 8] ^= u8::from(old != new) << (7 - offset % 8);
        has_grown || old != new
    });
    cx.reply.integer(old);
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{OK, error, on_any_shards};

    #[test]
    fn bits_count_from_the_top_of_the_first_byte() {
        on_any_shards(|client| {
            client.expect("SET a 1", OK);
            client.expect("SETBIT a 6 1", 0);
            client.expect("SETBIT a 7 0", 1);
            client.expect("GET a", "2");
            client.expect("GETBIT a 2", 1);
            client.expect("GETBIT a 4294967295", 0);
        });
    }

    #[test]
    fn even_a_zero_extends_the_string_within_the_limit() {
        on_any_shards(|client| {
            let out_of_range = error("ERR bit offset is not an integer or out of range");
            client.expect("SETBIT a 4294967296 0", out_of_range);
            client.expect("SETBIT a 0 2", error("ERR bit is not an integer or out of range"));
            client.expect("EXISTS a", 0);
            client.expect("SETBIT a 8 0", 0);
            client.expect("GET a", "\0\0");
        });
    }
}
