//! Turns Rust functions into Lua functions whose failures are plain strings.
//!
//! mlua raises an `Err` as a userdata, which a script cannot match or concatenate. So a native
//! function returns its failure as a first result, and a Lua shim raises it. The limit: Lua drops
//! the frame of a caller that tail-calls the shim, so that message has no position in front.

use mlua::{Function, IntoLuaMulti, Lua, MultiValue, Table, Value};

use super::MAX_VALUES;
use super::arguments::Arguments;

pub type Result<T> = std::result::Result<T, Failure>;

/// Why a library function failed.
#[derive(Debug)]
pub enum Failure {
    /// Raised after the caller's position.
    Message(String),
    /// A complaint about the argument at a position, counted from 1.
    Argument(usize, String),
    /// Raised as it is, like the errors of Lua's own machinery.
    Bare(String),
}

impl Failure {
    pub fn message(text: impl Into<String>) -> Self {
        Self::Message(text.into())
    }

    pub fn no_memory() -> Self {
        Self::Bare("not enough memory".into())
    }

    pub fn argument(position: usize, text: impl Into<String>) -> Self {
        Self::Argument(position, text.into())
    }
}

impl From<mlua::Error> for Failure {
    fn from(error: mlua::Error) -> Self {
        match error {
            mlua::Error::MemoryError(_) => Self::no_memory(),
            mlua::Error::StackError => Self::message("stack overflow"),
            other => Self::Bare(other.to_string()),
        }
    }
}

/// Holds the Lua function that wraps a native one in a shim.
#[derive(Clone)]
pub struct Exporter(Function);

impl Exporter {
    pub fn new(lua: &Lua) -> mlua::Result<Self> {
        lua.load(SHIM).set_name("=library").call(MAX_VALUES).map(Self)
    }

    /// Stores `function` in `library` under `name`.
    pub fn add<R: IntoLuaMulti>(
        &self,
        lua: &Lua,
        library: &Table,
        name: &'static str,
        function: impl Fn(&Lua, &Arguments) -> Result<R> + Send + 'static,
    ) -> mlua::Result<()> {
        let native = lua.create_function(move |lua, values: MultiValue| {
            let arguments = Arguments::new(lua, values);
            let outcome = function(lua, &arguments).and_then(|results| {
                let results = results.into_lua_multi(lua)?;
                // Results are pushed above the arguments, in the same frame.
                if results.len() + arguments.count() > MAX_VALUES + FRAME_SLACK {
                    return Err(mlua::Error::StackError.into());
                }
                Ok(results)
            });
            Ok(match outcome {
                Ok(results) => (None, results),
                Err(failure) => {
                    let (text, level) = describe(lua, name, failure);
                    (Some(text), MultiValue::from_vec(vec![Value::Integer(level)]))
                }
            })
        })?;
        library.raw_set(name, self.0.call::<Function>(native)?)
    }
}

const FRAME_SLACK: usize = 16;

/// Seen from `finish`, level 2 is the shim that tail-called it and level 3 is the script.
const CALLER_LEVEL: mlua::Integer = 3;

const SHIM: &str = "
    local error, select, max_values = error, select, ...
    local function finish(failure, ...)
        if failure then error(failure, ...) end
        return ...
    end
    return function(native)
        return function(...)
            if select('#', ...) > max_values then error('too many arguments', 2) end
            return finish(native(...))
        end
    end
";

/// The text to raise, and the stack level whose position goes in front of it.
fn describe(lua: &Lua, name: &str, failure: Failure) -> (String, mlua::Integer) {
    match failure {
        Failure::Message(text) => (text, CALLER_LEVEL),
        Failure::Bare(text) => (text, 0),
        Failure::Argument(position, text) => {
            let name = called_name(lua, name);
            (format!("bad argument #{position} to '{name}' ({text})"), CALLER_LEVEL)
        }
    }
}

/// Lua names a function as its call site does, and `?` when native code such as `pcall` calls it.
fn called_name(lua: &Lua, exported: &str) -> String {
    if lua.inspect_stack(2, |caller| caller.source().what == "C") == Some(true) {
        return "?".into();
    }
    let name = lua.inspect_stack(1, |shim| shim.names().name.map(String::from));
    name.flatten().unwrap_or_else(|| exported.into())
}

#[cfg(test)]
mod tests {
    use super::super::testing::Sandbox;

    #[test]
    fn a_bad_argument_names_the_function_as_it_was_called() {
        let lua = Sandbox::new();
        let complaint = "(number expected, got no value)";
        lua.fails("bit.bnot()", &format!("bad argument #1 to 'bnot' {complaint}"));
        lua.fails("({f = bit.bnot}).f()", &format!("bad argument #1 to 'f' {complaint}"));
        lua.gives("pcall(bit.bnot)", &format!("false bad argument #1 to '?' {complaint}"));
    }

    #[test]
    fn more_arguments_than_references_is_a_plain_error() {
        let lua = Sandbox::new();
        lua.gives("bit.bor(unpack(nest(1, 7900)))", "1");
        lua.fails("bit.bor('1', unpack(nest(1, 7990)))", "too many arguments");
    }

    #[test]
    fn running_out_of_memory_is_a_plain_error() {
        let lua = Sandbox::new();
        lua.0.set_memory_limit(1 << 20).unwrap();
        lua.gives(
            "pcall(cjson.decode, '[' .. ('[],'):rep(30000) .. '1]') or collectgarbage()",
            "0",
        );
        lua.gives("pcall(cmsgpack.pack, nest(7, 8))", "false not enough memory");
    }
}
