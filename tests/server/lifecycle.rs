//! Starting and stopping.

use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::Signal;

use crate::harness::{BINARY, Reply, Server, free_port, on_any_transport, wait_until};

#[test]
fn a_signal_lets_received_commands_finish_and_exits_with_zero() {
    for signal in [Signal::TERM, Signal::INT] {
        on_any_transport(&["--enable-debug-command", "yes"], |server| {
            let (mut busy, mut blocked, _idle) =
                (server.client(), server.client(), server.client());
            blocked.write("BLPOP queue 0\r\n");
            // The large reply is sent at once, and shows that the whole write was received.
            busy.write(
                "SETRANGE big 99999 x\r\nGET big\r\nDEBUG SLEEP 0.1\r\nINCR a\r\nMSET b 1 c 2\r\n",
            );
            assert_eq!((busy.read().integer(), busy.read().text().len()), (100_000, 100_000));
            server.signal(signal);
            assert_eq!(busy.read_to_end(), b"+OK\r\n:1\r\n+OK\r\n");
            assert_eq!(blocked.read_to_end(), b"");
            assert_eq!(server.exit_status().code(), Some(0));
        });
    }
}

#[test]
fn shutdown_answers_the_commands_before_it() {
    on_any_transport(&[], |server| {
        let mut client = server.client();
        client.write("INCR a\r\nINCR b\r\nSHUTDOWN\r\nINCR c\r\n");
        assert_eq!(client.read_to_end(), b":1\r\n:1\r\n");
        assert_eq!(server.exit_status().code(), Some(0));
    });
}

#[test]
fn a_client_that_never_reads_does_not_prevent_a_shutdown() {
    std::thread::scope(|scope| {
        for api in ["io_uring", "epoll"] {
            scope.spawn(move || {
                let mut server = Server::start(&["--shards", "2", "--multiplexing-api", api]);
                let mut deaf = server.client();
                assert_eq!(deaf.call("SETRANGE big 999999 x"), ":1000000");
                deaf.write("GET big\r\n".repeat(100));
                server.signal(Signal::TERM);
                assert_eq!(server.exit_status().code(), Some(0));
            });
        }
    });
}

#[test]
fn a_taken_port_is_one_message_with_the_cure() {
    let first = Server::start(&[]);
    let mut second = Server::spawn("ulimit -n 1024", first.port, &["--maxclients", "100"]);
    assert_eq!(second.exit_status().code(), Some(1));
    let log = second.log();
    assert!(
        log.lines().count() == 1 && log.contains("already in use") && log.contains("--port"),
        "{log}"
    );
    assert_eq!(first.client().call("PING"), "+PONG");
}

#[test]
fn low_memlock_is_one_message_with_the_cure() {
    let mut server = Server::spawn("ulimit -l 64", free_port(), &[]);
    assert_eq!(server.exit_status().code(), Some(1));
    let log = server.log();
    assert!(
        log.lines().count() == 1 && log.contains("memlock") && log.contains("ulimit -l"),
        "{log}"
    );
}

#[test]
fn blocked_io_uring_is_one_message_with_the_cure() {
    let mut command = Command::new(BINARY);
    // SAFETY: the closure makes two system calls and allocates nothing.
    unsafe { command.pre_exec(block_io_uring) };
    let output = command.args(["--port", &free_port().to_string()]).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(
        text.lines().count() == 1
            && text.contains("io_uring is blocked")
            && text.contains("seccomp"),
        "{text}"
    );
}

#[test]
fn a_missing_ring_feature_is_logged_and_epoll_serves() {
    const REGISTER_BUFFER_RING: u32 = 22;
    // The filter binds this thread and the server that it starts.
    let start = || {
        let second_argument = std::mem::offset_of!(libc::seccomp_data, args) as u32 + 8;
        install_filter(&mut [
            step(LOAD, 0, 0),
            step(IF_EQUAL, 3, libc::SYS_io_uring_register as u32),
            step(LOAD, 0, second_argument),
            step(IF_EQUAL, 1, REGISTER_BUFFER_RING),
            step(RETURN, 0, libc::SECCOMP_RET_ERRNO | libc::EINVAL as u32),
            step(RETURN, 0, libc::SECCOMP_RET_ALLOW),
        ])
        .unwrap();
        Server::start(&["--shards", "4"])
    };
    let mut server = std::thread::spawn(start).join().unwrap();
    let log = server.log();
    let lines: Vec<_> = log.lines().filter(|line| line.contains("epoll")).collect();
    assert!(lines.len() == 1 && lines[0].ends_with("lacks: provided buffer rings (5.19)"), "{log}");
    let mut client = server.client();
    assert!(client.call("INFO server").text().contains("multiplexing_api:epoll\r\n"));
    assert_eq!(client.call("MSET a 1 b 2 c 3"), "+OK");
    assert_eq!(client.call("GET b"), "2");
    server.signal(Signal::TERM);
    assert_eq!(server.exit_status().code(), Some(0));
}

