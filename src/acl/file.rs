//! Users as text: the lines of an `aclfile`, and a configuration's `user` directives.
//!
//! An error names the place and the cause, and never repeats what may be a password.

use std::collections::BTreeMap;

use super::rules::Grammar;
use super::user::User;
use crate::base::limits::MAX_USERS;
use crate::resp::split_words;

const REPORTED_FAULTS: usize = 16;

type ByName = BTreeMap<Box<str>, User>;

/// The error has a sentence for each faulty line.
pub fn parse_file(name: &str, text: &[u8], grammar: Grammar) -> Result<Vec<User>, String> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    let (mut users, mut faults) = (ByName::new(), Vec::new());
    for (line, number) in text.split(|&byte| byte == b'\n').zip(1..) {
        let words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let fault = match &words.collect::<Vec<_>>()[..] {
            [] | [[b'#', ..], ..] => None,
            [b"user", user, rules @ ..] => add(&mut users, user, rules, grammar)
                .err()
                .map(|cause| format!("{name}:{number}: {cause}.")),
            _ => Some(format!(
                "{name}:{number} should start with user keyword followed by the username."
            )),
        };
        faults.extend(fault.filter(|_| faults.len() < REPORTED_FAULTS));
    }
    if faults.is_empty() { Ok(users.into_values().collect()) } else { Err(faults.join(" ")) }
}

/// Each is the text after `user`, where words may be quoted.
pub fn parse_directives(directives: &[String], grammar: Grammar) -> Result<Vec<User>, String> {
    let mut users = ByName::new();
    for directive in directives {
        let words = split_words(directive.as_bytes()).unwrap_or_default();
        let [name, rules @ ..] = &words.as_request().words().collect::<Vec<_>>()[..] else {
            return Err("a `user` directive has no name, or has unbalanced quotes".into());
        };
        add(&mut users, name, rules, grammar).map_err(|cause| {
            format!("Error in user declaration '{}': {cause}", name.escape_ascii())
        })?;
    }
    Ok(users.into_values().collect())
}

impl User {
    /// Its line in a file and in ACL LIST, without a line end.
    pub fn line(&self) -> Vec<u8> {
        [b"user ", &self.describe()[..]].concat()
    }

    /// The text after `user` in a configuration.
    pub fn directive(&self) -> String {
        let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'".contains(byte);
        let quoted = |word: &[u8]| match word.iter().all(is_plain) {
            true => String::from_utf8_lossy(word).into_owned(),
            false => format!("\"{}\"", word.escape_ascii()),
        };
        self.describe().split(|&byte| byte == b' ').map(quoted).collect::<Vec<_>>().join(" ")
    }
}

fn add(users: &mut ByName, name: &[u8], rules: &[&[u8]], grammar: Grammar) -> Result<(), String> {
    let name = User::check_name(name)?;
    if users.contains_key(name) {
        return Err(format!("Duplicate user '{name}' found"));
    }
    if users.len() >= MAX_USERS {
        return Err(format!("There may be {MAX_USERS} users at most"));
    }
    let user = User::new(name, grammar.opens_channels).with_rules(rules.iter().copied(), grammar);
    users.insert(name.into(), user.map_err(|error| error.without_secrets())?);
    Ok(())
}
