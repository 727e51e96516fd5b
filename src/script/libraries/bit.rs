//! `bit`: operations on 32-bit integers, with signed results.

use mlua::{Lua, Table};

use super::arguments::Arguments;
use super::export::{Exporter, Result};

pub fn library(lua: &Lua, exporter: &Exporter) -> mlua::Result<Table> {
    let library = lua.create_table()?;
    for (name, apply) in UNARY {
        exporter.add(lua, &library, name, move |_, arguments| Ok(apply(word(arguments, 1)?)))?;
    }
    for (name, apply) in FOLDS {
        exporter.add(lua, &library, name, move |_, arguments| {
            (2..=arguments.count()).rev().try_fold(word(arguments, 1)?, |result, position| {
                Ok(apply(result, word(arguments, position)?))
            })
        })?;
    }
    for (name, apply) in SHIFTS {
        exporter.add(lua, &library, name, move |_, arguments| {
            Ok(apply(word(arguments, 1)?, word(arguments, 2)? as u32 % 32))
        })?;
    }
    exporter.add(lua, &library, "tohex", tohex)?;
    Ok(library)
}

type Unary = fn(i32) -> i32;
type Binary<Right> = fn(i32, Right) -> i32;

const UNARY: [(&str, Unary); 3] =
    [("tobit", |word| word), ("bnot", |word| !word), ("bswap", i32::swap_bytes)];

const FOLDS: [(&str, Binary<i32>); 3] = [
    ("band", |left, right| left & right),
    ("bor", |left, right| left | right),
    ("bxor", |left, right| left ^ right),
];

const SHIFTS: [(&str, Binary<u32>); 5] = [
    ("lshift", |word, count| word << count),
    ("rshift", |word, count| (word as u32 >> count) as i32),
    ("arshift", |word, count| word >> count),
    ("rol", i32::rotate_left),
    ("ror", i32::rotate_right),
];

/// A negative number of digits asks for capitals.
fn tohex(_: &Lua, arguments: &Arguments) -> Result<String> {
    let value = word(arguments, 1)?;
    let digits = if arguments.count() < 2 { 8 } else { word(arguments, 2)? };
    let mut text = if digits < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    Ok(text.split_off(8 - digits.unsigned_abs().min(8) as usize))
}

/// Adding 2^52 + 2^51 rounds to the nearest integer and leaves it, modulo 2^32, in the low bits.
fn word(arguments: &Arguments, position: usize) -> Result<i32> {
    Ok((arguments.number(position)? + (3_u64 << 51) as f64).to_bits() as i32)
}

#[cfg(test)]
mod tests {
    use super::super::testing::Sandbox;

    #[test]
    fn numbers_round_and_wrap_to_signed_words() {
        let lua = Sandbox::new();
        lua.gives("bit.tobit(2^32 - 1), bit.tobit(2^40 + 5), bit.tobit('0x10')", "-1 5 16");
        lua.gives("bit.tobit(1.5), bit.tobit(2.5), bit.tobit(1/0)", "2 2 0");
    }

    #[test]
    fn operations_work_on_32_bits() {
        let lua = Sandbox::new();
        lua.gives("bit.band(7, 14, 12), bit.bor(1, 4), bit.bxor(5, 6), bit.bnot(0)", "4 5 3 -1");
        lua.gives("bit.lshift(1, 33), bit.rshift(-1, 28), bit.arshift(-16, 2)", "2 15 -4");
        lua.gives("bit.rol(2^31, 1), bit.ror(6, 1), bit.bswap(2^24)", "1 3 1");
        lua.gives("bit.tohex(-2), bit.tohex(255, -3), bit.tohex(0x1234, 2)", "fffffffe 0FF 34");
    }

    /// CVE-2024-31449: negating the most negative width overflowed.
    #[test]
    fn tohex_gives_at_most_eight_digits() {
        Sandbox::new().gives("bit.tohex(171, -2^31), bit.tohex(171, 99)", "000000AB 000000ab");
    }
}
