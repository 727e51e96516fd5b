use std::time::Duration;

use super::{Folder, shown, start};
use crate::config::table::Setting;
use crate::config::{EvictionPolicy, LogLevel, Settings, StartError};

fn settings(line: &str) -> Settings {
    start(line, "").unwrap().settings
}

#[test]
fn no_file_is_read_unless_it_is_named() {
    assert_eq!(settings(""), Settings::default());
}

#[test]
fn flags_take_aliases_empty_values_and_leading_hyphens() {
    let settings = settings(
        r#"--shards 2 --save "" --maxmemory=64mb --host -::1 --Max_Clients 9 --log-level info
           --eviction random --list-max-listpack-size -3 "--timeout 5" --pidfile=--odd"#,
    );
    assert_eq!((settings.shards, settings.maxmemory, settings.maxclients), (2, 64 << 20, 9));
    assert_eq!(settings.bind[0].to_string(), "-::1");
    assert_eq!(settings.loglevel, LogLevel::Notice);
    assert_eq!(settings.maxmemory_policy, Some(EvictionPolicy::AllKeysRandom));
    assert_eq!((settings.list_max_listpack_size, settings.timeout), (-3, 5));
    assert_eq!(shown(&settings, "pidfile"), "--odd");
}

#[test]
fn a_flag_takes_several_words_and_save_rules_add_up() {
    let folder = Folder::with(&[("a.conf", "save 1 1")]);
    for (flags, name, value) in [
        ("--bind 127.0.0.1 -::1 --hz 1", "bind", "127.0.0.1 -::1"),
        ("--save 60 1 --save '30 2'", "save", "60 1 30 2"),
        ("--save 60 1 --save '' --save 5 5", "save", "5 5"),
        ("--save --hz 1", "save", ""),
    ] {
        assert_eq!(shown(&folder.settings(&format!("@/a.conf {flags}")), name), value);
    }
}

#[test]
fn the_last_flag_wins() {
    assert_eq!(settings("--maxclients 1 --max-clients 2 --maxclients 3").maxclients, 3);
    let period = |line| settings(line).cron_period();
    assert_eq!(period("--hz 50 --auto-delete-frequency 1s"), Duration::from_secs(1));
    assert_eq!(period("--auto-delete-frequency 1s --hz 50"), Duration::from_millis(20));
}

#[test]
fn flags_override_the_file_wherever_they_stand() {
    let folder = Folder::with(&[("a", "port = 1\ntimeout = 2\ndir = '@/missing'")]);
    for line in ["--port 3 --dir @/ --config @/a", "--check-config @/a --port 3 --dir @/"] {
        let settings = folder.settings(line);
        assert_eq!((settings.port, settings.timeout), (3, 2));
        assert_eq!(settings.config_file, Some(folder.path("a")));
    }
}

#[test]
fn a_hyphen_first_or_last_reads_standard_input() {
    for line in ["- --hz 2", "--hz 2 -", "--hz 2 --config -"] {
        let settings = start(line, "timeout 7\nhz 1").unwrap().settings;
        assert_eq!((settings.timeout, settings.hz, settings.config_file), (7, 2, None));
    }
}

#[test]
fn help_and_version_are_not_failures() {
    let Err(StartError::Information(help)) = start("--help", "") else { panic!("no help") };
    for (_, name) in Setting::spellings() {
        assert!(help.contains(&format!("--{name}")), "{name}");
    }
    for flag in ["--version", "-v"] {
        let Err(StartError::Information(version)) = start(flag, "") else { panic!("no version") };
        assert!(version.starts_with(&format!("slotwise {} ", env!("CARGO_PKG_VERSION"))));
    }
}

#[test]
fn a_mistake_is_a_failure_that_says_what_to_write() {
    for (line, expected) in [
        ("--shard 2", "--shard: unknown flag; did you mean --shards?"),
        ("--confg x", "did you mean --config?"),
        ("-z", "unexpected argument"),
        ("--shards 257", "--shards: shards cannot be \"257\"; it takes an integer from 1 to 256"),
        ("--dir --port 1", "--dir: dir needs a value"),
        ("--port 1 config.toml", "name a file before the flags"),
        ("--loadmodule x.so", "there are no modules"),
        ("missing.toml", "cannot read missing.toml: No such file"),
    ] {
        let Err(StartError::Failure(message)) = start(line, "") else { panic!("{line}") };
        assert!(message.contains(expected), "{line}: {message}");
    }
}
