//! The command line: a flag for each setting, applied over the file that `--config` names.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use super::settings::TABLE;
use super::start::{StartError, assign, cannot_be, nearest};
use super::table::{DefaultValue, Setting};
use super::{Settings, file};

const CONFIG: &str = "config";
/// Collects the arguments that belong to no flag, so that the message can say what to write.
const STRAY: &str = "stray";

/// Reads the arguments as `std::env::args_os` gives them, the program's name first.
pub fn from_command_line(
    arguments: impl IntoIterator<Item = OsString>,
) -> Result<Settings, StartError> {
    let matches = command().try_get_matches_from(arguments).map_err(explain)?;
    settings_from(&matches).map_err(StartError::Failure)
}

fn settings_from(matches: &ArgMatches) -> Result<Settings, String> {
    let mut settings = Settings::default();
    if let Some(path) = matches.get_one::<PathBuf>(CONFIG) {
        file::load(&mut settings, path)?;
    }
    for (_, setting, value) in flags_in_order(matches) {
        match value.to_str() {
            Some(next) if next.starts_with("--") => {
                Err(format!("a value must come before {next}; it takes {}", setting.syntax.allowed))
            }
            Some(value) => assign(&mut settings, setting, value),
            None => Err(cannot_be(setting, &format!("{value:?}: that is not UTF-8"))),
        }
        .map_err(|problem| format!("--{}: {problem}", setting.name))?;
    }
    match matches.get_one::<OsString>(STRAY) {
        None => Ok(settings),
        Some(stray) => Err(format!(
            "unexpected argument {stray:?}; name a file with --config FILE, \
             and put quotes around a value of several words"
        )),
    }
}

/// Order matters between `--hz` and `--auto-delete-frequency`, and for a repeated flag.
fn flags_in_order(matches: &ArgMatches) -> Vec<(usize, &'static Setting, &OsString)> {
    let mut flags = Vec::new();
    for setting in TABLE.iter() {
        let positions = matches.indices_of(&setting.name).into_iter().flatten();
        let values = matches.get_many::<OsString>(&setting.name).into_iter().flatten();
        flags.extend(positions.zip(values).map(|(position, value)| (position, setting, value)));
    }
    flags.sort_by_key(|&(position, ..)| position);
    flags
}

fn command() -> Command {
    let config = Arg::new(CONFIG)
        .long(CONFIG)
        .value_name("FILE")
        .value_parser(value_parser!(PathBuf))
        .help("Read settings from this TOML file. Flags override it");
    let stray = Arg::new(STRAY).action(ArgAction::Append).value_parser(value_parser!(OsString));
    Command::new(env!("CARGO_PKG_NAME"))
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .override_usage("slotwise [--config FILE] [--SETTING VALUE]...")
        .args_override_self(true)
        .next_line_help(true)
        .args([config, stray.hide(true)])
        .args(TABLE.iter().map(flag))
}

fn flag(setting: &Setting) -> Arg {
    let default = match &setting.default {
        DefaultValue::Written(value) if value.is_empty() => "empty",
        DefaultValue::Written(value) => value,
        DefaultValue::Implied { rule, .. } => rule,
    };
    Arg::new(&setting.name)
        .long(&setting.name)
        .visible_aliases(setting.alias)
        .value_name(setting.syntax.placeholder)
        .value_parser(value_parser!(OsString))
        .action(ArgAction::Append)
        .allow_hyphen_values(true)
        .help_heading(setting.section)
        .help(format!("{}\nTakes {}. Default: {default}.", setting.help, setting.syntax.allowed))
}

fn explain(error: clap::Error) -> StartError {
    let text = error.to_string();
    let culprit = error.get(ContextKind::InvalidArg).map(ToString::to_string);
    match (error.kind(), culprit) {
        (ErrorKind::DisplayHelp | ErrorKind::DisplayVersion, _) => {
            StartError::Information(text.trim_end().into())
        }
        (ErrorKind::UnknownArgument, Some(flag)) => {
            let known = Setting::spellings().map(|(_, name)| name);
            let known = known.chain([CONFIG, "help", "version"]);
            StartError::Failure(match nearest(flag.trim_start_matches('-'), known) {
                Some(name) => format!("unknown flag {flag}; did you mean --{name}?"),
                None => format!("unknown flag {flag}; --help lists the flags"),
            })
        }
        _ => StartError::Failure(text.trim_start_matches("error: ").trim_end().into()),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::config::{EvictionPolicy, LogLevel};

    fn start(line: &str) -> Result<Settings, StartError> {
        let words = ["slotwise"].into_iter().chain(line.split_whitespace());
        from_command_line(words.map(|word| OsString::from(word.trim_matches('"'))))
    }

    #[test]
    fn no_file_is_read_unless_it_is_named() {
        assert_eq!(start(""), Ok(Settings::default()));
    }

    #[test]
    fn flags_take_aliases_empty_values_and_leading_hyphens() {
        let settings = start(
            r#"--shards 2 --save "" --maxmemory=64mb --host -::1 --max-clients 9 --log-level info
               --eviction random --list-max-listpack-size -3"#,
        )
        .unwrap();
        assert_eq!((settings.shards, settings.maxmemory, settings.maxclients), (2, 64 << 20, 9));
        assert_eq!(settings.bind[0].to_string(), "-::1");
        assert_eq!(settings.loglevel, LogLevel::Notice);
        assert_eq!(settings.maxmemory_policy, Some(EvictionPolicy::AllKeysRandom));
        assert_eq!(settings.list_max_listpack_size, -3);
    }

    #[test]
    fn the_last_flag_wins() {
        assert_eq!(start("--maxclients 1 --max-clients 2 --maxclients 3").unwrap().maxclients, 3);
        let period = |line| start(line).unwrap().cron_period();
        assert_eq!(period("--hz 50 --auto-delete-frequency 1s"), Duration::from_secs(1));
        assert_eq!(period("--auto-delete-frequency 1s --hz 50"), Duration::from_millis(20));
    }

    #[test]
    fn flags_override_the_file_wherever_they_stand() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "port = 1\ntimeout = 2").unwrap();
        let settings = start(&format!("--port 3 --config {}", file.path().display())).unwrap();
        assert_eq!((settings.port, settings.timeout), (3, 2));
        assert_eq!(settings.config_file.as_deref(), Some(file.path()));
    }

    #[test]
    fn help_and_version_are_not_failures() {
        let Err(StartError::Information(help)) = start("--help") else { panic!("no help") };
        for (_, name) in Setting::spellings() {
            assert!(help.contains(&format!("--{name}")), "{name}");
        }
        let version = format!("slotwise {}", env!("CARGO_PKG_VERSION"));
        assert_eq!(start("--version"), Err(StartError::Information(version)));
    }

    #[test]
    fn a_mistake_is_a_failure_that_says_what_to_write() {
        for (line, expected) in [
            ("--shard 2", "unknown flag --shard; did you mean --shards?"),
            ("--max_clients=2", "did you mean --max-clients?"),
            ("--confg x", "did you mean --config?"),
            ("-z", "unknown flag -z; --help lists the flags"),
            (
                "--shards 257",
                "--shards: shards cannot be \"257\"; it takes an integer from 1 to 256",
            ),
            ("--dir --port 1", "--dir: a value must come before --port"),
            ("--port", "a value is required for '--port"),
            ("config.toml", "name a file with --config FILE"),
            ("--config missing.toml", "cannot read missing.toml: No such file"),
        ] {
            let Err(StartError::Failure(message)) = start(line) else { panic!("{line}") };
            assert!(message.contains(expected), "{line}: {message}");
        }
    }
}
