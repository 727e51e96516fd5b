use std::time::Duration;

use proptest::prelude::*;

use super::Folder;
use crate::config::{DebugAccess, Settings, toml_format};

fn parse(text: &str) -> Result<Settings, String> {
    super::parse("a.toml", text)
}

#[test]
fn every_toml_type_is_taken_where_it_makes_sense() {
    let settings = parse(
        r#"bind = ["localhost", "-::1"]
           port = 0x1F_40
           timeout = "30"
           maxmemory = 1e9
           eviction-ratio = 0.4
           default-ttl = 1.5
           save = []
           appendonly = false
           enable-debug-command = true
           client-output-buffer-limit = ["normal 1mb 0 0", ["pubsub", "2kb", 1, 5]]"#,
    )
    .unwrap();
    assert_eq!(settings.bind.len(), 2);
    assert_eq!((settings.port, settings.timeout, settings.maxmemory), (8000, 30, 1_000_000_000));
    assert_eq!(settings.eviction_ratio, 0.4);
    assert_eq!(settings.default_ttl, Some(Duration::from_millis(1500)));
    assert_eq!(settings.enable_debug_command, DebugAccess::Yes);
    let limits = settings.client_output_buffer_limit;
    assert_eq!((limits.normal.hard, limits.pubsub.hard), (1 << 20, 2048));
    assert_eq!(parse("default-ttl = false").unwrap(), Settings::default());
    assert!(settings.save.is_empty() && parse("save = false").unwrap().save.is_empty());
}

#[test]
fn letter_case_and_underscores_make_no_difference() {
    let clean = parse("keys-limit = 3\nmaxclients = 4").unwrap();
    assert_eq!((clean.keys_limit, clean.maxclients), (3, 4));
    assert_eq!(parse("\u{feff}KEYS_LIMIT = 3\r\nMax_Clients = 4\r\n").unwrap(), clean);
}

#[test]
fn lines_apply_from_top_to_bottom() {
    let period = |text| parse(text).unwrap().cron_period().as_millis();
    assert_eq!(period("hz = 50\nauto-delete-frequency = '1s'"), 1000);
    assert_eq!(period("auto-delete-frequency = '1s'\nhz = 50"), 20);
}

#[test]
fn a_fault_has_its_line_and_its_cure() {
    for (second_line, expected) in [
        ("shard = 2", "unknown setting \"shard\"; did you mean \"shards\"?"),
        ("pipeline-order = 'x'", "it takes one of relaxed, strict"),
        ("port = [1]", "port cannot be an array; it takes an integer"),
        ("timeout = 00:30:00", "timeout cannot be a date or a time of day"),
        ("HOST = '::1'", "\"HOST\" sets bind again; line 1 already sets it"),
        ("bind = '::1'", "duplicate key"),
        ("[server]\nport = 1", "\"server\" is a table"),
        ("maxmemory = 64mb", "write maxmemory = \"VALUE\" once; it takes a size"),
        ("port\u{a0}= 1", "a no-break or other special space (U+00A0)"),
        ("eviction = \u{201c}lru\u{201d}", "a curly quote (U+201C)"),
        ("port 7000", "write port = \"VALUE\""),
        (&format!("save = {}", "[".repeat(50_000)), "not valid TOML"),
    ] {
        let fault = parse(&format!("bind = 'localhost'\n{second_line}")).unwrap_err();
        assert!(fault.starts_with("@/a.toml:2: ") && fault.contains(expected), "{fault}");
    }
}

#[test]
fn a_message_names_the_file() {
    let folder = Folder::with(&[]);
    let failure = |contents: &[u8]| {
        std::fs::write(folder.path("a"), contents).unwrap();
        folder.start("@/a").unwrap_err()
    };
    assert!(failure(b"\n\nshards = 0").starts_with("@/a:3: shards cannot be \"0\""));
    assert!(failure(b"# caf\xe9").starts_with("@/a:1: this line is not valid UTF-8"));
    assert!(failure(&vec![b'\n'; 2 << 20]).starts_with("cannot read @/a: it is longer"));
    assert!(!failure(b"requirepas = hunter2").contains("hunter2"));
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(300))]

    #[test]
    fn any_fault_lies_within_the_file(
        text in "(port|bind|hz|save| ?= ?|[0-9]|1e999|[\\[\\]{}'\",.#\n\\x00é])*"
    ) {
        if let Err(fault) = toml_format::parse(&text, "a.toml") {
            prop_assert!((1..=text.split('\n').count()).contains(&fault.line));
        }
    }
}
