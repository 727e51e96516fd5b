//! JSON to Lua values, without recursion.

use mlua::{Lua, LuaString, Table, Value};

use super::super::MAX_DEPTH;
use super::super::export::{Failure, Result};
use super::settings::{Settings, Switch};
use super::tokens::{Token, Tokens};

pub fn decode(lua: &Lua, text: &[u8], settings: Settings) -> Result<Value> {
    if matches!(text, [0, _, ..] | [_, 0, ..]) {
        return Err(Failure::message("JSON parser does not support UTF-16 or UTF-32"));
    }
    let mut decoder = Decoder {
        lua,
        tokens: Tokens::new(text, settings.decode_invalid_numbers == Switch::On),
        max_depth: settings.decode_max_depth.min(MAX_DEPTH),
        open: Vec::new(),
    };
    let mut step = Step::Begin(decoder.tokens.read());
    loop {
        step = match step {
            Step::Begin(token) => decoder.begin(token)?,
            Step::Store(value) => match decoder.open.pop() {
                Some((table, slot)) => decoder.store(table, slot, value)?,
                None => return decoder.expect(Token::End, "the end").map(|()| value),
            },
        };
    }
}

enum Step<'a> {
    /// This token must start a value.
    Begin(Token<'a>),
    /// This value is complete, and belongs in the innermost open table.
    Store(Value),
}

/// Where an open table takes its next value.
enum Slot {
    Index(usize),
    Key(LuaString),
}

struct Decoder<'a> {
    lua: &'a Lua,
    tokens: Tokens<'a>,
    max_depth: usize,
    open: Vec<(Table, Slot)>,
}

impl<'a> Decoder<'a> {
    fn begin(&mut self, token: Token<'a>) -> Result<Step<'a>> {
        Ok(Step::Store(match token {
            Token::String(bytes) => Value::String(self.lua.create_string(bytes)?),
            Token::Number(number) => Value::Number(number),
            Token::Boolean(truth) => Value::Boolean(truth),
            Token::Null => Value::NULL,
            Token::ArrayBegin => match (self.new_table()?, self.tokens.read()) {
                (table, Token::ArrayEnd) => Value::Table(table),
                (table, first) => return Ok(self.element(table, 1, first)),
            },
            Token::ObjectBegin => match (self.new_table()?, self.tokens.read()) {
                (table, Token::ObjectEnd) => Value::Table(table),
                (table, first) => return self.member(table, first),
            },
            other => return Err(self.tokens.unexpected("value", &other)),
        }))
    }

    fn store(&mut self, table: Table, slot: Slot, value: Value) -> Result<Step<'a>> {
        match &slot {
            Slot::Index(index) => table.raw_seti(*index, value)?,
            Slot::Key(key) => table.raw_set(key, value)?,
        }
        match (slot, self.tokens.read()) {
            (Slot::Index(_), Token::ArrayEnd) | (Slot::Key(_), Token::ObjectEnd) => {
                Ok(Step::Store(Value::Table(table)))
            }
            (Slot::Index(index), Token::Comma) => {
                let first = self.tokens.read();
                Ok(self.element(table, index + 1, first))
            }
            (Slot::Key(_), Token::Comma) => {
                let key = self.tokens.read();
                self.member(table, key)
            }
            (Slot::Index(_), other) => Err(self.tokens.unexpected("comma or array end", &other)),
            (Slot::Key(_), other) => Err(self.tokens.unexpected("comma or object end", &other)),
        }
    }

    fn element(&mut self, table: Table, index: usize, first: Token<'a>) -> Step<'a> {
        self.open.push((table, Slot::Index(index)));
        Step::Begin(first)
    }

    fn member(&mut self, table: Table, key: Token) -> Result<Step<'a>> {
        let Token::String(key) = key else {
            return Err(self.tokens.unexpected("object key string", &key));
        };
        self.expect(Token::Colon, "colon")?;
        self.open.push((table, Slot::Key(self.lua.create_string(key)?)));
        Ok(Step::Begin(self.tokens.read()))
    }

    fn new_table(&self) -> Result<Table> {
        if self.open.len() >= self.max_depth {
            let (depth, position) = (self.open.len() + 1, self.tokens.offset());
            return Err(Failure::Message(format!(
                "Found too many nested data structures ({depth}) at character {position}"
            )));
        }
        Ok(self.lua.create_table()?)
    }

    fn expect(&mut self, expected: Token<'a>, name: &str) -> Result<()> {
        let found = self.tokens.read();
        if found == expected { Ok(()) } else { Err(self.tokens.unexpected(name, &found)) }
    }
}

#[cfg(test)]
mod tests {
    use super::super::super::testing::Sandbox;

    #[test]
    fn documents_become_tables() {
        let lua = Sandbox::new();
        let document = r#"{"a":[1.5,null,{"b":false},"x"]}"#;
        lua.gives(&format!("cjson.encode(cjson.decode(' {document} '))"), document);
        lua.gives(r#"cjson.decode([["a\t\u00e9\ud83d\ude00z"]])"#, "a\té😀z");
    }

    #[test]
    fn errors_say_what_was_found_and_where() {
        let lua = Sandbox::new();
        for (text, complaint) in [
            ("", "value but found T_END at character 1"),
            ("[1,]", "value but found T_ARR_END at character 4"),
            ("{1", "object key string but found T_NUMBER at character 2"),
            ("[1}", "comma or array end but found T_OBJ_END at character 3"),
            ("1 x", "the end but found invalid token at character 3"),
            (r#""ab"#, "value but found unexpected end of string at character 4"),
            (r#""\ud800""#, "value but found invalid unicode escape code at character 2"),
        ] {
            lua.fails(&format!("cjson.decode([=[{text}]=])"), &format!("Expected {complaint}"));
        }
    }

    #[test]
    fn numbers_outside_json_can_be_refused() {
        let lua = Sandbox::new();
        lua.gives("unpack(cjson.decode('[0x10, +1, -inf]'))", "16 1 -inf");
        lua.gives("cjson.decode_invalid_numbers(false)", "false");
        lua.fails("cjson.decode('01')", "Expected value but found invalid number at character 1");
    }

    #[test]
    fn depth_is_bounded_whatever_the_setting() {
        let lua = Sandbox::new();
        lua.gives("cjson.decode_max_depth(1e9)", "1000000000");
        lua.fails(
            r#"cjson.decode(('{"":'):rep(1e5))"#,
            "Found too many nested data structures (2001) at character 8001",
        );
    }
}
