//! `cmsgpack`: MessagePack without the binary and extension types.

mod decode;
mod encode;

use mlua::{Lua, LuaString, MultiValue, Table, Value};

use super::MAX_VALUES;
use super::arguments::Arguments;
use super::export::{Exporter, Failure, Result};
use super::output::Output;
use decode::Decoder;

pub fn library(lua: &Lua, exporter: &Exporter) -> mlua::Result<Table> {
    let library = lua.create_table()?;
    exporter.add(lua, &library, "pack", pack)?;
    exporter.add(lua, &library, "unpack", |lua, arguments| {
        unpack(lua, &arguments.string(1)?.as_bytes(), 0, 0)
    })?;
    exporter.add(lua, &library, "unpack_one", |lua, arguments| {
        let offset = arguments.integer_or(2, 0)?;
        unpack(lua, &arguments.string(1)?.as_bytes(), 1, offset as i32)
    })?;
    exporter.add(lua, &library, "unpack_limit", |lua, arguments| {
        let (limit, offset) = (arguments.integer(2)?, arguments.integer_or(3, 0)?);
        unpack(lua, &arguments.string(1)?.as_bytes(), limit as i32, offset as i32)
    })?;
    library.raw_set("_NAME", "cmsgpack")?;
    library.raw_set("_VERSION", "lua-cmsgpack 0.4.0")?;
    Ok(library)
}

const MAX_PACKED_ARGUMENTS: usize = 4000;
const NIL: u8 = 0xc0;

fn pack(lua: &Lua, arguments: &Arguments) -> Result<LuaString> {
    match arguments.count() {
        0 => return Err(Failure::argument(0, "MessagePack pack needs input.")),
        1..=MAX_PACKED_ARGUMENTS => {}
        _ => return Err(Failure::argument(0, "Too many arguments for MessagePack pack.")),
    }
    let mut output = Output::new();
    for value in arguments.iter() {
        encode::write_value(&mut output, value, 0)?;
    }
    output.finish(lua)
}

/// Gives the next offset (-1 at the end) and up to `limit` values; with neither a limit nor an
/// offset, all the values alone.
fn unpack(lua: &Lua, input: &[u8], limit: i32, offset: i32) -> Result<MultiValue> {
    let length = input.len();
    if limit < 0 || offset < 0 {
        // Redis reports the input's length as the limit.
        return Err(Failure::Message(format!(
            "Invalid request to unpack with offset of {offset} and limit of {length}."
        )));
    }
    let rest = input.get(offset as usize..).ok_or_else(|| {
        Failure::Message(format!("Start offset {offset} greater than input length {length}."))
    })?;
    let everything = limit == 0 && offset == 0;
    let mut decoder = Decoder::new(lua, rest);
    let mut results = MultiValue::new();
    while decoder.remaining() > 0 && (everything || results.len() < limit as usize) {
        if results.len() == MAX_VALUES {
            return Err(Failure::message(
                "stack overflow (too many return values at once; \
                 use unpack_one or unpack_limit instead.)",
            ));
        }
        results.push_back(decoder.value()?);
    }
    if !everything {
        let remaining = decoder.remaining();
        let next = if remaining == 0 { -1 } else { (length - remaining) as i64 };
        results.push_front(Value::Integer(next));
    }
    Ok(results)
}

#[cfg(test)]
mod tests {
    use super::super::testing::Sandbox;

    #[test]
    fn values_take_their_shortest_form_and_come_back() {
        let lua = Sandbox::new();
        for (value, bytes) in [
            ("nil", "c0"),
            ("true", "c3"),
            ("127", "7f"),
            ("128", "cc80"),
            ("256", "cd0100"),
            ("65536", "ce00010000"),
            ("4294967296", "cf0000000100000000"),
            ("-32", "e0"),
            ("-33", "d0df"),
            ("-129", "d1ff7f"),
            ("-32769", "d2ffff7fff"),
            ("-2147483649", "d3ffffffff7fffffff"),
            ("1.5", "ca3fc00000"),
            ("0.3", "cb3fd3333333333333"),
        ] {
            lua.gives(&format!("hex(cmsgpack.pack({value}))"), bytes);
            lua.gives(&format!("cmsgpack.unpack(cmsgpack.pack({value}))"), value);
        }
    }

    #[test]
    fn only_a_full_sequence_is_an_array() {
        let lua = Sandbox::new();
        lua.gives("hex(cmsgpack.pack({}, {1, 'a'}, {[2] = 1}, type))", "909201a161810201c0");
        lua.gives("hex(cmsgpack.pack(nest(17, 1)))", &format!("{}c0", "91".repeat(16)));
        lua.gives("#cmsgpack.unpack(cmsgpack.pack(nest(1, 70000)))", "70000");
        lua.gives("#cmsgpack.unpack(cmsgpack.pack({a = {('x'):rep(300)}})).a[1]", "300");
    }

    #[test]
    fn unpacking_resumes_at_an_offset() {
        let lua = Sandbox::new();
        lua.gives(r"cmsgpack.unpack_one('\7\8\9', 1)", "2 8");
        lua.gives(r"cmsgpack.unpack_limit('\7\8\9', 5, 1)", "-1 8 9");
        lua.fails("cmsgpack.unpack_one('a', 2)", "Start offset 2 greater than input length 1.");
    }

    #[test]
    fn malformed_input_is_refused() {
        let lua = Sandbox::new();
        for header in [219, 221, 223] {
            let claim = format!(r"cmsgpack.unpack('\{header}\255\255\255\255\1')");
            lua.fails(&claim, "Missing bytes in input.");
        }
        lua.fails(r"cmsgpack.unpack('\193')", "Bad data format in input.");
        lua.gives(r"pcall(cmsgpack.unpack, '\129\192\1')", "false table index is nil");
    }

    /// CVE-2018-11218: many arguments, results or levels overran Lua's stack.
    #[test]
    fn counts_and_depth_are_bounded() {
        let lua = Sandbox::new();
        lua.fails(
            "cmsgpack.pack(unpack(nest(1, 5000)))",
            "bad argument #0 to 'pack' (Too many arguments for MessagePack pack.)",
        );
        lua.gives(r"select('#', cmsgpack.unpack(('\144'):rep(7900)))", "7900");
        lua.gives(r"(pcall(cmsgpack.unpack, ('\144'):rep(9000)))", "false");
        lua.fails(r"cmsgpack.unpack(('\129\160'):rep(1e5))", "stack overflow (nested too deeply)");
    }
}
