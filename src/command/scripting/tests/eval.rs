use proptest::prelude::*;

use super::quoted;
use crate::testing::{Answer, NULL, OK, error, on_any_shards, status, with_settings};

#[test]
fn a_script_may_touch_undeclared_keys_also_inside_a_transaction() {
    on_any_shards(|client| {
        client.expect(
            r#"EVAL "redis.call('set',ARGV[1],'1'); return redis.call('get',ARGV[1])" 1 a b"#,
            "1",
        );
        client.send(&["MULTI", r#"EVAL "return redis.call('incr',ARGV[1])" 0 b"#, "EXEC"]);
        assert_eq!(client.replies(), [OK, status("QUEUED"), [2].into()]);
    });
}

#[test]
fn scripts_have_lua_numbers_and_the_bundled_libraries() {
    on_any_shards(|client| {
        client.gives("return 42.9", 42);
        client.expect(r#"EVAL "return 'k'..cjson.decode(ARGV[1]).id" 0 '{"id":101}'"#, "k101");
        client.gives("return cmsgpack.unpack(cmsgpack.pack(7))", 7);
        client.gives("return struct.unpack('>I2', struct.pack('>I2', 513))", 513);
        let push =
            "local t={} for i=1,7000 do t[i]=i end return redis.call('rpush',KEYS[1],unpack(t))";
        client.expect(&format!("EVAL {} 1 a", quoted(push)), 7000);
        client.gives(
            "return {redis.call('echo', 1e15), redis.call('echo', 0.1)}",
            ["1000000000000000", "0.1"],
        );
        client.gives(
            "math.randomseed(1) return {math.random(1e6), math.random(1e6)}",
            [41631, 454_493],
        );
    });
}

#[test]
fn results_take_the_clients_protocol() {
    let script = "return {true, false, {double=1.5}, {map={a=1}}, {set={b=1}}, {big_number='1\\n2'}, \
        {verbatim_string={format='md', string='x'}}, {ok='A'}, {err='B c'}, nil, 1}";
    on_any_shards(|client| {
        client.send(&[format!("EVAL {} 0", quoted(script))]);
        let expected = "*9\r\n:1\r\n$-1\r\n$3\r\n1.5\r\n*2\r\n$1\r\na\r\n:1\r\n*1\r\n$1\r\nb\r\n\
            $3\r\n1 2\r\n$1\r\nx\r\n+A\r\n-B c\r\n";
        assert_eq!(client.raw_replies(), expected.as_bytes());
        client.call("HELLO 3");
        client.send(&[format!("EVAL {} 0", quoted(&format!("redis.setresp(3) {script}")))]);
        let expected = "*9\r\n#t\r\n#f\r\n,1.5\r\n%1\r\n$1\r\na\r\n:1\r\n~1\r\n$1\r\nb\r\n\
            (1 2\r\n=5\r\nmd :x\r\n+A\r\n-B c\r\n";
        assert_eq!(client.raw_replies(), expected.as_bytes());
    });
}

#[test]
fn replies_take_the_scripts_protocol() {
    on_any_shards(|client| {
        client.send(&["HSET a f v", "ZADD b 1.5 m", "SADD c m"]);
        client.replies();
        client.gives(
            "return {redis.call('hgetall','a')[2], type(redis.call('get','d'))}",
            ["v", "boolean"],
        );
        client.gives(
            "redis.setresp(3) return {redis.call('hgetall','a').map.f, type(redis.call('get','d')),
             tostring(redis.call('zscore','b','m').double), tostring(redis.call('smembers','c').set.m),
             redis.call('info','server').verbatim_string.format, redis.call('ping').ok}",
            ["v", "nil", "1.5", "true", "txt", "PONG"],
        );
    });
}

#[test]
fn errors_name_the_script_and_the_line() {
    on_any_shards(|client| {
        let digest = "9851144f39f03a0d597a980c5aa79c80cb696891";
        client.gives(
            "error('x')",
            error(&format!("ERR user_script:1: x script: {digest}, on @user_script:1.")),
        );
        client.throws("#!lua\n\nredis.call('nope')", "on @user_script:3.");
        client.throws("error({})", "ERR unknown error script: ");
        client.throws("return +", "ERR Error compiling script (new function): user_script:1: ");
        client.gives(
            "return redis.pcall('get')",
            error("ERR Wrong number of args calling Redis command from script"),
        );
        client.gives(
            "return redis.pcall('multi')",
            error("ERR This Redis command is not allowed from script"),
        );
        client.gives(
            "return select(2, pcall(redis.call, 'object', 'x'))",
            "ERR Unknown Redis command called from script",
        );
        client.gives("return redis.error_reply('x')", error("ERR x"));
        client
            .throws("redis.call('xread', 'block', 0, 'streams', 'a', 0)", "not allowed with BLOCK");
        client.refuses("EVAL x 2 a", "greater than number of args");
        client.refuses("EVAL x -1", "can't be negative");
    });
}

#[test]
fn a_script_leaves_the_database_and_the_time_as_they_are() {
    on_any_shards(|client| {
        client.send(&[
            "MULTI",
            r#"EVAL "redis.call('select',1) redis.call('set','a',1)" 0"#,
            "GET a",
            "EXEC",
        ]);
        assert_eq!(client.replies()[3], [NULL, NULL].into());
        client.gives(
            "local t = redis.call('time') for i=1,1e4 do end return t[2] == redis.call('time')[2]",
            1,
        );
    });
}

#[test]
fn the_cache_serves_evalsha_until_it_is_flushed() {
    for keys in ["any", "declared"] {
        with_settings(&[("script-keys", keys)], |client| {
            let digest = client.call("SCRIPT LOAD 'return KEYS[1]'").text();
            for key in ["a", "b", "c"] {
                client.expect(&format!("EVALSHA {} 1 {key}", digest.to_uppercase()), key);
            }
            client.expect(&format!("SCRIPT EXISTS {digest} x"), [1, 0]);
            assert_eq!(client.info("number_of_cached_scripts"), "1");
            assert_ne!(client.info("used_memory_lua"), "0");
            client.expect("SCRIPT FLUSH", OK);
            for key in ["a", "b", "c"] {
                client.refuses(&format!("EVALSHA {digest} 1 {key}"), "NOSCRIPT");
            }
        });
    }
}

#[test]
fn flags_decide_what_may_be_written() {
    on_any_shards(|client| {
        client
            .refuses(r#"EVAL_RO "redis.call('del','a')" 0"#, "not allowed from read-only scripts");
        client.refuses(r##"EVAL_RO "#!lua\nreturn 1" 0"##, "with write flag");
        client.throws(
            "#!lua flags=no-writes\nredis.call('publish','a','b')",
            "not allowed from read-only scripts",
        );
        client.throws("#!lua flags=some\n", "Unexpected flag in script shebang: some");
        client.expect("SET b 1", OK);
        client.expect("CONFIG SET maxmemory 1 maxmemory-policy noeviction", OK);
        client.throws("redis.call('set','a',1)", "OOM");
        client.throws("#!lua\nreturn 1", "OOM");
        client.gives("#!lua flags=no-writes\nreturn 1", 1);
        client.gives("#!lua flags=allow-oom\nreturn redis.call('set','a',1)", OK);
        client.gives("redis.call('del','c') return redis.call('set','a',1)", OK);
    });
}

#[test]
fn declared_keys_confine_a_script_to_their_shards() {
    with_settings(&[("script-keys", "declared")], |client| {
        let set = r#"EVAL "return redis.call('set',ARGV[1],1)""#;
        client.expect(&format!("{set} 1 a {{a}}x"), OK);
        client.expect(&format!("{set} 2 a b b"), OK);
        client.refuses(&format!("{set} 0 b"), "none of its declared keys");
        let is_sharded = matches!(client.call(&format!("{set} 1 a b")), Answer::Error(_));
        assert_eq!(is_sharded, client.call("CONFIG GET shards") == ["shards", "4"].into());
        client.throws("redis.call('dbsize')", "whole keyspace");
        client.expect(r#"EVAL "return redis.call('dbsize')" 4 a b c d"#, 2);
    });
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(16))]

    #[test]
    fn any_words_pass_through_lua_and_a_list_unchanged(words in prop::collection::vec(any::<Vec<u8>>(), 1..40)) {
        let escaped = |word: &Vec<u8>| word.iter().map(|byte| format!("\\x{byte:02x}")).collect::<String>();
        let arguments: String = words.iter().map(|word| format!(" \"{}\"", escaped(word))).collect();
        let texts: Vec<String> = words.iter().map(|word| word.iter().copied().map(char::from).collect()).collect();
        let script = "redis.call('rpush', 'a', unpack(ARGV)) return {ARGV, redis.call('lrange', 'a', 0, -1)}";
        on_any_shards(|client| {
            client.expect(&format!("EVAL \"{script}\" 0{arguments}"), [texts.clone(), texts.clone()]);
        });
    }
}
