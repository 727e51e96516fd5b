//! The settings of one `cjson` table, and the functions that read and change them.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};

use mlua::{IntoLuaMulti, Lua, Table, Value};

use super::super::arguments::Arguments;
use super::super::export::{Exporter, Failure, Result};
use crate::base::lock::lock;

#[derive(Clone, Copy, PartialEq)]
pub enum Switch {
    Off,
    On,
    /// Only for `encode_invalid_numbers`: write them as `null`.
    Null,
}

#[derive(Clone, Copy)]
pub struct Settings {
    /// Whether an array that is too sparse becomes an object instead of an error.
    pub sparse_convert: Switch,
    pub sparse_ratio: usize,
    pub sparse_safe: usize,
    pub encode_max_depth: usize,
    pub decode_max_depth: usize,
    pub precision: usize,
    pub encode_invalid_numbers: Switch,
    pub decode_invalid_numbers: Switch,
    /// Only read back: no buffer outlives its call, so one large text pins no memory.
    keep_buffer: Switch,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            sparse_convert: Switch::Off,
            sparse_ratio: 2,
            sparse_safe: 10,
            encode_max_depth: 1000,
            decode_max_depth: 1000,
            precision: 14,
            encode_invalid_numbers: Switch::Off,
            decode_invalid_numbers: Switch::On,
            keep_buffer: Switch::On,
        }
    }
}

#[derive(Clone, Default)]
pub struct SharedSettings(Arc<Mutex<Settings>>);

impl SharedSettings {
    pub fn get(&self) -> Settings {
        *lock(&self.0)
    }

    /// Adds the configuration functions. Each sets what it is given and returns what now holds.
    pub fn export(&self, lua: &Lua, exporter: &Exporter, library: &Table) -> mlua::Result<()> {
        for (name, max_arguments, configure) in FUNCTIONS {
            let shared = self.clone();
            exporter.add(lua, library, name, move |lua, arguments| {
                if arguments.count() > max_arguments {
                    return Err(Failure::argument(max_arguments + 1, "found too many arguments"));
                }
                let mut settings = shared.get();
                let results = configure(lua, arguments, &mut settings)?;
                *lock(&shared.0) = settings;
                Ok(results)
            })?;
        }
        Ok(())
    }
}

type Configure = fn(&Lua, &Arguments, &mut Settings) -> Result<mlua::MultiValue>;

const LARGEST: usize = i32::MAX as usize;

const FUNCTIONS: [(&str, usize, Configure); 7] = [
    ("encode_sparse_array", 3, |lua, arguments, settings| {
        let convert = switch(lua, arguments, &mut settings.sparse_convert, false)?;
        let ratio = integer(arguments, 2, &mut settings.sparse_ratio, 0..=LARGEST)?;
        let safe = integer(arguments, 3, &mut settings.sparse_safe, 0..=LARGEST)?;
        Ok((convert, ratio, safe).into_lua_multi(lua)?)
    }),
    ("encode_max_depth", 1, |lua, arguments, settings| {
        Ok(integer(arguments, 1, &mut settings.encode_max_depth, 1..=LARGEST)?
            .into_lua_multi(lua)?)
    }),
    ("decode_max_depth", 1, |lua, arguments, settings| {
        Ok(integer(arguments, 1, &mut settings.decode_max_depth, 1..=LARGEST)?
            .into_lua_multi(lua)?)
    }),
    ("encode_number_precision", 1, |lua, arguments, settings| {
        Ok(integer(arguments, 1, &mut settings.precision, 1..=14)?.into_lua_multi(lua)?)
    }),
    ("encode_keep_buffer", 1, |lua, arguments, settings| {
        Ok(switch(lua, arguments, &mut settings.keep_buffer, false)?.into_lua_multi(lua)?)
    }),
    ("encode_invalid_numbers", 1, |lua, arguments, settings| {
        Ok(switch(lua, arguments, &mut settings.encode_invalid_numbers, true)?
            .into_lua_multi(lua)?)
    }),
    ("decode_invalid_numbers", 1, |lua, arguments, settings| {
        Ok(switch(lua, arguments, &mut settings.decode_invalid_numbers, false)?
            .into_lua_multi(lua)?)
    }),
];

fn integer(
    arguments: &Arguments,
    position: usize,
    setting: &mut usize,
    range: RangeInclusive<usize>,
) -> Result<usize> {
    *setting = arguments.integer_or(position, *setting as i64)? as u32 as usize;
    if !range.contains(setting) {
        // Redis blames the first argument, whichever is out of range.
        let text = format!("expected integer between {} and {}", range.start(), range.end());
        return Err(Failure::Argument(1, text));
    }
    Ok(*setting)
}

fn switch(lua: &Lua, arguments: &Arguments, setting: &mut Switch, null: bool) -> Result<Value> {
    *setting = match arguments.get(1) {
        None | Some(Value::Nil) => *setting,
        Some(Value::Boolean(false)) => Switch::Off,
        Some(Value::Boolean(true)) => Switch::On,
        Some(_) => match arguments.string(1)?.to_string_lossy().as_str() {
            "off" => Switch::Off,
            "on" => Switch::On,
            "null" if null => Switch::Null,
            other => return Err(Failure::Argument(1, format!("invalid option '{other}'"))),
        },
    };
    Ok(match *setting {
        Switch::Null => Value::String(lua.create_string("null")?),
        other => Value::Boolean(other == Switch::On),
    })
}

#[cfg(test)]
mod tests {
    use super::super::super::testing::Sandbox;

    #[test]
    fn each_library_has_its_own_settings() {
        let lua = Sandbox::new();
        lua.gives("cjson.encode_sparse_array('on', nil, 4)", "true 2 4");
        lua.gives("cjson.new().encode_sparse_array()", "false 2 10");
        lua.gives("cjson.encode_keep_buffer(false), cjson.encode_keep_buffer()", "false false");
    }

    #[test]
    fn a_refused_setting_changes_nothing() {
        let lua = Sandbox::new();
        lua.fails(
            "cjson.encode_number_precision(15)",
            "bad argument #1 to 'encode_number_precision' (expected integer between 1 and 14)",
        );
        lua.gives("cjson.encode_number_precision()", "14");
    }
}
