//! What every source is read into, and how a list of those becomes settings.

use std::ops::Range;

use super::foreign::{Foreign, Treatment};
use super::start::{assign, nearest, tidy};
use super::table::Setting;
use super::{Settings, start_directory};
use crate::base::words::{quote, split};

pub const INCLUDE: &str = "include";
pub const USER: &str = "user";

/// A name with its values: a line of redis.conf, an entry of a TOML file, or a flag.
#[derive(Clone, Debug)]
pub struct Directive {
    /// As it was written.
    pub name: String,
    /// A user's line from a file is one word, with its quotes still in it.
    pub words: Vec<String>,
    pub source: Source,
    /// What a message about it begins with: a file and line, or the flag.
    pub place: String,
    /// Where it stands in the text of the main file. `None` if it comes from elsewhere.
    pub span: Option<Range<usize>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Redis,
    Toml,
    Flag,
}

/// What is wrong with a line of a file.
#[derive(Debug)]
pub struct Fault {
    pub line: usize,
    pub problem: String,
}

/// Settings as directives change them.
pub struct Outcome {
    pub settings: Settings,
    /// The directives that mean nothing here, each once.
    pub ignored: Vec<String>,
    /// A whole message for each directive that could not be applied, with the directive's key.
    pub faults: Vec<(String, String)>,
    last_save: Option<Source>,
    /// For each of the users, whether the main file defines it.
    is_main_user: Vec<bool>,
}

impl Directive {
    /// The one spelling of all that name the same thing.
    pub fn key(&self) -> String {
        key_of(&self.name)
    }
}

impl Outcome {
    pub fn of(defaults: Settings, directives: &[Directive]) -> Self {
        let mut outcome = Self {
            settings: defaults,
            ignored: Vec::new(),
            faults: Vec::new(),
            last_save: None,
            is_main_user: Vec::new(),
        };
        // A directory that is overridden need not exist.
        let last_dir = directives.iter().rposition(|directive| directive.key() == "dir");
        for (index, directive) in directives.iter().enumerate() {
            let key = directive.key();
            if (key != "dir" || Some(index) == last_dir)
                && let Err(problem) = outcome.apply(&key, directive)
            {
                outcome.faults.push((key, format!("{}: {problem}", directive.place)));
            }
        }
        outcome
    }

    /// Fails with the first fault.
    pub fn checked(self) -> Result<Self, String> {
        match self.faults.first() {
            Some((_, message)) => Err(message.clone()),
            None => Ok(self),
        }
    }

    fn apply(&mut self, key: &str, directive: &Directive) -> Result<(), String> {
        if let Some((setting, _)) = Setting::find(key.as_bytes()) {
            return self.set(setting, directive);
        }
        if key == USER {
            return self.add_user(directive);
        }
        let foreign = Foreign::find(key).ok_or_else(|| unknown(directive))?;
        match foreign.treatment {
            Treatment::Lacking if foreign.is_in_effect(&directive.words.join(" ")) => {}
            Treatment::Lacking => return Err(foreign.refusal()),
            Treatment::Ignored if self.ignored.iter().any(|name| name == key) => {}
            Treatment::Ignored => self.ignored.push(key.into()),
        }
        Ok(())
    }

    fn set(&mut self, setting: &Setting, directive: &Directive) -> Result<(), String> {
        let mut value = value_of(setting, directive)?;
        if setting.name == "dir" && !value.is_empty() {
            value = start_directory().join(value).display().to_string();
        }
        if setting.name == "save" {
            let follows_its_like =
                self.last_save.replace(directive.source) == Some(directive.source);
            if follows_its_like && directive.source != Source::Toml && !value.is_empty() {
                let earlier = self.settings.save.clone();
                assign(&mut self.settings, setting, &value)?;
                self.settings.save.splice(..0, earlier);
                return Ok(());
            }
        }
        assign(&mut self.settings, setting, &value)
    }

