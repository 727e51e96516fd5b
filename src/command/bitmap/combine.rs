//! Boolean operations on whole strings.

use crate::base::memory::has_room_for;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::value::RawString;

pub const COMMANDS: &[Command] = &[Command::new("bitop", -4, bitop, "write denyoom", "@bitmap")
    .keys(&[Keys::at(2, "OW update"), Keys::at(3, "RO access").through(-1, 1)])];

fn bitop(cx: &mut Context, mut args: Args) -> Result {
    let (operation, destination) = (args.keyword().ok_or(Error::SYNTAX)?, args.key()?);
    let combine: fn(&[&[u8]]) -> RawString = match &*operation {
        b"and" => and,
        b"or" => |sources| fold(sources, |left, right| left | right),
        b"xor" => |sources| fold(sources, |left, right| left ^ right),
        b"not" if args.len() == 1 => |sources| sources[0].iter().map(|byte| !byte).collect(),
        b"not" => return Err(Error::new("ERR BITOP NOT must be called with a single source key.")),
        _ => return Err(Error::SYNTAX),
    };
    let may_refuse = !cx.keyspace.is_repeating();
    let entries = cx.keyspace.lookup_all(args).into_iter();
    let sources = entries.map(|entry| entry.map_or(Some(&[][..]), |entry| entry.string()));
    let sources = sources.collect::<Option<Vec<_>>>().ok_or(Error::WRONG_TYPE)?;
    if may_refuse && !has_room_for(longest(&sources)) {
        return Err(Error::NO_MEMORY_FOR_COPY);
    }
    let result = combine(&sources);
    cx.reply.integer(result.len());
    if result.is_empty() {
        cx.keyspace.delete(destination);
    } else {
        cx.keyspace.store(destination, result, "set");
    }
    Ok(())
}

fn and(sources: &[&[u8]]) -> RawString {
    let mut result = fold(sources, |left, right| left & right);
    result[sources.iter().map(|source| source.len()).min().unwrap_or(0)..].fill(0);
    result
}

/// Pads the first source to the longest, and applies each other one as far as it reaches.
fn fold(sources: &[&[u8]], operation: impl Fn(u8, u8) -> u8) -> RawString {
    let mut result = vec![0; longest(sources)];
    result[..sources[0].len()].copy_from_slice(sources[0]);
    for source in &sources[1..] {
        result.iter_mut().zip(*source).for_each(|(left, right)| *left = operation(*left, *right));
    }
    result
}

fn longest(sources: &[&[u8]]) -> usize {
    sources.iter().map(|source| source.len()).max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use crate::testing::{OK, on_any_shards};

    #[test]
    fn short_and_missing_sources_are_padded_with_zeros() {
        on_any_shards(|client| {
            client.expect(r#"MSET a "\x0c" b "\x0a\x01""#, OK);
            for (operands, result) in [
                ("AND c b a", "\x08\0"),
                ("AND c b d", "\0\0"),
                ("OR c a b d", "\x0e\x01"),
                ("XOR c a b", "\x06\x01"),
                ("NOT c c", "\u{f9}\u{fe}"),
            ] {
                client.expect(&format!("BITOP {operands}"), 2);
                client.expect("GET c", result);
            }
            client.expect("BITOP NOT c d", 0);
            client.expect("EXISTS c", 0);
        });
    }
}