#[test]
fn info_names_the_transport_that_was_asked_for() {
    for api in ["io_uring", "epoll"] {
        let server = Server::start(&["--shards", "1", "--multiplexing-api", api]);
        let info = server.client().call("INFO server").text();
        assert!(info.contains(&format!("multiplexing_api:{api}\r\n")), "{}", server.log());
    }
}

#[test]
fn idle_cores_serve_old_and_new_clients() {
    on_any_transport(&[], |server| {
        let mut client = server.client();
        // The timeout outlasts the quiet after which a core counts as idle.
        assert_eq!(client.call("BLPOP nothing 0.3"), Reply::Null);
        assert_eq!(server.client().call("SET a 1"), "+OK");
        assert_eq!(client.call("GET a"), "1");
    });
}

#[test]
fn many_shards_keep_no_buffers_locked() {
    let server = Server::start(&["--shards", "16"]);
    assert_eq!(process_status(&server, "VmPin:"), "0 kB");
}

#[test]
fn huge_pages_wait_until_there_is_data() {
    let server = Server::start(&["--shards", "2"]);
    assert_eq!(process_status(&server, "THP_enabled:"), "0");
    assert_eq!(server.client().call("SETRANGE big 2999999 x"), ":3000000");
    let inherited = status_field("self", "THP_enabled:");
    wait_until(|| process_status(&server, "THP_enabled:") == inherited);
}

fn process_status(server: &Server, field: &str) -> String {
    status_field(&server.client().info("process_id").to_string(), field)
}

fn status_field(process: &str, field: &str) -> String {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    status.lines().find_map(|line| line.strip_prefix(field)).unwrap().trim().into()
}

const LOAD: u32 = libc::BPF_LD | libc::BPF_W | libc::BPF_ABS;
const IF_EQUAL: u32 = libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K;
const RETURN: u32 = libc::BPF_RET | libc::BPF_K;

/// Makes `io_uring_setup` fail in this process, as a container's default profile does.
fn block_io_uring() -> std::io::Result<()> {
    install_filter(&mut [
        step(LOAD, 0, 0),
        step(IF_EQUAL, 1, libc::SYS_io_uring_setup as u32),
        step(RETURN, 0, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32),
        step(RETURN, 0, libc::SECCOMP_RET_ALLOW),
    ])
}

fn step(code: u32, skip_if_false: u8, k: u32) -> libc::sock_filter {
    libc::sock_filter { code: code as u16, jt: 0, jf: skip_if_false, k }
}

fn install_filter(filter: &mut [libc::sock_filter]) -> std::io::Result<()> {
    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
    // SAFETY: the program and its filter outlive the calls.
    let has_failed = unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0
            || libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const program) != 0
    };
    if has_failed { Err(std::io::Error::last_os_error()) } else { Ok(()) }
}

#[test]
fn a_low_file_limit_is_raised_or_lowers_maxclients() {
    let server = Server::start_after("ulimit -Sn 100", &["--shards", "1", "--maxclients", "300"]);
    let mut clients: Vec<_> = (0..300).map(|_| server.client()).collect();
    assert!(clients.iter_mut().all(|client| client.call("PING") == "+PONG"));

    let server = Server::start(&["--shards", "1", "--maxclients", "2000000000"]);
    assert!(server.log().contains("maxclients is lowered from 2000000000"), "{}", server.log());
    assert!(server.client().info("maxclients") < 2_000_000_000);
}

#[test]
fn a_server_restarts_on_its_port_at_once() {
    let mut server = Server::start(&["--shards", "4"]);
    for signal in [Signal::KILL, Signal::TERM, Signal::KILL] {
        server.signal(signal);
        server.exit_status();
        server = Server::spawn("true", server.port, &["--shards", "4"]);
        wait_until(|| server.log().contains("Ready to accept") || server.log().contains("in use"));
        assert_eq!(server.client().call("PING"), "+PONG");
    }
}
