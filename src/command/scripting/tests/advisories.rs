//! One test for each row of the table of advisories in `docs/scripting.md`.

use crate::base::limits::{MAX_SCRIPT_BYTES, MAX_SCRIPT_REPLY_DEPTH};
use crate::testing::{OK, on_any_shards};

#[test]
fn cve_2014_5461_many_parameters_fit_the_stack() {
    on_any_shards(|client| {
        let parameters: String = (0..190).map(|index| format!("p{index}, ")).collect();
        client.gives(&format!("return coroutine.wrap(function() return (function({parameters}...) return #{{...}} end)() end)()"), 0);
    });
}

#[test]
fn cve_2015_4335_bytecode_is_not_loaded() {
    on_any_shards(|client| {
        let dump = "local code = string.dump(function() end)";
        client.throws(&format!("{dump} assert(loadstring(code))"), "bytecode");
        client.throws(
            &format!(
                "{dump} local t = {{code}} assert(load(function() return table.remove(t) end))"
            ),
            "bytecode",
        );
        client.refuses(r#"EVAL "\x1bLuaQ" 0"#, "bytecode");
    });
}

#[test]
fn cve_2020_14147_struct_sizes_do_not_overflow() {
    on_any_shards(|client| client.throws("struct.pack('>I2147483648', 1)", "ERR"));
}

#[test]
fn cve_2018_11218_cmsgpack_refuses_too_many_arguments() {
    on_any_shards(|client| {
        let script = "local t = {} for i = 1, 7000 do t[i] = 1 end cmsgpack.pack(unpack(t))";
        client.throws(script, "Too many arguments");
        client.throws(script, "on @user_script:1.");
    });
}

#[test]
fn cve_2021_32626_a_result_that_holds_itself_is_cut_off() {
    on_any_shards(|client| {
        client.send(&["EVAL 'local t = {} t[1] = t return t' 0"]);
        let expected = "*1\r\n".repeat(MAX_SCRIPT_REPLY_DEPTH) + "-ERR reached lua stack limit\r\n";
        assert_eq!(client.raw_replies(), expected.as_bytes());
    });
}

#[test]
fn cve_2021_32672_there_is_no_debugger() {
    on_any_shards(|client| {
        client.refuses("SCRIPT DEBUG YES", "no Lua debugger");
        client.expect("SCRIPT DEBUG NO", OK);
    });
}

#[test]
fn cve_2022_24735_and_24736_nothing_shared_can_be_changed() {
    on_any_shards(|client| {
        for change in [
            "x = 1",
            "redis = nil",
            "redis.call = nil",
            "cjson.encode = nil",
            "rawset(_G, 'x', 1)",
            "rawset(string, 'len', 1)",
            "table.insert(math, 1)",
            "setmetatable(_G, nil)",
            "getmetatable(_G).__index = {}",
            "getmetatable(_G).__index.redis = 1",
            "select(2, pairs(redis)).call = 1",
            "loadstring('x = 1')()",
            "coroutine.wrap(loadstring('x = 1'))()",
        ] {
            client.throws(change, "Attempt to modify a readonly table");
        }
    });
}

#[test]
fn cve_2022_24834_encoders_check_their_sizes() {
    on_any_shards(|client| {
        client.throws(r"cmsgpack.unpack('\219\255\255\255\255x')", "Missing bytes");
        client.throws("local t = {} t[1] = t cjson.encode(t)", "excessive nesting");
    });
}

#[test]
fn cve_2024_31449_tohex_takes_the_least_width() {
    on_any_shards(|client| client.gives("return bit.tohex(65535, -2147483648)", "0000FFFF"));
}

#[test]
fn cve_2024_46981_no_script_code_runs_in_the_collector() {
    on_any_shards(|client| {
        client.throws("newproxy(true)", "nonexistent global");
        client.gives("setmetatable({}, {__gc = function() redis.call('set', 'a', 1) end}) return collectgarbage()", 0);
        client.expect("SCRIPT FLUSH", OK);
        client.expect("EXISTS a", 0);
    });
}

#[test]
fn cve_2025_46817_unpack_does_not_overflow() {
    on_any_shards(|client| {
        for range in ["0, 2^31 - 1", "-2^31, 2^31 - 1", "-2^31, 0", "-2, 2^31 - 1"] {
            client.throws(&format!("unpack({{1}}, {range})"), "too many results to unpack");
        }
        client.gives(
            "return {unpack({[-2^31] = 1}, -2^31, -2^31), unpack({[2^31-1] = 2}, 2^31-1, 2^31-1)}",
            [1, 2],
        );
    });
}

#[test]
fn cve_2025_46818_no_environment_or_basic_metatable_can_be_changed() {
    on_any_shards(|client| {
        client.throws("setfenv(1, {})", "nonexistent global");
        client.throws("getfenv(0)", "nonexistent global");
        client.throws("getmetatable('').__index = {}", "readonly table");
        client.throws("getmetatable('').__index.len = 1", "readonly table");
        client.throws("setmetatable(1, {})", "table expected");
    });
}

#[test]
fn cve_2025_46819_no_delimiter_is_long_enough_to_overflow() {
    on_any_shards(|client| {
        client.throws(
            &format!("assert(loadstring('return [' .. ('='):rep({MAX_SCRIPT_BYTES})))"),
            "too long",
        );
    });
}

#[test]
fn cve_2025_49844_a_chunks_name_survives_collection() {
    on_any_shards(|client| {
        let script = "local parts = {'error(', '\"x\")'}
            local chunk = load(function() collectgarbage() return table.remove(parts, 1) end)
            for i = 1, 100 do local filler = ('y'):rep(5) .. i end
            return select(2, pcall(chunk))";
        client.gives(script, "(load):1: x");
    });
}
