//! The TOML file: `name = value` lines, applied from top to bottom.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::Settings;
use super::encoding::{Undecodable, decode};
use super::start::{assign, cannot_be, look_up};
use super::table::Setting;

const MAX_FILE_BYTES: usize = 1 << 20;
/// The most of a line that a message quotes.
const MAX_QUOTED_CHARACTERS: usize = 120;

/// Applies a file. The error is a whole message, with the file's name and the line.
pub fn load(settings: &mut Settings, path: &Path) -> Result<(), String> {
    let name = path.display();
    let unreadable = |error| format!("cannot read {name}: {error}");
    let bytes = read(path).map_err(unreadable)?;
    apply(settings, &bytes)
        .map_err(|Fault { line, problem }| format!("{name}:{line}: {problem}"))?;
    settings.config_file = Some(std::path::absolute(path).map_err(unreadable)?);
    Ok(())
}

#[derive(Debug)]
struct Fault {
    line: usize,
    problem: String,
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_FILE_BYTES {
        return Err(io::Error::other(format!("it is longer than {MAX_FILE_BYTES} bytes")));
    }
    Ok(bytes)
}

fn apply(settings: &mut Settings, bytes: &[u8]) -> Result<(), Fault> {
    let text = decode(bytes).map_err(|Undecodable { line, encoding }| Fault {
        line,
        problem: format!("this line is not valid {encoding}; save the file as UTF-8"),
    })?;
    let document = DeTable::parse(&text).map_err(|error| syntax_fault(&text, &error))?;
    let mut entries: Vec<_> = document.get_ref().iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);

    let mut given: Vec<(&str, usize)> = Vec::new();
    for (key, value) in entries {
        let line = line_at(&text, key.span().start);
        let fault = |problem| Fault { line, problem };
        let (key, value) = (key.get_ref(), value.get_ref());
        if value.is_table() {
            return Err(fault(format!(
                "{key:?} is a table; write each setting as name = value, under no [heading]"
            )));
        }
        let setting = look_up(key).map_err(fault)?;
        if let Some((name, first)) = given.iter().find(|(name, _)| *name == setting.name) {
            return Err(fault(format!("{key:?} sets {name} again; line {first} already sets it")));
        }
        given.push((&setting.name, line));
        let value = text_of(setting, value).map_err(|what| fault(cannot_be(setting, what)))?;
        assign(settings, setting, &value).map_err(fault)?;
    }
    Ok(())
}

/// A TOML value as it would be written in a flag, or else what is wrong with its type. The parser
/// limits how deeply arrays nest.
fn text_of(setting: &Setting, value: &DeValue) -> Result<String, &'static str> {
    Ok(match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(integer)
            if integer.radix() == 8
                && setting.syntax.placeholder == super::kind::Permissions::PLACEHOLDER =>
        {
            integer.as_str().into()
        }
        DeValue::Integer(integer) => i128::from_str_radix(integer.as_str(), integer.radix())
            .map_or_else(|_| integer.to_string(), |number| number.to_string()),
        DeValue::Float(float) => {
            float.as_str().parse::<f64>().map_or_else(|_| float.to_string(), |n| n.to_string())
        }
        DeValue::Boolean(true) => "yes".into(),
        DeValue::Boolean(false) => setting.syntax.false_means.into(),
        DeValue::Array(items) if setting.syntax.takes_array => {
            let words = items.iter().map(|item| text_of(setting, item.get_ref()));
            words.collect::<Result<Vec<_>, _>>()?.join(" ")
        }
        DeValue::Array(_) => return Err("an array"),
        DeValue::Datetime(_) => return Err("a date or a time of day"),
        DeValue::Table(_) => return Err("a table"),
    })
}

/// Quotes the line, then names a character that is hard to see, or else says how to write the
/// setting that the line begins with.
fn syntax_fault(text: &str, error: &toml::de::Error) -> Fault {
    let line = line_at(text, error.span().map_or(0, |span| span.start));
    let source = text.lines().nth(line - 1).unwrap_or_default().trim_ascii();
    let quoted: String = source.chars().take(MAX_QUOTED_CHARACTERS).collect();
    let quoted = quoted.replace(char::is_control, " ");
    let mut problem = format!("not valid TOML: {}\n    {quoted}", error.message());
    let name = source.split(['=', ':', ' ', '\t']).next().unwrap_or_default();
    if let Some((character, what)) = source.chars().find_map(|c| Some((c, lookalike(c)?))) {
        let code = u32::from(character);
        problem += &format!("\nthe line holds {what} (U+{code:04X}); retype it in plain ASCII");
    } else if let Ok(setting) = look_up(name) {
        let allowed = &setting.syntax.allowed;
        problem += &format!("\nwrite {name} = \"VALUE\" once; it takes {allowed}");
    }
    Fault { line, problem }
}

/// Describes the characters that come with text pasted from a web page or a word processor.
fn lookalike(character: char) -> Option<&'static str> {
    match character {
        ' ' | '\t' => None,
        '\u{2018}'..='\u{201f}' => Some("a curly quote"),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some("a typographic dash"),
        '\u{200b}'..='\u{200f}' | '\u{feff}' => Some("an invisible character"),
        _ if character.is_control() => Some("a control character"),
        _ if character.is_whitespace() => Some("a no-break or other special space"),
        _ => None,
    }
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use proptest::prelude::*;

    use super::*;
    use crate::config::DebugAccess;

    fn parse(text: &str) -> Result<Settings, Fault> {
        let mut settings = Settings::default();
        apply(&mut settings, text.as_bytes()).map(|()| settings)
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
        assert_eq!(
            (settings.port, settings.timeout, settings.maxmemory),
            (8000, 30, 1_000_000_000)
        );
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
            assert!(fault.line == 2 && fault.problem.contains(expected), "{fault:?}");
        }
    }

    #[test]
    fn a_message_names_the_file() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let failure = |contents: &[u8]| {
            std::fs::write(&file, contents).unwrap();
            let message = load(&mut Settings::default(), file.path()).unwrap_err();
            message.replace(file.path().to_str().unwrap(), "FILE")
        };
        assert!(failure(b"\n\nport = -1").starts_with("FILE:3: port cannot be \"-1\""));
        assert!(failure(b"# caf\xe9").starts_with("FILE:1: this line is not valid UTF-8"));
        assert!(failure(&vec![b'\n'; 2 << 20]).starts_with("cannot read FILE: it is longer"));
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(300))]

        #[test]
        fn any_fault_lies_within_the_file(
            text in "(port|bind|hz|save| ?= ?|[0-9]|1e999|[\\[\\]{}'\",.#\n\\x00é])*"
        ) {
            if let Err(fault) = parse(&text) {
                prop_assert!((1..=text.split('\n').count()).contains(&fault.line));
            }
        }
    }
}
