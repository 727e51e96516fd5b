//! Lua values to MessagePack.

use mlua::{Table, Value};

use super::super::export::Result;
use super::super::output::Output;
use super::NIL;
use crate::base::number::truncate;

/// A table inside this many others is packed as nil, which also ends cycles.
const MAX_NESTING: usize = 16;

pub fn write_value(output: &mut Output, value: &Value, depth: usize) -> Result<()> {
    match value {
        Value::Boolean(truth) => output.write(&[0xc2 + u8::from(*truth)]),
        Value::Integer(integer) => write_integer(output, *integer),
        Value::Number(number) => write_number(output, *number),
        Value::String(string) => write_string(output, &string.as_bytes()),
        Value::Table(table) if depth < MAX_NESTING => write_table(output, table, depth),
        _ => output.write(&[NIL]),
    }
}

fn write_tagged(output: &mut Output, tag: u8, bits: u64, size: usize) -> Result<()> {
    output.write(&[tag])?;
    output.write(&bits.to_be_bytes()[8 - size..])
}

fn write_integer(output: &mut Output, integer: i64) -> Result<()> {
    let (tag, size) = match integer {
        -32..0x80 => return output.write(&[integer as u8]),
        0x80..0x100 => (0xcc, 1),
        0x100..0x1_0000 => (0xcd, 2),
        0x1_0000..0x1_0000_0000 => (0xce, 4),
        0x1_0000_0000.. => (0xcf, 8),
        -0x80..-32 => (0xd0, 1),
        -0x8000..-0x80 => (0xd1, 2),
        -0x8000_0000..-0x8000 => (0xd2, 4),
        _ => (0xd3, 8),
    };
    write_tagged(output, tag, integer as u64, size)
}

fn write_number(output: &mut Output, number: f64) -> Result<()> {
    if truncate(number) as f64 == number {
        write_integer(output, truncate(number))
    } else if f64::from(number as f32) == number {
        write_tagged(output, 0xca, (number as f32).to_bits().into(), 4)
    } else {
        write_tagged(output, 0xcb, number.to_bits(), 8)
    }
}

fn write_string(output: &mut Output, bytes: &[u8]) -> Result<()> {
    let (tag, size) = match bytes.len() {
        length @ 0..32 => (0xa0 | length as u8, 0),
        32..0x100 => (0xd9, 1),
        0x100..0x1_0000 => (0xda, 2),
        _ => (0xdb, 4),
    };
    write_tagged(output, tag, bytes.len() as u64, size)?;
    output.write(bytes)
}

fn write_table(output: &mut Output, table: &Table, depth: usize) -> Result<()> {
    if output.repeat(table, depth)? {
        return Ok(());
    }
    let start = output.position();
    let (count, is_array) = measure(table)?;
    let (short_tag, long_tag) = if is_array { (0x90, 0xdc) } else { (0x80, 0xde) };
    let (tag, size) = match count {
        0..16 => (short_tag | count as u8, 0),
        16..0x1_0000 => (long_tag, 2),
        _ => (long_tag + 1, 4),
    };
    write_tagged(output, tag, count as u64, size)?;
    if is_array {
        for index in 1..=count {
            write_value(output, &table.raw_get(index)?, depth + 1)?;
        }
    } else {
        let mut outcome = Ok(());
        table.for_each(|key: Value, value: Value| {
            if outcome.is_ok() {
                outcome = write_value(output, &key, depth + 1)
                    .and_then(|()| write_value(output, &value, depth + 1));
            }
            Ok(())
        })?;
        outcome?;
    }
    output.remember(table, depth, start);
    Ok(())
}

/// The number of entries, and whether their keys are exactly 1 to that number.
fn measure(table: &Table) -> Result<(i64, bool)> {
    let (mut count, mut highest) = (0, 0);
    table.for_each(|key: Value, _: bool| {
        count += 1;
        highest = match key {
            Value::Integer(index @ 1..) => highest.max(index),
            _ => i64::MAX,
        };
        Ok(())
    })?;
    Ok((count, count == highest))
}
