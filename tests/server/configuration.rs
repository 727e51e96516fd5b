//! Files of settings, the log, and running as a daemon or under a service manager.

use std::fs;
use std::io::BufReader;
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::{Command, Output};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use crate::harness::{BINARY, Client, READY, Server, free_port, on_any_shards, wait_until};

/// Ends a daemon if its test fails.
struct Daemon(Pid);

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            _ = kill_process(self.0, Signal::KILL);
        }
    }
}

fn run_in(folder: &Path, arguments: &[&str]) -> Output {
    Command::new(BINARY).args(arguments).current_dir(folder).output().unwrap()
}

fn text_of(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).unwrap_or_default()
}

fn daemon_folder(port: u16) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("data")).unwrap();
    let text = format!("port {port}\ndaemonize yes\ndir data\npidfile pid\nlogfile log\nshards 2");
    fs::write(folder.path().join("redis.conf"), text).unwrap();
    folder
}

#[test]
fn a_daemon_is_ready_when_its_parent_returns_and_its_log_survives_rotation() {
    let port = free_port();
    let folder = daemon_folder(port);
    let (pidfile, log) = (folder.path().join("data/pid"), folder.path().join("data/log"));
    let output = run_in(folder.path(), &["redis.conf"]);
    assert!(output.status.success() && output.stdout.is_empty(), "{output:?}");
    let pid = text_of(&pidfile);
    let daemon = Daemon(Pid::from_raw(pid.trim().parse().unwrap()).unwrap());
    let mut client =
        Client { stream: BufReader::new(TcpStream::connect(("127.0.0.1", port)).unwrap()) };
    assert_eq!(client.info_text("process_id"), pid.trim());
    assert_eq!(rustix::process::getsid(Some(daemon.0)), Ok(daemon.0));
    assert!(text_of(&log).contains(READY));

    let second = run_in(folder.path(), &["redis.conf", "--port", &free_port().to_string()]);
    assert_eq!((second.status.code(), text_of(&pidfile)), (Some(1), pid));

    fs::rename(&log, folder.path().join("log.1")).unwrap();
    kill_process(daemon.0, Signal::HUP).unwrap();
    assert_eq!(client.call("CONFIG REWRITE"), "+OK");
    kill_process(daemon.0, Signal::TERM).unwrap();
    wait_until(|| !pidfile.exists());
    assert!(text_of(&log).contains("Stopped") && !text_of(&log).contains(READY));
}

#[test]
fn a_daemon_that_cannot_load_fails_through_its_parent() {
    let folder = daemon_folder(free_port());
    fs::write(folder.path().join("data/dump.rdb"), "not a snapshot").unwrap();
    let output = run_in(folder.path(), &["redis.conf"]);
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot load"), "{output:?}");
    assert!(text_of(folder.path().join("data/log")).contains("cannot load"));
    assert!(!folder.path().join("data/pid").exists());
}

#[test]
fn check_config_starts_nothing_and_writes_nothing() {
    let folder = daemon_folder(1);
    let check = |flag| run_in(folder.path(), &["redis.conf", "--check-config", flag]);
    let (good, bad) = (check("--io-threads=2"), check("--import-mode=yes"));
    assert_eq!((good.status.code(), bad.status.code()), (Some(0), Some(1)));
    let bad_user = String::from_utf8(check("--user=ann >hunter2 +nonsense").stderr).unwrap();
    assert!(bad_user.contains("'ann'") && !bad_user.contains("hunter2"), "{bad_user}");
    assert!(String::from_utf8_lossy(&good.stdout).contains("ignored: io-threads\n"));
    assert_eq!(fs::read_dir(folder.path().join("data")).unwrap().count(), 0);
}

#[test]
fn a_service_manager_hears_of_readiness_and_of_the_stop() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    manager.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let next = || {
        let mut message = [0; 256];
        let len = manager.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..len]).into_owned()
    };
    let prelude = format!("export NOTIFY_SOCKET={}", path.display());
    let mut server = Server::start_after(&prelude, &["--supervised", "auto", "--daemonize", "yes"]);
    assert_eq!(next(), "STATUS=Loading the data\n");
    assert!(next().ends_with("READY=1\n"));
    assert_eq!(server.client().info_text("process_supervised"), "systemd");
    server.signal(Signal::TERM);
    assert!(next().ends_with("STOPPING=1\n"));
    assert_eq!(server.exit_status().code(), Some(0));
}

#[test]
fn a_restart_after_config_rewrite_has_the_same_settings() {
    for (name, text) in [("a.conf", "# mine\nhz 5\n"), ("a.toml", "# mine\nhz = 5\n")] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name).display().to_string();
        fs::write(&path, text).unwrap();
        let first = Server::start(&["--config", &path, "--shards", "3"]);
        let mut client = first.client();
        client.run(["CONFIG SET hz 50 maxmemory 3mb eviction lru", "CONFIG REWRITE"]);
        assert_eq!(client.info_text("config_file"), path);
        assert!(text_of(&path).starts_with("# mine\nhz"));

        let mut second = Server::start(&["--config", &path]);
        let all_but_port = "CONFIG GET [^p]* p[^o]*";
        assert_eq!(second.client().call(all_but_port), client.call(all_but_port));
        second.signal(Signal::TERM);
        second.exit_status();
    }
    let refusal = Server::start(&[]).client().call("CONFIG REWRITE");
    assert_eq!(refusal, "-ERR The server is running without a config file");
}

#[test]
fn users_and_passwords_outlast_a_rewrite_and_a_restart() {
    for name in ["a.conf", "a.toml"] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name).display().to_string();
        fs::write(&path, "").unwrap();
        let (first, log_in) = (Server::start(&["--config", &path]), r#"AUTH "a \"b\"\n#""#);
        let mut client = first.client();
        client.run([
            r#"ACL SETUSER ann on >hunter2 "~it's\xff" &news (+get ~b*) +@read"#,
            "ACL SETUSER gone",
            "CONFIG REWRITE",
            "ACL DELUSER gone",
            &log_in.replace("AUTH", "CONFIG SET requirepass"),
            "CONFIG REWRITE",
        ]);
        assert!(!text_of(&path).contains("hunter2") && !text_of(&path).contains("shards"));

        let second = Server::start(&["--config", &path]);
        let mut restarted = second.client();
        assert!(restarted.call("PING").is_error("NOAUTH"));
        restarted.run([log_in]);
        assert_eq!(restarted.call("ACL LIST"), client.call("ACL LIST"));
    }
}

#[test]
fn dir_changes_only_where_allowed_and_while_no_file_is_being_written() {
    let refusal = Server::start(&[]).client().call("CONFIG SET dbfilename other").text();
    assert!(refusal.ends_with("can't set protected config"), "{refusal}");
    on_any_shards(&["--enable-protected-configs", "local"], |server| {
        let (folder, mut client) = (tempfile::tempdir().unwrap(), server.client());
        let change = format!("CONFIG SET dir {} dbfilename other", folder.path().display());
        client.run(["SET a 1", "CONFIG SET rdb-key-save-delay 100000"]);
        let replies = client.pipeline(["BGSAVE".into(), change.clone()]);
        assert!(replies[1].text().ends_with("during a background save or rewrite"), "{replies:?}");
        client.run(["CONFIG SET rdb-key-save-delay 0 appendonly yes"]);
        assert!(client.call(&change).text().ends_with("while appendonly is on"));
        client.run(["CONFIG SET appendonly no"]);
        wait_until(|| client.call(&change) == "+OK");
        client.run(["SAVE"]);
        assert!(folder.path().join("other").exists());
    });
}
