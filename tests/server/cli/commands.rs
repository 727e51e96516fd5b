//! Commands from arguments and pipes, their output, and the exit status.

use super::{Cli, command, run};
use crate::harness::{Server, on_any_shards, wait_until};

#[test]
fn the_exit_status_tells_an_error_reply_from_a_null() {
    on_any_shards(&[], |server| {
        run(server.port, "set a -x", "").succeeds("OK\n");
        run(server.port, "get missing", "").succeeds("\n");
        run(server.port, "incr a", "").fails(1, "", "ERR value is not an integer");
        run(server.port, "--no-raw get a", "").succeeds("\"-x\"\n");
        assert_eq!(run(server.port, "", "multi\nincr a\nexec\n").status, 1);
        run(server.port, "-n 99 del a", "").fails(1, "", "SELECT failed: ERR DB index");
        assert_eq!(server.client().call("EXISTS a"), ":1");
    });
}

#[test]
fn bad_usage_is_named() {
    let server = Server::start(&["--shards", "1"]);
    for (arguments, cause) in [
        ("--nothing", "--nothing"),
        ("-i nan ping", "not a number of seconds"),
        ("-x", "COMMAND"),
        ("-u redis://:secret%@ ping", "bad URL: a % must"),
        ("--tls --cacert /dev/null ping", "cannot read certificates from /dev/null"),
    ] {
        let outcome = run(server.port, arguments, "");
        outcome.fails(2, "", cause);
        assert!(!outcome.errors.contains("secret"));
    }
}

#[test]
fn a_command_can_be_repeated_and_take_its_last_argument_from_the_input() {
    on_any_shards(&[], |server| {
        run(server.port, "-r 3 -i 0.001 -x append a", "\0\r\n").succeeds("3\n6\n9\n");
        let url = format!("-u redis://127.0.0.1:{}/0 get a", server.port);
        Cli::spawn(&mut command(&url)).finish().succeeds("\0\r\n\0\r\n\0\r\n\n");
    });
}

#[test]
fn piped_lines_go_on_after_an_error_reply_but_not_after_a_bad_quote() {
    on_any_shards(&[], |server| {
        let lines = "set a \"x\\ty\"\r\n\nincr a\nget a";
        run(server.port, "", lines).fails(1, "OK\nx\ty\n", "not an integer");
        run(server.port, "-e", lines).fails(1, "OK\n", "not an integer");
        run(server.port, "", "ping\n\nget 'a\nping\n").fails(2, "PONG\n", "line 3: a quote");
        run(server.port, "", "ping\nquit\nping\n").succeeds("PONG\n");
    });
}

#[test]
fn commands_with_no_reply_or_several_keep_the_rest_in_step() {
    on_any_shards(&[], |server| {
        for protocol in ["", "-3"] {
            let silent =
                "client reply skip\necho 1\necho 2\nclient reply off\necho 3\nclient reply on\n";
            run(server.port, protocol, silent).succeeds("2\nOK\n");
            let queued = "client reply skip\nmulti\nunsubscribe a b\ndiscard\n";
            run(server.port, protocol, queued).succeeds("QUEUED\nOK\n");
            run(server.port, protocol, "unsubscribe a b\necho 1\n")
                .succeeds("unsubscribe\na\n0\nunsubscribe\nb\n0\n1\n");
        }
    });
}

#[test]
fn a_push_is_not_taken_for_a_reply() {
    on_any_shards(&[], |server| {
        let mut cli = Cli::start(server.port, "-3");
        cli.write("client tracking on\nget a\n");
        assert_eq!(cli.lines(2), ["OK", ""]);
        server.client().run(["SET a 1"]);
        cli.write("get a\n");
        cli.finish().succeeds("invalidate\na\n1\n");
    });
}

#[test]
fn messages_are_printed_as_they_come_until_the_pipe_closes() {
    on_any_shards(&[], |server| {
        for (arguments, channel) in [("subscribe a b", "b"), ("-3 subscribe a c", "c")] {
            let mut cli = Cli::start(server.port, arguments);
            assert_eq!(cli.lines(6), ["subscribe", "a", "1", "subscribe", channel, "2"]);
            server.client().run([format!("PUBLISH {channel} hello")]);
            assert_eq!(cli.lines(3), ["message", channel, "hello"]);
            cli.output = None;
            // Another test's child may hold the pipe open for a moment, between fork and exec.
            wait_until(|| server.client().call(&format!("PUBLISH {channel} more")) == ":0");
            let outcome = cli.finish();
            assert_eq!((outcome.status, &*outcome.errors), (141, ""));
        }
    });
}

#[test]
fn monitor_runs_until_the_server_ends() {
    on_any_shards(&[], |server| {
        let mut cli = Cli::start(server.port, "monitor");
        assert_eq!(cli.lines(1), ["OK"]);
        run(server.port, "get a", "").succeeds("\n");
        assert!(cli.lines(1)[0].ends_with(r#"] "get" "a""#));
        run(server.port, "shutdown nosave", "").succeeds("");
        cli.finish().fails(3, "", "lost the connection");
    });
}

#[test]
fn a_unix_socket_serves_as_well() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("socket");
    let _server = Server::start(&["--shards", "2", "--unixsocket", path.to_str().unwrap()]);
    Cli::spawn(command("-s socket ping").current_dir(&folder)).finish().succeeds("PONG\n");
}
