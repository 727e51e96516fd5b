use crate::testing::{Answer, OK, error, on_any_shards, with_settings};

#[test]
fn only_the_allowed_globals_exist() {
    on_any_shards(|client| {
        client.gives(
            "local names = {} for name in pairs(_G) do names[#names+1] = name end
             table.sort(names) return table.concat(names, ' ')",
            "ARGV KEYS _G _VERSION assert bit cjson cmsgpack collectgarbage coroutine error gcinfo \
             getmetatable ipairs load loadstring math next pairs pcall rawequal rawget rawset redis \
             select setmetatable string struct table tonumber tostring type unpack xpcall",
        );
        client.throws(
            "return os",
            "user_script:1: Script attempted to access nonexistent global variable 'os'",
        );
        client
            .gives("return {type(rawget(_G, 'os')), type(rawget(_G, 'redis'))}", ["nil", "table"]);
    });
}

#[test]
fn patterns_match_as_in_lua() {
    on_any_shards(|client| {
        for (call, expected) in [
            ("('a.b'):find('.', 1, true)", "2 2"),
            ("('hello'):find('(l+)()', -4)", "3 4 ll 5"),
            ("('hello'):find('^e')", "nil"),
            ("('abc'):find('', 10)", "4 3"),
            ("(' k = v '):match('^%s*(%w+)%s*=%s*(.-)%s*$')", "k v"),
            ("('f(a(b)c)d'):match('%b()')", "(a(b)c)"),
            ("('a]-'):match('[]-]+')", "]-"),
            ("('xabab'):match('(ab)%1')", "ab"),
            ("('THE (quick) fox'):gsub('%f[%a]%a+', '<%0>')", "<THE> (<quick>) <fox> 3"),
            ("('abc'):gsub('%d*', '-')", "-a-b-c- 4"),
            ("('abc'):gsub('[^b]', {a = 1}, 2)", "1bc 2"),
            ("('ab'):gsub('.', function(c) return (c:gsub('.', '%1%%')) end)", "a%b% 2"),
            ("('a=1'):gmatch('(%w)=(%w?)')()", "a 1"),
            ("('ab'):rep(3), (''):rep(2^31 - 1), ('x'):rep(-1)", "ababab  "),
            ("pcall(string.find, 'a', '[a')", "false malformed pattern (missing ']')"),
            ("pcall(string.gsub, 'a', 'a', '%2')", "false invalid capture index"),
        ] {
            let show = "local function show(first, ...)
                return tostring(first) .. (select('#', ...) > 0 and ' ' .. show(...) or '') end";
            client.gives(&format!("{show} return show({call})"), expected);
        }
    });
}

#[test]
fn memory_is_limited_and_comes_back() {
    with_settings(&[("script-memory-limit", "2mb")], |client| {
        client.throws("local t = {} for i = 1, 1e9 do t[i] = {} end", "script-memory-limit");
        client.throws("return ('x'):rep(2^30)", "not enough memory");
        client.throws("local s = ('x'):rep(1e4) return s:gsub('.', s)", "not enough memory");
        client
            .throws("local s = ('x'):rep(9e5) redis.call('mget', s, s, s)", "script-memory-limit");
        client.expect("SETRANGE a 3000000 x", 3_000_001);
        client.throws("return redis.call('get', 'a')", "script-memory-limit");
        client.gives("collectgarbage('stop') collectgarbage('setpause', 1e6)", Answer::Null);
        client.gives("for i = 1, 1e5 do local t = {i} end return redis.call('set', 'a', 1)", OK);
    });
}

#[test]
fn nesting_is_limited() {
    on_any_shards(|client| {
        client.throws("local function f() return 1 + f() end f()", "stack overflow");
        client.throws("local function f() ('x'):gsub('.', f) end f()", "stack overflow");
        client.throws("local function f() coroutine.wrap(f)() end f()", "stack overflow");
        client.throws("('a'):rep(1e5):find(('a?'):rep(1e5))", "pattern too complex");
        client.throws("assert(loadstring(('('):rep(1e4)))", "too many syntax levels");
        client.throws("table.insert({}, -2^31, 1)", "far larger than the table");
    });
}

#[test]
fn errors_are_caught_as_in_lua() {
    on_any_shards(|client| {
        client.gives("return {pcall(function(a) return a, 2 end, 1)}", [1, 1, 2]);
        client.gives("return select(2, xpcall(function() redis.call('x') end, type))", "table");
        client.gives("local parts = {'return ', 7} return load(function() return table.remove(parts, 1) end)()", 7);
        client.gives(
            "local t = {} for i = 1, 2000 do t[i] = -i end table.sort(t) return t[1]",
            -2000,
        );
        client.gives("return redis.error_reply()", error("ERR wrong number or type of arguments"));
    });
}
