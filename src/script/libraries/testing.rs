//! Runs Lua expressions against the libraries.

use mlua::Lua;

const PRELUDE: &str = r#"
    function hex(bytes)
        return (bytes:gsub('.', function(byte) return ('%02x'):format(byte:byte()) end))
    end
    function nest(depth, width)
        local inner = 1
        for _ = 1, depth do
            local outer = {}
            for index = 1, width do outer[index] = inner end
            inner = outer
        end
        return inner
    end
    function show(...)
        local texts = {}
        for index = 1, select('#', ...) do texts[index] = tostring((select(index, ...))) end
        return table.concat(texts, ' ')
    end
"#;

/// A Lua state with the libraries, `hex(bytes)` and `nest(depth, width)`.
pub struct Sandbox(pub Lua);

impl Sandbox {
    pub fn new() -> Self {
        let lua = Lua::new();
        super::install(&lua).unwrap();
        lua.load(PRELUDE).exec().unwrap();
        Self(lua)
    }

    /// Expects these values, separated by spaces.
    #[track_caller]
    pub fn gives(&self, expression: &str, expected: &str) {
        assert_eq!(self.run(expression), (true, expected.to_owned()));
    }

    /// Expects `pcall` to catch a plain string: the caller's position, then this text.
    #[track_caller]
    pub fn fails(&self, expression: &str, expected: &str) {
        assert_eq!(self.run(expression), (false, format!("script:1: {expected}")));
    }

    fn run(&self, expression: &str) -> (bool, String) {
        let source = format!("return pcall(function() return show({expression}) end)");
        self.0.load(source).set_name("@script").eval().unwrap()
    }
}
