//! Connections that fail, against a server that the test plays line by line.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use super::{Cli, command};

struct Peer(BufReader<TcpStream>);

fn start(arguments: &str) -> (TcpListener, Cli) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let cli = Cli::start(listener.local_addr().unwrap().port(), arguments);
    (listener, cli)
}

#[track_caller]
fn assert_no_connection(listener: &TcpListener) {
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

impl Peer {
    fn accept(listener: &TcpListener) -> Self {
        Self(BufReader::new(listener.accept().unwrap().0))
    }

    #[track_caller]
    fn answer(&mut self, request: &str, reply: &str) {
        let lines = (&mut self.0).lines().take(1 + 2 * request.split(' ').count());
        let words: Vec<_> = lines.map(Result::unwrap).skip(2).step_by(2).collect();
        assert_eq!(words.join(" "), request);
        self.0.get_mut().write_all(reply.as_bytes()).unwrap();
    }

    fn hang_up(&self) {
        self.0.get_ref().shutdown(Shutdown::Write).unwrap();
    }

    #[track_caller]
    fn assert_no_request(mut self) {
        assert_eq!(self.0.read(&mut [0]).unwrap(), 0);
    }
}

#[test]
fn no_server_has_a_status_of_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let cli = Cli::spawn(command("-s nothing ping").current_dir(&folder));
    cli.finish().fails(3, "", "cannot connect to nothing: No such file");
}

#[test]
fn a_connection_that_ended_between_commands_is_restored() {
    let (listener, mut cli) = start("-3 --user ann -a old -n 1");
    cli.write("auth bob new\nselect 2\n");
    let mut first = Peer::accept(&listener);
    for request in ["AUTH ann old", "HELLO 3", "SELECT 1", "auth bob new", "select 2"] {
        first.answer(request, "+OK\r\n");
    }
    first.hang_up();
    cli.write("incr a\n");
    let mut second = Peer::accept(&listener);
    for request in ["AUTH bob new", "HELLO 3", "SELECT 2", "incr a"] {
        second.answer(request, "+OK\r\n");
    }
    cli.finish().succeeds("OK\nOK\nOK\n");
    first.assert_no_request();
}

#[test]
fn a_command_without_an_answer_is_not_sent_again() {
    let (listener, cli) = start("-r 2 incr a");
    let mut peer = Peer::accept(&listener);
    peer.answer("incr a", "");
    peer.hang_up();
    cli.finish().fails(3, "", "may or may not have run");
    assert_no_connection(&listener);
}

#[test]
fn a_command_is_not_sent_once_its_transaction_or_watch_is_lost() {
    for opening in ["multi", "watch a"] {
        let (listener, mut cli) = start("");
        cli.write(&format!("{opening}\n"));
        let mut peer = Peer::accept(&listener);
        peer.answer(opening, "+OK\r\n");
        peer.hang_up();
        cli.write("incr a\n");
        cli.finish().fails(3, "OK\n", "the command was not sent");
        peer.assert_no_request();
        assert_no_connection(&listener);
    }
}

#[test]
fn a_refused_password_stops_the_command_and_cannot_reach_the_terminal() {
    let (listener, cli) = start("-a secret del a");
    let mut peer = Peer::accept(&listener);
    peer.answer("AUTH secret", "-WRONGPASS \x1b[2J\r\n");
    cli.finish().fails(1, "", "AUTH failed: WRONGPASS \\x1b[2J");
    peer.assert_no_request();
}

#[test]
fn a_broken_reply_ends_the_run_with_its_cause() {
    let deep = |depth| "*1\r\n".repeat(depth) + ":1\r\n";
    for (reply, status, cause) in [
        ("HTTP/1.1 400 Bad Request\r\n", 3, "not RESP: it starts with 'H'"),
        ("$9999999999999999\r\nab", 3, "the server closed it"),
        ("%18446744073709551615\r\n:1\r\n", 3, "the server closed it"),
        (&deep(1025), 3, "nested too deeply"),
        (&deep(1024), 0, ""),
    ] {
        let (listener, cli) = start("--no-raw ping");
        let mut peer = Peer::accept(&listener);
        peer.answer("ping", reply);
        _ = peer.0.get_ref().shutdown(Shutdown::Write);
        let outcome = cli.finish();
        assert!(outcome.status == status && outcome.errors.contains(cause), "{outcome:?}");
    }
}

#[test]
fn the_password_comes_from_an_option_or_the_url_or_the_environment() {
    for (credentials, options, request) in [
        ("", "", "AUTH inherited"),
        ("ann:a%40b@", "", "AUTH ann a@b"),
        ("ann:a%40b@", "-a given", "AUTH ann given"),
        ("", "--user ann --askpass", "AUTH ann typed"),
    ] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("redis://{credentials}{}", listener.local_addr().unwrap());
        let mut command = command(&format!("-u {url} {options} ping"));
        let mut cli = Cli::spawn(command.env("REDISCLI_AUTH", "inherited"));
        cli.write("typed\n");
        let mut peer = Peer::accept(&listener);
        peer.answer(request, "+OK\r\n");
        peer.answer("ping", "+PONG\r\n");
        cli.finish().succeeds("PONG\n");
    }
}

#[test]
fn redirects_are_followed_with_the_login_but_not_from_a_transaction() {
    let (first, mut cli) = start("-c -a pw");
    let second = TcpListener::bind("127.0.0.1:0").unwrap();
    let to = |code, listener: &TcpListener| {
        format!("-{code} 1 :{}\r\n", listener.local_addr().unwrap().port())
    };
    cli.write("get a\nmulti\nget b\n");
    let welcome = |listener| {
        let mut peer = Peer::accept(listener);
        peer.answer("AUTH pw", "+OK\r\n");
        peer
    };
    welcome(&first).answer("get a", &to("MOVED", &second));
    welcome(&second).answer("get a", &to("ASK", &first));
    let mut peer = welcome(&first);
    peer.answer("ASKING", "+OK\r\n");
    peer.answer("get a", "+found\r\n");
    peer.answer("multi", "+OK\r\n");
    peer.answer("get b", &to("MOVED", &second));
    cli.finish().fails(1, "found\nOK\n", "MOVED 1 :");
    assert_no_connection(&second);
}

#[test]
fn redirects_are_followed_only_on_request_and_not_for_ever() {
    for (arguments, tries) in [("get a", 1), ("-c get a", 17)] {
        let (listener, cli) = start(arguments);
        let circle = format!("-MOVED 1 {}\r\n", listener.local_addr().unwrap());
        (0..tries).for_each(|_| Peer::accept(&listener).answer("get a", &circle));
        cli.finish().fails(1, "", "MOVED 1 127.0.0.1:");
        assert_no_connection(&listener);
    }
}
