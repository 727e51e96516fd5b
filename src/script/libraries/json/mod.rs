//! `cjson`: JSON, with settings that last as long as the library's table.

mod decode;
mod encode;
mod number;
mod settings;
mod tokens;

use mlua::{Function, Lua, Table, Value};

use super::arguments::Arguments;
use super::export::{Exporter, Failure, Result};
use settings::SharedSettings;

pub fn library(lua: &Lua, exporter: &Exporter) -> mlua::Result<Table> {
    instance(lua, exporter, &lua.globals().raw_get("next")?)
}

/// A table with settings of its own, which is also what `cjson.new` gives.
fn instance(lua: &Lua, exporter: &Exporter, next: &Function) -> mlua::Result<Table> {
    let library = lua.create_table()?;
    let shared = SharedSettings::default();
    shared.export(lua, exporter, &library)?;
    let (settings, step) = (shared.clone(), next.clone());
    exporter.add(lua, &library, "encode", move |lua, arguments| {
        encode::encode(only_argument(arguments)?, settings.get(), &step)?.finish(lua)
    })?;
    exporter.add(lua, &library, "decode", move |lua, arguments| {
        only_argument(arguments)?;
        decode::decode(lua, &arguments.string(1)?.as_bytes(), shared.get())
    })?;
    let (inherited, next) = (exporter.clone(), next.clone());
    exporter.add(lua, &library, "new", move |lua, _| Ok(instance(lua, &inherited, &next)?))?;
    library.raw_set("null", Value::NULL)?;
    library.raw_set("_NAME", "cjson")?;
    library.raw_set("_VERSION", "2.1.0")?;
    Ok(library)
}

fn only_argument<'a>(arguments: &'a Arguments) -> Result<&'a Value> {
    let only = arguments.get(1).filter(|_| arguments.count() == 1);
    only.ok_or_else(|| Failure::argument(1, "expected 1 argument"))
}
