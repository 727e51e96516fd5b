//! MessagePack to Lua values, without recursion.

use mlua::{Lua, Table, Value};

use super::super::MAX_DEPTH;
use super::super::export::{Failure, Result};
use super::NIL;

pub struct Decoder<'a> {
    lua: &'a Lua,
    rest: &'a [u8],
    /// What `#` says of an array with holes depends on how it grew. Such an array must grow one
    /// element at a time, as on Redis; without a nil in the input, arrays can be sized at once.
    may_have_holes: bool,
}

impl<'a> Decoder<'a> {
    pub fn new(lua: &'a Lua, input: &'a [u8]) -> Self {
        let may_have_holes = input.len() > MAX_SCANNED_BYTES || input.contains(&NIL);
        Self { lua, rest: input, may_have_holes }
    }

    pub fn remaining(&self) -> usize {
        self.rest.len()
    }

    pub fn value(&mut self) -> Result<Value> {
        let mut open: Vec<Container> = Vec::new();
        loop {
            let mut value = match self.item()? {
                Item::Complete(value) => value,
                Item::Opening(_) if open.len() == MAX_DEPTH => {
                    return Err(Failure::message("stack overflow (nested too deeply)"));
                }
                Item::Opening(container) => {
                    open.push(container);
                    continue;
                }
            };
            loop {
                let Some(container) = open.last_mut() else { return Ok(value) };
                container.add(value)?;
                let Some(full) = open.pop_if(|last| last.filled == last.length) else { break };
                value = Value::Table(full.table);
            }
        }
    }

    fn item(&mut self) -> Result<Item> {
        let tag = self.take(1)?[0];
        let number = match tag {
            0x00..=0x7f | 0xe0..=0xff => f64::from(tag as i8),
            0x80..=0x9f => return self.container(tag < 0x90, u64::from(tag & 0x0f)),
            0xa0..=0xbf => return self.string(u64::from(tag & 0x1f)),
            NIL => return Ok(Item::Complete(Value::Nil)),
            0xc2 | 0xc3 => return Ok(Item::Complete(Value::Boolean(tag == 0xc3))),
            0xca => f32::from_bits(self.bits(4)? as u32).into(),
            0xcb => f64::from_bits(self.bits(8)?),
            // As on Redis, an unsigned value of 2^63 or more comes out negative.
            0xcc..=0xcf => self.bits(1 << (tag - 0xcc))? as i64 as f64,
            0xd0..=0xd3 => {
                let size = 1 << (tag - 0xd0);
                let unused = 64 - 8 * size;
                ((self.bits(size)? << unused) as i64 >> unused) as f64
            }
            0xd9..=0xdb => {
                let length = self.bits(1 << (tag - 0xd9))?;
                return self.string(length);
            }
            0xdc..=0xdf => {
                let length = self.bits(2 << (tag & 1))?;
                return self.container(tag >= 0xde, length);
            }
            _ => return Err(Failure::message("Bad data format in input.")),
        };
        Ok(Item::Complete(Value::Number(number)))
    }

    fn string(&mut self, length: u64) -> Result<Item> {
        let bytes = self.take(length as usize)?;
        Ok(Item::Complete(Value::String(self.lua.create_string(bytes)?)))
    }

    /// A map is never sized ahead, because its size decides the order in which `pairs` visits it.
    fn container(&self, is_map: bool, length: u64) -> Result<Item> {
        let length = length as usize;
        let sized = if is_map || self.may_have_holes { 0 } else { length.min(MAX_SIZED_AHEAD) };
        let table = self.lua.create_table_with_capacity(sized.min(self.rest.len()), 0)?;
        if length == 0 {
            return Ok(Item::Complete(Value::Table(table)));
        }
        Ok(Item::Opening(Container { table, is_map, length, filled: 0, key: None }))
    }

    fn bits(&mut self, size: usize) -> Result<u64> {
        Ok(self.take(size)?.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)))
    }

    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..count).ok_or_else(|| Failure::message("Missing bytes in input."))
    }
}

/// Keeps a walk through a long input with `unpack_one` linear.
const MAX_SCANNED_BYTES: usize = 4096;
const MAX_SIZED_AHEAD: usize = 64;

enum Item {
    Complete(Value),
    Opening(Container),
}

struct Container {
    table: Table,
    is_map: bool,
    length: usize,
    filled: usize,
    /// A map's key that waits for its value.
    key: Option<Value>,
}

impl Container {
    fn add(&mut self, value: Value) -> Result<()> {
        match self.key.take() {
            None if self.is_map => {
                self.key = Some(value);
                return Ok(());
            }
            None => self.table.raw_seti(self.filled + 1, value)?,
            Some(Value::Nil) => return Err(Failure::Bare("table index is nil".into())),
            Some(Value::Number(key)) if key.is_nan() => {
                return Err(Failure::Bare("table index is NaN".into()));
            }
            Some(key) => self.table.raw_set(key, value)?,
        }
        self.filled += 1;
        Ok(())
    }
}