    /// The main file or a flag may define a user anew, which is how CONFIG REWRITE records a change
    /// to one from an included file.
    fn add_user(&mut self, directive: &Directive) -> Result<(), String> {
        let line = match directive.words.as_slice() {
            [whole] => whole.clone(),
            words => words.iter().map(|word| quote(word)).collect::<Vec<_>>().join(" "),
        };
        let name =
            user_name(&line).ok_or("user needs a name and rules, with every quote closed")?;
        let is_main = directive.span.is_some();
        let users = &mut self.settings.users;
        if let Some(index) = users.iter().position(|user| user_name(user).as_ref() == Some(&name)) {
            if directive.source != Source::Flag && (!is_main || self.is_main_user[index]) {
                return Err("an earlier line already defines this user".into());
            }
            users.remove(index);
            self.is_main_user.remove(index);
        }
        users.push(line);
        self.is_main_user.push(is_main);
        Ok(())
    }
}

pub fn key_of(name: &str) -> String {
    let name = tidy(name);
    Setting::find(name.as_bytes()).map_or(name, |(setting, _)| setting.name.clone())
}

pub fn user_name(line: &str) -> Option<Vec<u8>> {
    let mut name = None;
    split(line.as_bytes(), |word| _ = name.get_or_insert_with(|| word.to_vec()))?;
    name
}

/// Describes the first character of those that come with text pasted from a web page or a word
/// processor.
pub fn lookalike_in(line: &str) -> Option<String> {
    line.chars().find_map(|character| {
        let what = match character {
            ' ' | '\t' => return None,
            '\u{2018}'..='\u{201f}' => "a curly quote",
            '\u{2010}'..='\u{2015}' | '\u{2212}' => "a typographic dash",
            '\u{200b}'..='\u{200f}' | '\u{feff}' => "an invisible character",
            _ if character.is_control() => "a control character",
            _ if character.is_whitespace() => "a no-break or other special space",
            _ => return None,
        };
        let code = u32::from(character);
        Some(format!("the line holds {what} (U+{code:04X}); retype it in plain ASCII"))
    })
}

/// No message quotes the words, which may be parts of a password.
fn value_of(setting: &Setting, directive: &Directive) -> Result<String, String> {
    let Setting { name, syntax, .. } = setting;
    let is_flag = directive.source == Source::Flag;
    match directive.words.as_slice() {
        [word] => Ok(word.clone()),
        [] if name == "save" && directive.source != Source::Toml => Ok(String::new()),
        [] => Err(format!("{name} needs a value; it takes {}", syntax.allowed)),
        [_, rest @ ..] if !is_flag && rest.iter().any(|word| word.starts_with('#')) => {
            Err(format!("a comment cannot follow the value of {name}; give it a line of its own"))
        }
        words if syntax.takes_array => Ok(words.join(" ")),
        words => Err(format!(
            "{name} takes one value, not {}; put quotes around a value of several words{}",
            words.len(),
            if is_flag { ", and name a file before the flags" } else { "" }
        )),
    }
}

fn unknown(directive: &Directive) -> String {
    let Directive { name, words, source, .. } = directive;
    let ours = Setting::spellings().map(|(_, known)| known).chain([INCLUDE, USER]);
    let flags = ["config", "check-config", "help", "version"];
    let flags = flags.into_iter().filter(|_| *source == Source::Flag);
    let meant = nearest(name, ours.chain(flags).chain(Foreign::all().map(|foreign| foreign.name)));
    match (source, meant) {
        (Source::Flag, Some(meant)) => format!("unknown flag; did you mean --{meant}?"),
        (Source::Flag, None) => "unknown flag; --help lists the flags".into(),
        (_, Some(meant)) => format!("unknown setting {name:?}; did you mean {meant:?}?"),
        // It may be a password that has slipped off the line above.
        (_, None) if words.is_empty() => "this line has one word, which is no setting".into(),
        (_, None) => format!("unknown setting {name:?}; --help lists the settings"),
    }
}
