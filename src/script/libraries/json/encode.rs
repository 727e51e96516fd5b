//! Lua values to JSON, without recursion.

use mlua::{Function, Table, Value};

use super::super::MAX_DEPTH;
use super::super::arguments::{as_number, type_name};
use super::super::export::{Failure, Result};
use super::super::output::Output;
use super::settings::{Settings, Switch};
use crate::base::number::DoubleText;

/// `next` is Lua's function of that name.
pub fn encode(value: &Value, settings: Settings, next: &Function) -> Result<Output> {
    let mut encoder = Encoder { output: Output::new(), settings, next, open: Vec::new() };
    encoder.begin(value)?;
    while let Some(mut container) = encoder.open.pop() {
        if let Some(member) = encoder.next_member(&mut container)? {
            encoder.open.push(container);
            encoder.begin(&member)?;
        } else {
            encoder.output.write(if container.length.is_some() { b"]" } else { b"}" })?;
            encoder.output.remember(&container.table, encoder.open.len(), container.start);
        }
    }
    Ok(encoder.output)
}

struct Encoder<'a> {
    output: Output,
    settings: Settings,
    next: &'a Function,
    open: Vec<Container>,
}

/// A table whose opening bracket is written.
struct Container {
    table: Table,
    start: usize,
    /// An array's length, or `None` for an object.
    length: Option<usize>,
    written: usize,
    /// An object's last written key.
    key: Value,
}

impl Encoder<'_> {
    /// Writes a scalar, or opens a table.
    fn begin(&mut self, value: &Value) -> Result<()> {
        match value {
            Value::Nil => self.output.write(b"null"),
            Value::LightUserData(pointer) if pointer.0.is_null() => self.output.write(b"null"),
            Value::Boolean(truth) => self.output.write(if *truth { b"true" } else { b"false" }),
            Value::Integer(integer) => self.number(*integer as f64),
            Value::Number(number) => self.number(*number),
            Value::String(string) => self.string(&string.as_bytes()),
            Value::Table(table) => self.open_table(table),
            other => Err(refusal(type_name(other), "type not supported")),
        }
    }

    fn open_table(&mut self, table: &Table) -> Result<()> {
        let depth = self.open.len();
        if depth >= self.settings.encode_max_depth.min(MAX_DEPTH) {
            let text = format!("Cannot serialise, excessive nesting ({})", depth + 1);
            return Err(Failure::Message(text));
        }
        if self.output.repeat(table, depth)? {
            return Ok(());
        }
        let (start, length) = (self.output.position(), self.array_length(table)?);
        self.open.push(Container {
            table: table.clone(),
            start,
            length,
            written: 0,
            key: Value::Nil,
        });
        self.output.write(if length.is_some() { b"[" } else { b"{" })
    }

    /// A table is an array when it has keys and they are all indexes.
    fn array_length(&self, table: &Table) -> Result<Option<usize>> {
        let (mut count, mut highest) = (0_usize, 0);
        for pair in table.pairs::<Value, bool>() {
            let Value::Integer(index @ 1..=0x7fff_ffff) = pair?.0 else { return Ok(None) };
            highest = highest.max(index as usize);
            count += 1;
        }
        let Settings { sparse_convert, sparse_ratio, sparse_safe, .. } = self.settings;
        if sparse_ratio > 0 && highest > sparse_safe.max(count * sparse_ratio) {
            return match sparse_convert {
                Switch::On => Ok(None),
                _ => Err(refusal("table", "excessively sparse array")),
            };
        }
        self.output.check_room((highest - count) * b"null,".len())?;
        Ok((count > 0).then_some(highest))
    }

    /// Writes what goes before the next member, and gives the member.
    fn next_member(&mut self, container: &mut Container) -> Result<Option<Value>> {
        let member = match container.length {
            Some(length) if container.written == length => return Ok(None),
            Some(_) => container.table.raw_get(container.written + 1)?,
            None => {
                let (key, member): (Value, Value) =
                    self.next.call((&container.table, &container.key))?;
                if key.is_nil() {
                    return Ok(None);
                }
                container.key = key;
                member
            }
        };
        if container.written > 0 {
            self.output.write(b",")?;
        }
        container.written += 1;
        if container.length.is_none() {
            self.key(&container.key)?;
        }
        Ok(Some(member))
    }

    fn key(&mut self, key: &Value) -> Result<()> {
        if let Value::String(string) = key {
            self.string(&string.as_bytes())?;
            return self.output.write(b":");
        }
        let unfit = || refusal(type_name(key), "table key must be a number or string");
        self.output.write(b"\"")?;
        self.number(as_number(key).ok_or_else(unfit)?)?;
        self.output.write(b"\":")
    }

    fn number(&mut self, number: f64) -> Result<()> {
        let Settings { precision, encode_invalid_numbers, .. } = self.settings;
        let integer = number as i64;
        let is_whole = (integer as f64).to_bits() == number.to_bits();
        if is_whole && integer.unsigned_abs() < 10_u64.pow(precision as u32) {
            return self.output.write(itoa::Buffer::new().format(integer).as_bytes());
        }
        if number.is_finite() {
            return self.output.write(DoubleText::with_digits(number, precision).as_bytes());
        }
        self.output.write(match encode_invalid_numbers {
            Switch::Off => return Err(refusal("number", "must not be NaN or Inf")),
            Switch::Null => b"null",
            Switch::On if number.is_nan() => b"nan",
            Switch::On if number < 0.0 => b"-inf",
            Switch::On => b"inf",
        })
    }

    fn string(&mut self, mut rest: &[u8]) -> Result<()> {
        let needs_escape = |byte: &u8| matches!(byte, 0..0x20 | b'"' | b'\\' | b'/' | 0x7f);
        self.output.write(b"\"")?;
        while let Some(index) = rest.iter().position(needs_escape) {
            self.output.write(&rest[..index])?;
            self.escape(rest[index])?;
            rest = &rest[index + 1..];
        }
        self.output.write(rest)?;
        self.output.write(b"\"")
    }

    fn escape(&mut self, byte: u8) -> Result<()> {
        let letter = match byte {
            b'"' | b'\\' | b'/' => byte,
            0x08 => b'b',
            b'\t' => b't',
            b'\n' => b'n',
            0x0c => b'f',
            b'\r' => b'r',
            _ => {
                let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
                self.output.write(b"\\u00")?;
                return self.output.write(&[digit(byte >> 4), digit(byte & 0x0f)]);
            }
        };
        self.output.write(&[b'\\', letter])
    }
}

