//! Sequences of operations on a string's integer fields.

use smallvec::SmallVec;

use super::field::{Field, Kind, Overflow};
use super::{extend, parse_offset};
use crate::command::string::ranges::open_to_grow;
use crate::command::table::KeyFlags;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::resp::{Reply, Request};

pub const COMMANDS: &[Command] = &[
    Command::new("bitfield", -2, bitfield, "write denyoom", "@bitmap")
        .keys(&[Keys::at(1, "RW access update variable_flags")])
        .find_keys_with(bitfield_key),
    Command::new("bitfield_ro", -2, bitfield_ro, "readonly fast", "@bitmap")
        .keys(&[Keys::at(1, "RO access")]),
];

const BAD_KIND: Error = Error::new(
    "ERR Invalid bitfield type. Use something like i16 u8. \
    Note that u64 is not supported but i64 is.",
);

type Operations = SmallVec<[(Field, Action); 4]>;

#[derive(Clone, Copy)]
enum Action {
    Get,
    Set(i64, Overflow),
    Add(i64, Overflow),
}

fn bitfield(cx: &mut Context, mut args: Args) -> Result {
    let (key, operations) = (args.key()?, parse(cx, args)?);
    let Some(end) = end_of_writes(&operations) else { return get_all(cx, key, &operations) };
    open_to_grow(cx.keyspace, key, end.div_ceil(8))?.change("setbit", |string| {
        let has_grown = extend(string, end);
        cx.reply.array(operations.len());
        let writes = operations.iter().filter_map(|&operation| apply(string, operation, cx.reply));
        writes.filter(|&differs| differs || has_grown).count().max(has_grown.into())
    });
    Ok(())
}

fn bitfield_ro(cx: &mut Context, mut args: Args) -> Result {
    let (key, operations) = (args.key()?, parse(cx, args)?);
    if end_of_writes(&operations).is_some() {
        return Err(Error::new("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    get_all(cx, key, &operations)
}

/// The key is only read by a request that has nothing but GET and OVERFLOW.
fn bitfield_key(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    let mut args = Args::new(request, 2);
    while let Some(keyword) = args.keyword() {
        match (&*keyword, args.len()) {
            (b"get", 2..) => _ = args.nth(1),
            (b"overflow", 1..) => _ = args.next(),
            _ => return visit(1, const { KeyFlags::parse("RW access update") }),
        }
    }
    visit(1, const { KeyFlags::parse("RO access") });
}

fn parse(cx: &Context, mut args: Args) -> Result<Operations> {
    let (mut operations, mut overflow) = (Operations::new(), Overflow::Wrap);
    while let Some(keyword) = args.keyword() {
        match (&*keyword, args.len()) {
            (b"get", 2..) => operations.push((parse_field(cx, &mut args)?, Action::Get)),
            (b"set", 3..) => operations
                .push((parse_field(cx, &mut args)?, Action::Set(args.integer()?, overflow))),
            (b"incrby", 3..) => operations
                .push((parse_field(cx, &mut args)?, Action::Add(args.integer()?, overflow))),
            (b"overflow", 1..) => overflow = parse_overflow(&mut args)?,
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(operations)
}

/// An offset after `#` counts fields of this kind instead of bits.
fn parse_field(cx: &Context, args: &mut Args) -> Result<Field> {
    let kind = Kind::parse(args.bytes()?).ok_or(BAD_KIND)?;
    let offset = match args.bytes()? {
        [b'#', index @ ..] => parse_offset(cx, index, kind.bits)?,
        offset => parse_offset(cx, offset, 1)?,
    };
    Ok(Field { kind, offset })
}

fn parse_overflow(args: &mut Args) -> Result<Overflow> {
    match args.keyword().as_deref() {
        Some(b"wrap") => Ok(Overflow::Wrap),
        Some(b"sat") => Ok(Overflow::Saturate),
        Some(b"fail") => Ok(Overflow::Fail),
        _ => Err(Error::new("ERR Invalid OVERFLOW type specified")),
    }
}

fn end_of_writes(operations: &Operations) -> Option<usize> {
    let writes = operations.iter().filter(|(_, action)| !matches!(action, Action::Get));
    writes.map(|(field, _)| field.end()).max()
}

fn get_all(cx: &mut Context, key: &[u8], operations: &Operations) -> Result {
    let string = cx.keyspace.read_string(key)?.unwrap_or_default();
    cx.reply.array(operations.len());
    operations.iter().for_each(|(field, _)| cx.reply.integer(field.get(string)));
    Ok(())
}

/// Runs and answers one operation. If it wrote a value, returns whether that is a new one.
fn apply(string: &mut [u8], (field, action): (Field, Action), reply: &mut Reply) -> Option<bool> {
    let old = field.get(string);
    let new = match action {
        Action::Get => {
            reply.integer(old);
            return None;
        }
        Action::Set(value, overflow) => field.kind.assigned(value, overflow),
        Action::Add(amount, overflow) => field.kind.sum(old, amount, overflow),
    };
    let Some(new) = new else {
        reply.null();
        return None;
    };
    reply.integer(if matches!(action, Action::Add(..)) { new } else { old });
    field.set(string, new);
    Some(new != old)
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, error, on_any_shards};

    #[test]
    fn an_overflow_wraps_saturates_or_fails() {
        on_any_shards(|client| {
            client.expect("BITFIELD a SET i8 #1 100 INCRBY i8 8 100 GET u4 8", [0, -56, 12]);
            client.expect("BITFIELD a OVERFLOW SAT INCRBY i8 8 -100 INCRBY u8 8 200", [-128, 255]);
            client.expect("BITFIELD a OVERFLOW FAIL INCRBY u8 8 1 GET u16 8", [NULL, 65280.into()]);
            client.expect("BITFIELD b OVERFLOW SAT SET u8 0 -1 GET u8 0", [0, 255]);
            let widest = "SET i64 3 9223372036854775807 INCRBY i64 3 1";
            client.expect(&format!("BITFIELD c {widest}"), [0, i64::MIN]);
        });
    }

    #[test]
    fn neither_a_read_nor_a_faulty_request_creates_the_key() {
        on_any_shards(|client| {
            client.expect("BITFIELD a GET u8 100", [0]);
            client.expect("BITFIELD a SET u8 0 1 GET u8", error("ERR syntax error"));
            let out_of_range = error("ERR bit offset is not an integer or out of range");
            client.expect("BITFIELD a SET i4 #4611686018427387904 1", out_of_range);
            let only_get = error("ERR BITFIELD_RO only supports the GET subcommand");
            client.expect("BITFIELD_RO a SET u8 0 1", only_get);
            client.expect("EXISTS a", 0);
        });
    }
}
