//! Tests that keep `config.toml` and `docs/configuration.md` true to the table. With
//! `UPDATE_REFERENCE=1` in the environment they first rewrite what lies below each file's preface.

use std::fs;
use std::path::{Path, PathBuf};

use super::settings::TABLE;
use super::table::{Access, DefaultValue, Setting};
use super::{Settings, from_command_line};

const COMMENT_WIDTH: usize = 100;

#[test]
fn the_sample_file_explains_every_setting_and_gives_the_defaults() {
    let heading = |section: &str| format!("\n# ---- {section} ----\n");
    let path = check("config.toml", heading, sample_entry);

    let arguments = ["slotwise".into(), path.clone().into()];
    let settings = from_command_line(arguments, std::io::empty()).unwrap().settings;
    assert_eq!(settings, Settings { config_file: Some(path), ..Settings::default() });
}

#[test]
fn the_manual_has_a_row_for_every_setting() {
    let columns = "| setting | default | takes | CONFIG SET | meaning |\n|---|---|---|---|---|";
    check("docs/configuration.md", |section| format!("\n### {section}\n\n{columns}\n"), manual_row);
}

#[test]
fn the_examples_in_the_sample_file_are_valid() {
    for setting in TABLE.iter().filter(|setting| setting.name != "dir") {
        if let DefaultValue::Implied { example, .. } = setting.default {
            assert_eq!(Settings::default().set_at_start(&setting.name, example), Ok(()));
        }
    }
}

/// Asserts that a file, from its first section's heading on, is what the table gives.
fn check(name: &str, heading: impl Fn(&str) -> String, entry: fn(&Setting) -> String) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(name);
    let actual = fs::read_to_string(&path).unwrap();
    let mut expected = actual.split(&heading(TABLE[0].section)).next().unwrap().to_owned();
    for section in TABLE.chunk_by(|one, next| one.section == next.section) {
        expected += &heading(section[0].section);
        expected.extend(section.iter().map(entry));
    }
    if std::env::var_os("UPDATE_REFERENCE").is_some() {
        fs::write(&path, expected).unwrap();
    } else {
        assert!(actual == expected, "{name} is stale: run this test with UPDATE_REFERENCE=1");
    }
    path
}

fn sample_entry(setting: &Setting) -> String {
    let mut facts = format!("Takes {}.", setting.syntax.allowed);
    if let Some(alias) = setting.alias {
        facts += &format!(" Also named `{alias}`.");
    }
    facts += match setting.access {
        Access::Mutable => "",
        Access::Fixed | Access::Settled => " Set only at start.",
        Access::Protected => " CONFIG SET needs `enable-protected-configs`.",
    };
    let (prefix, value) = match &setting.default {
        DefaultValue::Written(value) => ("", value.as_str()),
        DefaultValue::Implied { rule, example } => {
            facts += &format!(" Default: {rule}.");
            ("# ", *example)
        }
    };
    let value = if value.parse::<f64>().is_ok() { value.into() } else { format!("{value:?}") };
    format!("\n{}{}{prefix}{} = {value}\n", comment(&setting.help), comment(&facts), setting.name)
}

fn comment(text: &str) -> String {
    let mut lines = String::new();
    let mut line = String::from("#");
    for word in text.split(' ') {
        if line.len() + 1 + word.len() > COMMENT_WIDTH {
            lines += &format!("{line}\n");
            line = "#".into();
        }
        line += &format!(" {word}");
    }
    format!("{lines}{line}\n")
}

fn manual_row(setting: &Setting) -> String {
    let Setting { name, help, syntax, .. } = setting;
    let alias = setting.alias.map(|alias| format!(", `{alias}`")).unwrap_or_default();
    let default = match &setting.default {
        DefaultValue::Written(value) if value.is_empty() => "empty".into(),
        DefaultValue::Written(value) => format!("`{value}`"),
        DefaultValue::Implied { rule, .. } => (*rule).into(),
    };
    let mutable = match setting.access {
        Access::Mutable => "yes",
        Access::Fixed | Access::Settled => "no",
        Access::Protected => "protected",
    };
    format!("| `{name}`{alias} | {default} | {} | {mutable} | {help} |\n", syntax.allowed)
}
