//! A call's arguments, checked and coerced as Lua's own libraries do. Positions count from 1.

use mlua::{Lua, LuaString, MultiValue, Value};

use super::export::{Failure, Result};
use crate::base::number::truncate;

pub struct Arguments<'a> {
    lua: &'a Lua,
    values: MultiValue,
}

impl<'a> Arguments<'a> {
    pub fn new(lua: &'a Lua, values: MultiValue) -> Self {
        Self { lua, values }
    }

    pub fn count(&self) -> usize {
        self.values.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Value> {
        self.values.iter()
    }

    pub fn get(&self, position: usize) -> Option<&Value> {
        self.values.get(position - 1)
    }

    /// Whether the argument is there and is not nil.
    pub fn has(&self, position: usize) -> bool {
        self.get(position).is_some_and(|value| !value.is_nil())
    }

    pub fn number(&self, position: usize) -> Result<f64> {
        let number = match self.get(position) {
            Some(text @ Value::String(_)) => self.lua.coerce_number(text.clone())?,
            other => other.and_then(as_number),
        };
        number.ok_or_else(|| self.mismatch(position, "number"))
    }

    pub fn integer(&self, position: usize) -> Result<i64> {
        self.number(position).map(truncate)
    }

    pub fn integer_or(&self, position: usize, default: i64) -> Result<i64> {
        if self.has(position) { self.integer(position) } else { Ok(default) }
    }

    pub fn string(&self, position: usize) -> Result<LuaString> {
        let string = match self.get(position) {
            Some(value) => self.lua.coerce_string(value.clone())?,
            None => None,
        };
        string.ok_or_else(|| self.mismatch(position, "string"))
    }

    fn mismatch(&self, position: usize, expected: &str) -> Failure {
        let found = self.get(position).map_or("no value", type_name);
        Failure::argument(position, format!("{expected} expected, got {found}"))
    }
}

/// Lua 5.1 has only doubles; mlua shows the whole ones as integers.
pub fn as_number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(integer) => Some(integer as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

/// What Lua's `type` says.
pub fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "number",
        Value::LightUserData(_) | Value::Error(_) => "userdata",
        other => other.type_name(),
    }
}
