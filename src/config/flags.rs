//! The command line: a file, and then a flag for each setting that overrides it.
//!
//! As with redis-server, a setting's flag takes all the words up to the next `--`. Those flags are
//! split off first, and clap reads the rest and writes the help.

use std::ffi::OsString;
use std::io::Read;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{Arg, ArgAction, Command, value_parser};

use super::Settings;
use super::directive::{Directive, Outcome, Source};
use super::file::{Document, Expansion, Format};
use super::settings::TABLE;
use super::start::StartError;
use super::table::{DefaultValue, Setting};
use crate::base::{REDIS_VERSION, words};

const FILE: &str = "file";
const CONFIG: &str = "config";
const CHECK: &str = "check-config";
const STANDARD_INPUT: &str = "-";

/// What the command line asks for.
#[derive(Debug, PartialEq)]
pub struct Invocation {
    pub settings: Settings,
    pub warnings: Vec<String>,
    pub only_checks: bool,
}

/// Reads the arguments as `std::env::args_os` gives them, the program's name first.
pub fn from_command_line(
    arguments: impl IntoIterator<Item = OsString>,
    input: impl Read,
) -> Result<Invocation, StartError> {
    let mut arguments: Vec<_> = arguments.into_iter().collect();
    let ends_with_input = arguments.len() > 2
        && arguments[arguments.len() - 2] != "--config"
        && arguments.pop_if(|last| last == STANDARD_INPUT).is_some();
    let (others, flags) = separate(arguments).map_err(StartError::Failure)?;
    let matches = command().try_get_matches_from(others).map_err(explain)?;
    let path = matches.get_one::<PathBuf>(FILE).or(matches.get_one(CONFIG));
    let file = path.filter(|path| path.as_os_str() != STANDARD_INPUT);
    let input = (ends_with_input || file != path).then_some(input);
    let (settings, warnings) = load(file, input, flags).map_err(StartError::Failure)?;
    Ok(Invocation { settings, warnings, only_checks: matches.get_flag(CHECK) })
}

fn load(
    file: Option<&PathBuf>,
    input: Option<impl Read>,
    flags: Vec<Directive>,
) -> Result<(Settings, Vec<String>), String> {
    let piped = input.map(|input| Document::read(Path::new("standard input"), input));
    let documents = file.map(|path| Document::open(path)).into_iter().chain(piped);
    let documents = documents.collect::<Result<Vec<_>, _>>()?;
    let mut expansion = Expansion::default();
    documents.iter().try_for_each(|document| expansion.add_document(document))?;
    flags.into_iter().try_for_each(|flag| expansion.add(flag))?;

    let format = documents.first().map_or(Format::Toml, |document| document.format);
    let Outcome { mut settings, ignored, .. } =
        Outcome::of(format.defaults(), &expansion.directives).checked()?;
    settings.config_file = file.and_then(|path| std::path::absolute(path).ok());
    let mut warnings = Vec::new();
    if !ignored.is_empty() {
        let names = ignored.join(", ");
        warnings.push(format!("These directives mean nothing here, and are ignored: {names}"));
    }
    if format == Format::Redis && expansion.directives.iter().all(|given| given.key() != "bind") {
        warnings.push(
            "There is no bind directive, so only 127.0.0.1 is served. \
             `bind * -::*` serves every address, as Redis would"
                .into(),
        );
    }
    Ok((settings, warnings))
}

/// Gives the arguments that are clap's, and the flags of settings.
fn separate(arguments: Vec<OsString>) -> Result<(Vec<OsString>, Vec<Directive>), String> {
    let (mut others, mut flags) = (Vec::new(), Vec::<Directive>::new());
    let mut takes_words = false;
    for argument in arguments {
        let text = argument.to_string_lossy().into_owned();
        let is_unicode = argument.to_str().is_some();
        if let Some(flag) = text.strip_prefix("--") {
            let flag = begin_flag(flag);
            let is_setting = ![CONFIG, CHECK, "help", "version", ""].contains(&flag.name.as_str());
            takes_words = is_setting && flag.words.is_empty();
            if !is_setting {
                others.push(argument);
                continue;
            }
            flags.push(flag);
        } else if takes_words && let Some(flag) = flags.last_mut() {
            flag.words.push(text);
        } else {
            others.push(argument);
            continue;
        }
        if !is_unicode && let Some(flag) = flags.last() {
            return Err(format!("{}: the value is not UTF-8", flag.place));
        }
    }
    Ok((others, flags))
}

/// Reads `name`, `name=value`, or `name value ...` in one argument.
fn begin_flag(text: &str) -> Directive {
    let (name, rest) = text.split_at(text.find(['=', ' ']).unwrap_or(text.len()));
    let mut words = Vec::new();
    if let Some(value) = rest.strip_prefix('=') {
        words.push(value.into());
    } else if words::split(rest.as_bytes(), |word| words.push(String::from_utf8_lossy(word).into()))
        .is_none()
    {
        words = vec![rest.trim_start().into()];
    }
    let place = format!("--{}", name.escape_debug());
    Directive { name: name.into(), words, source: Source::Flag, place, span: None }
}

fn command() -> Command {
    let path = |name| Arg::new(name).value_name("FILE").value_parser(value_parser!(PathBuf));
    let switch = |name| Arg::new(name).long(name);
    Command::new(env!("CARGO_PKG_NAME"))
        .version(format!("{} (answers as Redis v={REDIS_VERSION})", env!("CARGO_PKG_VERSION")))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .override_usage("slotwise [FILE] [--SETTING VALUE...]...")
        .args_override_self(true)
        .next_line_help(true)
        .disable_version_flag(true)
        .args([
            path(FILE)
                .help("A redis.conf or a TOML file, or - for standard input. Flags override it"),
            path(CONFIG)
                .long(CONFIG)
                .conflicts_with(FILE)
                .help("The same, anywhere among the flags"),
            switch(CHECK).action(ArgAction::SetTrue).help("Check the settings, and do not start"),
            switch("version")
                .short('v')
                .short_alias('V')
                .action(ArgAction::Version)
                .help("Print version"),
        ])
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
        .help_heading(setting.section)
        .help(format!("{}\nTakes {}. Default: {default}.", setting.help, setting.syntax.allowed))
}

/// No message quotes a stray argument, which may be part of a password.
fn explain(error: clap::Error) -> StartError {
    let text = error.to_string();
    match error.kind() {
        ErrorKind::DisplayHelp | ErrorKind::DisplayVersion => {
            StartError::Information(text.trim_end().into())
        }
        ErrorKind::UnknownArgument => StartError::Failure(
            "unexpected argument; give one file at most, and then flags that begin with --. \
             --help lists them"
                .into(),
        ),
        _ => StartError::Failure(text.trim_start_matches("error: ").trim_end().into()),
    }
}
