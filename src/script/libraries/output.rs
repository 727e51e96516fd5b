//! The bounded buffer that encoders write to.
//!
//! A few tables that share each other can stand for an astronomical text. The size limit bounds
//! the memory, but walking tables all the way to that limit would take minutes. So the buffer
//! remembers where it wrote each large table, and copies those bytes when the table comes again at
//! the same depth. No Lua code runs during an encoding, so a table cannot have changed meanwhile.

use std::collections::HashMap;
use std::ffi::c_void;
use std::ops::Range;

use mlua::{Lua, LuaString, Table};

use super::export::{Failure, Result};

const MAX_BYTES: usize = 512 << 20;
const INITIAL_BYTES: usize = 256;
const MIN_REMEMBERED_BYTES: usize = 4096;
const MAX_REMEMBERED_TABLES: usize = 1 << 16;

pub struct Output {
    bytes: Vec<u8>,
    tables: HashMap<(*const c_void, usize), Range<usize>>,
}

impl Output {
    pub fn new() -> Self {
        Self { bytes: Vec::with_capacity(INITIAL_BYTES), tables: HashMap::new() }
    }

    pub fn position(&self) -> usize {
        self.bytes.len()
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.reserve(bytes.len())?;
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    pub fn write_zeros(&mut self, count: usize) -> Result<()> {
        self.reserve(count)?;
        self.bytes.resize(self.bytes.len() + count, 0);
        Ok(())
    }

    /// Notes that everything since `start` is the encoding of `table` at `depth`.
    pub fn remember(&mut self, table: &Table, depth: usize, start: usize) {
        let range = start..self.bytes.len();
        if range.len() >= MIN_REMEMBERED_BYTES {
            if self.tables.len() == MAX_REMEMBERED_TABLES {
                self.tables.clear();
            }
            self.tables.insert((table.to_pointer(), depth), range);
        }
    }

    /// Writes a remembered table again, and says whether it did.
    pub fn repeat(&mut self, table: &Table, depth: usize) -> Result<bool> {
        if self.tables.is_empty() {
            return Ok(false);
        }
        let Some(range) = self.tables.get(&(table.to_pointer(), depth)).cloned() else {
            return Ok(false);
        };
        self.reserve(range.len())?;
        self.bytes.extend_from_within(range);
        Ok(true)
    }

    /// Fails unless `count` more bytes are within the limit.
    pub fn check_room(&self, count: usize) -> Result<()> {
        if count > MAX_BYTES - self.bytes.len() {
            return Err(Failure::message("encoded result is larger than 512 MiB"));
        }
        Ok(())
    }

    pub fn finish(self, lua: &Lua) -> Result<LuaString> {
        Ok(lua.create_string(self.bytes)?)
    }

    fn reserve(&mut self, count: usize) -> Result<()> {
        let length = self.bytes.len();
        if count > self.bytes.capacity() - length {
            self.check_room(count)?;
            let more = (length + count).next_power_of_two() - length;
            self.bytes.try_reserve_exact(more).map_err(|_| Failure::no_memory())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::Sandbox;

    #[test]
    fn shared_tables_are_written_in_full() {
        let lua = Sandbox::new();
        lua.gives("#cjson.encode(nest(13, 2))", "32765");
        lua.gives("#cjson.encode(cmsgpack.unpack(cmsgpack.pack(nest(13, 2))))", "32765");
    }

    /// CVE-2022-24834: sizes past 2 GiB overflowed in both encoders.
    #[test]
    fn exponentially_shared_tables_stop_at_the_limit() {
        let lua = Sandbox::new();
        lua.fails("cjson.encode(nest(60, 2))", "encoded result is larger than 512 MiB");
        lua.fails("cmsgpack.pack(nest(16, 20))", "encoded result is larger than 512 MiB");
    }
}
