//! `struct`: binary records described by a format string.

use mlua::{Lua, LuaString, MultiValue, Table, Value};

use super::MAX_VALUES;
use super::arguments::Arguments;
use super::export::{Exporter, Failure, Result};
use super::output::Output;
use crate::base::number::truncate;

pub fn library(lua: &Lua, exporter: &Exporter) -> mlua::Result<Table> {
    let library = lua.create_table()?;
    exporter.add(lua, &library, "pack", pack)?;
    exporter.add(lua, &library, "unpack", unpack)?;
    exporter.add(lua, &library, "size", size)?;
    Ok(library)
}

const MAX_INTEGER_BYTES: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Double,
    Padding,
    /// `cN`. With a size of 0: a whole string to pack, or as long as the value unpacked before it.
    Characters,
    /// `s`, a string that ends with a zero byte.
    Terminated,
    /// An option that only changes how later fields are laid out.
    Layout,
}

/// A cursor over a format string, with the byte order and alignment chosen so far.
struct Format<'a> {
    rest: &'a [u8],
    big_endian: bool,
    alignment: usize,
    /// `struct.size` passes over letters and digits that are no option.
    skips_unknown: bool,
}

impl<'a> Format<'a> {
    fn new(text: &'a [u8]) -> Self {
        Self {
            rest: text,
            big_endian: cfg!(target_endian = "big"),
            alignment: 1,
            skips_unknown: false,
        }
    }

    /// The next option and its size in bytes.
    fn next_field(&mut self) -> Result<Option<(Kind, usize)>> {
        let Some(&option @ 1..) = self.rest.split_off_first() else { return Ok(None) };
        let integer = if option.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
        Ok(Some(match option {
            b'b' | b'B' => (integer, 1),
            b'h' | b'H' => (integer, 2),
            b'l' | b'L' | b'T' => (integer, 8),
            b'i' | b'I' => match self.count_or(4)? {
                size @ ..=MAX_INTEGER_BYTES => (integer, size),
                size => {
                    return Err(Failure::Message(format!(
                        "integral size {size} is larger than limit of {MAX_INTEGER_BYTES}"
                    )));
                }
            },
            b'f' => (Kind::Float, 4),
            b'd' => (Kind::Double, 8),
            b'x' => (Kind::Padding, 1),
            b'c' => (Kind::Characters, self.count_or(1)?),
            b's' => (Kind::Terminated, 0),
            _ => {
                self.change_layout(option)?;
                (Kind::Layout, 0)
            }
        }))
    }

    fn change_layout(&mut self, option: u8) -> Result<()> {
        match option {
            b' ' => {}
            b'<' | b'>' => self.big_endian = option == b'>',
            b'!' => {
                self.alignment = self.count_or(NATIVE_ALIGNMENT)?;
                if !self.alignment.is_power_of_two() {
                    let text = format!("alignment {} is not a power of 2", self.alignment);
                    return Err(Failure::Message(text));
                }
            }
            _ if self.skips_unknown && option.is_ascii_alphanumeric() => {}
            _ => {
                let text = format!("invalid format option '{}'", char::from(option));
                return Err(Failure::Argument(1, text));
            }
        }
        Ok(())
    }

    fn count_or(&mut self, default: usize) -> Result<usize> {
        let length = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = self.rest.split_at(length);
        self.rest = rest;
        if digits.is_empty() {
            return Ok(default);
        }
        let count = digits.iter().try_fold(0_i32, |count, digit| {
            count.checked_mul(10)?.checked_add(i32::from(digit - b'0'))
        });
        count.map(|count| count as usize).ok_or_else(|| Failure::message("integral size overflow"))
    }

    /// The bytes skipped before a field that would start at `offset`.
    fn padding(&self, kind: Kind, size: usize, offset: usize) -> usize {
        if size == 0 || kind == Kind::Characters {
            return 0;
        }
        let boundary = size.min(self.alignment);
        (boundary - (offset & (boundary - 1))) & (boundary - 1)
    }

    /// Bytes past the eighth are zero, also in a negative number.
    fn write_bits(&self, output: &mut Output, bits: u64, size: usize) -> Result<()> {
        let mut bytes = [0; MAX_INTEGER_BYTES];
        bytes[..8].copy_from_slice(&bits.to_le_bytes());
        if self.big_endian {
            bytes[..size].reverse();
        }
        output.write(&bytes[..size])
    }

    /// Only the eight least significant bytes count.
    fn read_number(&self, kind: Kind, bytes: &[u8]) -> f64 {
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = match self.big_endian {
            true => bytes.iter().fold(0, append),
            false => bytes.iter().rev().fold(0, append),
        };
        let unused = 64 - 8 * bytes.len().clamp(1, 8);
        match kind {
            Kind::Float => f32::from_bits(bits as u32).into(),
            Kind::Double => f64::from_bits(bits),
            Kind::Signed => ((bits << unused) as i64 >> unused) as f64,
            _ => bits as f64,
        }
    }
}

fn pack(lua: &Lua, arguments: &Arguments) -> Result<LuaString> {
    let text = arguments.string(1)?.as_bytes();
    let mut format = Format::new(&text);
    let mut output = Output::new();
    let mut position = 1;
    while let Some((kind, size)) = format.next_field()? {
        output.write_zeros(format.padding(kind, size, output.position()))?;
        if matches!(kind, Kind::Padding | Kind::Layout) {
            output.write_zeros(size)?;
            continue;
        }
        position += 1;
        let is_string = matches!(kind, Kind::Characters | Kind::Terminated);
        if position > arguments.count() {
            let expected = if is_string { "string" } else { "number" };
            return Err(Failure::Argument(position, format!("{expected} expected, got nil")));
        }
        if is_string {
            let string = arguments.string(position)?.as_bytes();
            let field = if size == 0 { Some(&*string) } else { string.get(..size) };
            // Redis blames the argument after the short one.
            let too_short = || Failure::argument(position + 1, "string too short");
            output.write(field.ok_or_else(too_short)?)?;
            output.write_zeros(usize::from(kind == Kind::Terminated))?;
        } else {
            format.write_bits(&mut output, bits_of(kind, arguments.number(position)?), size)?;
        }
    }
    output.finish(lua)
}

