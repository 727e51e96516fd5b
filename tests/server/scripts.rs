//! Long scripts: BUSY, killing, and shutting down.

use crate::harness::{Client, Server, on_any_shards, wait_until};

const IMPATIENT: &[&str] = &["--busy-reply-threshold", "10"];

/// Sends a request that does not end, and waits until another client is told so.
fn occupy(server: &Server, request: &str) -> (Client, Client) {
    let (mut runner, mut other) = (server.client(), server.client());
    runner.write(format!("{request}\r\n"));
    wait_until(|| other.call("PING").text().starts_with("-BUSY"));
    (runner, other)
}

#[test]
fn no_loop_escapes_script_kill() {
    on_any_shards(IMPATIENT, |server| {
        for script in [
            "while true do end",
            "while true do pcall(function() while true do redis.call('get', 'a') end end) end",
            "local function spin() while true do end end while true do xpcall(spin, spin) end",
            "while true do xpcall(error, function() while true do end end) end",
            "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
            "local function f(n) for i = 1, n > 0 and 9 or 0 do coroutine.resume(coroutine.create(f), n - 1) end end f(30)",
            "while true do load(function() while true do end end) end",
            "while true do pcall(string.find, ('a'):rep(99), ('a*'):rep(30) .. 'b') end",
            "local s = ('a'):rep(2e6) while true do s:upper() end",
            "coroutine.resume(coroutine.create(function() while true do end end)) redis.call('set', 'a', 1)",
        ] {
            println!("{script}");
            let (mut runner, mut other) = occupy(server, &format!("EVAL \"{script}\" 0"));
            assert!(other.call("GET b").text().starts_with("-BUSY"), "{script}");
            assert!(other.call("FUNCTION KILL").text().contains("SCRIPT KILL"));
            assert_eq!(other.call("SCRIPT KILL"), "+OK");
            assert!(runner.read().text().starts_with("-ERR Script killed by user"), "{script}");
            assert_eq!(runner.call("EXISTS a"), ":0");
            assert!(other.call("SCRIPT KILL").text().starts_with("-NOTBUSY"));
        }
    });
}

#[test]
fn a_function_shows_in_stats_until_it_is_killed() {
    for keys in ["any", "declared"] {
        on_any_shards(&[IMPATIENT, &["--script-keys", keys]].concat(), |server| {
            let code = r#"#!lua name=l\nredis.register_function('spin', function() while true do end end)"#;
            assert_eq!(server.client().call(&format!("FUNCTION LOAD \"{code}\"")), "l");
            let (mut runner, mut other) = occupy(server, "FCALL spin 1 a");
            assert_eq!(other.call("FUNCTION STATS").items()[1].items()[1], "spin");
            assert!(other.call("SCRIPT KILL").text().contains("FUNCTION KILL"));
            assert_eq!(other.call("FUNCTION KILL"), "+OK");
            assert!(runner.read().text().starts_with("-ERR Script killed by user"));
            assert_eq!(other.call("FUNCTION STATS").items()[1], crate::harness::Reply::Null);
        });
    }
}

#[test]
fn a_script_that_has_written_ends_only_with_the_server() {
    on_any_shards(IMPATIENT, |server| {
        let (_runner, mut other) =
            occupy(server, "EVAL \"redis.call('set', 'a', 1) while true do end\" 0");
        assert!(other.call("SCRIPT KILL").text().starts_with("-UNKILLABLE"));
        other.write("SHUTDOWN NOSAVE\r\n");
        assert!(server.exit_status().success());
    });
}