fn refusal(type_name: &str, reason: &str) -> Failure {
    Failure::Message(format!("Cannot serialise {type_name}: {reason}"))
}

#[cfg(test)]
mod tests {
    use super::super::super::testing::Sandbox;

    #[test]
    fn values_are_written_compactly() {
        let lua = Sandbox::new();
        lua.gives(
            "cjson.encode({1, 0.1, 1e14, true, cjson.null, {}})",
            "[1,0.1,1e+14,true,null,{}]",
        );
        lua.gives(r"cjson.encode({[1.5] = 'é/\n\1\127'})", r#"{"1.5":"é\/\n\u0001\u007f"}"#);
        lua.fails("cjson.encode({type})", "Cannot serialise function: type not supported");
    }

    #[test]
    fn sparse_arrays_follow_the_settings() {
        let lua = Sandbox::new();
        lua.gives("cjson.encode({[3] = 1})", "[null,null,1]");
        lua.fails("cjson.encode({[11] = 1})", "Cannot serialise table: excessively sparse array");
        lua.gives("cjson.encode_sparse_array(true), cjson.encode({[11] = 1})", r#"true {"11":1}"#);
        lua.gives("cjson.encode_sparse_array(false, 0)", "false 0 10");
        lua.fails("cjson.encode({[2^30] = 1})", "encoded result is larger than 512 MiB");
    }

    #[test]
    fn invalid_numbers_follow_the_settings() {
        let lua = Sandbox::new();
        lua.fails("cjson.encode(1/0)", "Cannot serialise number: must not be NaN or Inf");
        lua.gives(
            "cjson.encode_invalid_numbers(true), cjson.encode({0/0, -1/0})",
            "true [nan,-inf]",
        );
        lua.gives("cjson.encode_invalid_numbers('null'), cjson.encode(1/0)", "null null");
    }

    #[test]
    fn a_cycle_ends_at_the_depth_limit() {
        let lua = Sandbox::new();
        lua.0.load("cycle = {} cycle.again = cycle").exec().unwrap();
        lua.fails("cjson.encode(cycle)", "Cannot serialise, excessive nesting (1001)");
        lua.gives("cjson.encode_max_depth(1e9)", "1000000000");
        lua.fails("cjson.encode(cycle)", "Cannot serialise, excessive nesting (2001)");
    }
}
