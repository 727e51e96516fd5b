//! The libraries that scripts expect beside Lua's own: `cjson`, `cmsgpack`, `struct` and `bit`.

mod arguments;
mod bit;
mod export;
mod json;
mod message_pack;
mod output;
mod structure;
#[cfg(test)]
mod testing;

use mlua::Lua;

/// The deepest nesting that is encoded or decoded, whatever a script configures. An open level
/// holds up to three of the 8,000 references that mlua can keep alive, and no native stack.
const MAX_DEPTH: usize = 2000;

/// The most arguments or results of one call, a little under the 8,000 slots of a native frame.
const MAX_VALUES: usize = 7900;

/// Sets the four globals to plain tables. `error`, `next` and `select` must be Lua's own.
pub fn install(lua: &Lua) -> mlua::Result<()> {
    let exporter = export::Exporter::new(lua)?;
    let globals = lua.globals();
    globals.raw_set("cjson", json::library(lua, &exporter)?)?;
    globals.raw_set("cmsgpack", message_pack::library(lua, &exporter)?)?;
    globals.raw_set("struct", structure::library(lua, &exporter)?)?;
    globals.raw_set("bit", bit::library(lua, &exporter)?)
}
