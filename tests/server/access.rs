//! Passwords and users, over sockets and from the start of the process.

use std::io::Write;

use crate::harness::{Server, on_any_shards, wait_until};

#[test]
fn a_change_binds_every_core_once_it_is_acknowledged() {
    on_any_shards(&[], |server| {
        let mut admin = server.client();
        admin.run(["ACL SETUSER ann on nopass ~* &* +@all"]);
        let mut clients: Vec<_> = (0..4).map(|_| server.client()).collect();
        clients.iter_mut().for_each(|client| client.run(["AUTH ann any"]));
        for round in 0..100 {
            let is_refused = round % 2 == 0;
            admin.run([format!("ACL SETUSER ann {}get", if is_refused { '-' } else { '+' })]);
            for (client, key) in clients.iter_mut().zip(["a", "b", "c", "d"]) {
                assert_eq!(client.call(&format!("GET {key}")).is_error("NOPERM"), is_refused);
            }
        }
    });
}

#[test]
fn a_stranger_that_reads_no_replies_is_disconnected() {
    let server = Server::start(&["--requirepass", "pw"]);
    let (mut admin, mut stranger) = (server.client(), server.client());
    admin.run(["AUTH pw"]);
    let requests = format!("{} {}\r\n", "x".repeat(128), "y".repeat(128)).repeat(1000);
    wait_until(|| stranger.stream.get_mut().write_all(requests.as_bytes()).is_err());
    assert_eq!(admin.info("client_output_buffer_limit_disconnections"), 1);
}

#[test]
fn the_log_of_writes_is_replayed_whatever_the_users_may_do() {
    let folder = tempfile::tempdir().unwrap();
    let users = "user default off\nuser ann on >pw ~* +@all\n";
    std::fs::write(folder.path().join("users"), users).unwrap();
    let dir = folder.path().to_str().unwrap();
    for count in [":1", ":2"] {
        let server = Server::start(&["--dir", dir, "--aclfile", "users", "--appendonly", "yes"]);
        let mut client = server.client();
        assert!(client.call("INCR a").is_error("NOAUTH"));
        client.run(["AUTH ann pw", "MULTI", "INCR a", "INCR b", "EXEC"]);
        assert_eq!(client.call("INCRBY b 0"), count);
    }
}

#[test]
fn a_faulty_file_of_users_refuses_the_start_and_shows_no_password() {
    let prelude = "echo 'user ann on >top secret' > users";
    let log = Server::try_start(prelude, &["--aclfile", "users"], "Ready").err().unwrap();
    assert!(log.contains("users:1: Syntax error") && !log.contains("secret"), "{log}");
}