/// Integers out of range become what x86-64 makes of them.
fn bits_of(kind: Kind, number: f64) -> u64 {
    match kind {
        Kind::Float => (number as f32).to_bits().into(),
        Kind::Double => number.to_bits(),
        _ if number >= u64::MAX as f64 => 0,
        _ if number >= 0.0 => number as u64,
        _ => truncate(number) as u64,
    }
}

fn unpack(lua: &Lua, arguments: &Arguments) -> Result<MultiValue> {
    let (text, data) = (arguments.string(1)?.as_bytes(), arguments.string(2)?.as_bytes());
    let mut offset = match arguments.integer_or(3, 1)? {
        0 => return Err(Failure::argument(3, "offset must be 1 or greater")),
        start => start as usize - 1,
    };
    let too_short = || Failure::argument(2, "data string too short");
    let mut format = Format::new(&text);
    let mut results = MultiValue::new();
    while let Some((kind, mut size)) = format.next_field()? {
        offset = offset.saturating_add(format.padding(kind, size, offset));
        let rest = data.get(offset..).ok_or_else(too_short)?;
        if kind == Kind::Terminated {
            let end = rest.iter().position(|&byte| byte == 0);
            size = 1 + end.ok_or_else(|| Failure::message("unfinished string in data"))?;
        } else if (kind, size) == (Kind::Characters, 0) {
            let previous = lua.coerce_number(results.pop_back().unwrap_or_default())?;
            let missing = || Failure::message("format 'c0' needs a previous size");
            size = truncate(previous.ok_or_else(missing)?) as usize;
        }
        let field = rest.get(..size).ok_or_else(too_short)?;
        offset += size;
        results.push_back(match kind {
            Kind::Padding | Kind::Layout => continue,
            Kind::Characters => Value::String(lua.create_string(field)?),
            Kind::Terminated => Value::String(lua.create_string(&field[..size - 1])?),
            _ => Value::Number(format.read_number(kind, field)),
        });
        if results.len() > MAX_VALUES {
            return Err(Failure::message("stack overflow (too many results)"));
        }
    }
    results.push_back(Value::Integer((offset + 1) as i64));
    Ok(results)
}

fn size(_: &Lua, arguments: &Arguments) -> Result<f64> {
    let text = arguments.string(1)?.as_bytes();
    let mut format = Format { skips_unknown: true, ..Format::new(&text) };
    let mut total = 0_usize;
    while let Some(field) = format.next_field()? {
        let option = match field {
            (Kind::Terminated, _) => "s",
            (Kind::Characters, 0) => "c0",
            (kind, size) => {
                total = total.saturating_add(format.padding(kind, size, total) + size);
                continue;
            }
        };
        return Err(Failure::Argument(1, format!("option '{option}' has no fixed size")));
    }
    Ok(total as f64)
}

#[cfg(test)]
mod tests {
    use super::super::testing::Sandbox;

    const TOO_SHORT: &str = "bad argument #2 to 'unpack' (data string too short)";

    #[test]
    fn fields_follow_the_byte_order_and_alignment() {
        let lua = Sandbox::new();
        lua.gives("hex(struct.pack('>h<I3x>f', -2, 258, 1.5))", "fffe020100003fc00000");
        lua.gives("hex(struct.pack('<!4bisc2', 1, 2, 'a', 'bcd'))", "010000000200000061006263");
        lua.gives("struct.size('bd'), struct.size('!bd'), struct.size('!4bd')", "9 16 12");
    }

    #[test]
    fn unpack_gives_the_values_and_the_next_position() {
        let lua = Sandbox::new();
        let packed = "struct.pack('>bHlds', -1, -1, -2^40, 0.1, 'hi')";
        let expected = "-1 65535 -1099511627776 0.1 hi 23";
        lua.gives(&format!("struct.unpack('>bHlds', {packed})"), expected);
        lua.gives(r"struct.unpack('Bc0', '.\2abc', 2)", "ab 5");
        lua.fails("struct.unpack('c0', 'a')", "format 'c0' needs a previous size");
        lua.fails("struct.unpack('s', 'a')", "unfinished string in data");
    }

    /// CVE-2018-11219: offsets and sizes wrapped around the bounds check.
    #[test]
    fn unpack_stays_inside_its_data() {
        let lua = Sandbox::new();
        lua.fails(r"struct.unpack('bc0', '\255a')", TOO_SHORT);
        for start in ["-1", "3", "2^31", "2^63", "-2^63"] {
            lua.fails(&format!("struct.unpack('!h', 'abc', {start})"), TOO_SHORT);
        }
        let many = "struct.unpack(('c'):rep(9000), ('a'):rep(9000))";
        lua.fails(many, "stack overflow (too many results)");
    }

    /// CVE-2020-14147: a long count overflowed into a negative size.
    #[test]
    fn sizes_in_a_format_are_bounded() {
        let lua = Sandbox::new();
        lua.fails("struct.pack('I2147483648', 1)", "integral size overflow");
        lua.fails("struct.pack('i33', 1)", "integral size 33 is larger than limit of 32");
        lua.fails("struct.unpack('c2147483647', 'a')", TOO_SHORT);
    }
}
