use super::quoted;
use crate::testing::{Answer, NULL, OK, error, on_any_shards, status, with_settings};

fn library(name: &str, code: &str) -> String {
    quoted(&format!("#!lua name={name}\n{code}"))
}

fn returning(library_name: &str, function: &str, value: &str) -> String {
    let code = format!("redis.register_function('{function}', function(keys) return {value} end)");
    library(library_name, &code)
}

#[test]
fn a_librarys_locals_last_from_call_to_call_on_every_shard() {
    on_any_shards(|client| {
        let code =
            "local n = 0 redis.register_function('Count', function() n = n + 1 return n end)";
        client.expect(&format!("FUNCTION LOAD {}", library("counter", code)), "counter");
        for (count, key) in (1..).zip(["a", "b", "c"]) {
            client.expect(&format!("FCALL COUNT 1 {key}"), count);
            client.expect("SCRIPT FLUSH", OK);
        }
    });
}

#[test]
fn every_core_follows_a_replaced_or_deleted_library() {
    with_settings(&[("script-keys", "declared")], |client| {
        for version in 1..3 {
            client.expect(
                &format!("FUNCTION LOAD REPLACE {}", returning("l", "f", &version.to_string())),
                "l",
            );
            ["a", "b", "c"]
                .into_iter()
                .for_each(|key| client.expect(&format!("FCALL f 1 {key}"), version));
        }
        client.expect("FUNCTION DELETE l", OK);
        client.expect("FCALL f 1 b", error("ERR Function not found"));
    });
}

#[test]
fn a_failed_load_changes_nothing() {
    on_any_shards(|client| {
        client.expect(&format!("FUNCTION LOAD {}", returning("l", "f", "math.abs(-1)")), "l");
        client.refuses(
            &format!("FUNCTION LOAD {}", returning("l", "g", "2")),
            "Library 'l' already exists",
        );
        client.refuses(
            &format!("FUNCTION LOAD {}", returning("m", "F", "2")),
            "Function F already exists",
        );
        for (code, refusal) in [
            ("+", "Error compiling function: user_function:2:"),
            ("", "No functions registered"),
            ("redis.call('ping')", "nonexistent global variable 'call'"),
            (
                "redis.register_function{function_name='f', callback=function() end, flags={'x'}}",
                "unknown flag",
            ),
            ("while true do end", "ERR Error registering functions: ERR FUNCTION LOAD timeout"),
        ] {
            client.refuses(&format!("FUNCTION LOAD REPLACE {}", library("l", code)), refusal);
        }
        client.expect("FCALL f 0", 1);
    });
}

#[test]
fn list_shows_what_was_registered() {
    on_any_shards(|client| {
        let code = "redis.register_function{function_name='f', callback=function() error('x') end, flags={'no-writes'}}";
        client.expect(&format!("FUNCTION LOAD {}", library("l", code)), "l");
        let function: Answer = [
            "name".into(),
            "f".into(),
            "description".into(),
            NULL,
            "flags".into(),
            [status("no-writes")].into(),
        ]
        .into();
        let mut expected =
            Answer::from(["library_name", "l", "engine", "LUA", "functions"]).items();
        expected.push([function].into());
        client.expect("FUNCTION LIST LIBRARYNAME L*", [expected]);
        client.expect("FUNCTION LIST LIBRARYNAME m WITHCODE", Answer::Array(vec![]));
        client.expect("FUNCTION LIST withcode WITHCODE", error("ERR Unknown argument WITHCODE"));
        client.expect(
            "FCALL_RO f 0",
            error("ERR user_function:2: x script: f, on @user_function:2."),
        );
        assert_eq!(client.info("number_of_functions"), "1");
    });
}

#[test]
fn restore_follows_its_policy() {
    on_any_shards(|client| {
        client.expect(&format!("FUNCTION LOAD {}", returning("l", "f", "1")), "l");
        let payload: String = client
            .call("FUNCTION DUMP")
            .text()
            .chars()
            .map(|byte| format!("\\x{:02x}", byte as u8))
            .collect();
        let restore = |policy| format!("FUNCTION RESTORE \"{payload}\" {policy}");
        client.expect(&format!("FUNCTION LOAD REPLACE {}", returning("l", "f", "2")), "l");
        client.expect(&format!("FUNCTION LOAD {}", returning("m", "g", "3")), "m");
        client.expect(&restore(""), error("ERR Library l already exists"));
        client.expect("FCALL f 0", 2);
        client.expect(&restore("REPLACE"), OK);
        client.expect("FCALL f 0", 1);
        client.expect("FCALL g 0", 3);
        client.expect(&restore("FLUSH"), OK);
        client.refuses("FCALL g 0", "not found");
        client.refuses("FUNCTION RESTORE 0123456789ab", "checksum");
        client.expect("FUNCTION FLUSH async", OK);
        client.refuses("FCALL f 0", "not found");
    });
}

#[test]
fn a_change_of_the_libraries_is_logged_and_counted() {
    on_any_shards(|client| {
        let load = format!("FUNCTION LOAD {}", returning("l", "f", "redis.call('incr', 'a')"));
        assert!(client.effects(&load)[0].starts_with("FUNCTION LOAD #!lua name=l\n"));
        client.expect_effects(&load, []);
        client.expect_effects("FCALL f 0", ["incr a"]);
        let payload = client.call("FUNCTION DUMP").text();
        client.expect_effects("FUNCTION DELETE l", ["FUNCTION DELETE l"]);
        client.expect_effects("FUNCTION DELETE l", []);
        let escaped: String =
            payload.chars().map(|byte| format!("\\x{:02x}", byte as u8)).collect();
        let restore = format!("FUNCTION RESTORE \"{escaped}\"");
        client.expect_effects(&restore, [&format!("FUNCTION RESTORE {payload}")]);
        client.expect_effects("FUNCTION FLUSH", ["FUNCTION FLUSH"]);
        assert_eq!(client.info("rdb_changes_since_last_save"), "5");
    });
}
