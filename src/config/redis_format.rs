//! redis.conf: on each line a name and its values, with Redis's quoting.

use super::directive::{Directive, Fault, Source, USER, key_of, lookalike_in};
use super::table::Setting;
use crate::base::words::{quote, split};

/// No fault quotes its line, which may hold a password.
pub fn parse(text: &str, file: &str) -> Result<Vec<Directive>, Fault> {
    let (mut directives, mut end) = (Vec::new(), 0);
    for (whole, line) in text.split_inclusive('\n').zip(1..) {
        let start = end + whole.len() - whole.trim_ascii_start().len();
        end += whole.len();
        let content = whole.trim_ascii();
        if content.is_empty() || content.starts_with('#') {
            continue;
        }
        let mut words = words_of(content).map_err(|problem| Fault { line, problem })?.into_iter();
        directives.push(Directive {
            name: words.next().unwrap_or_default(),
            words: words.collect(),
            source: Source::Redis,
            place: format!("{file}:{line}"),
            span: Some(start..start + content.len()),
        });
    }
    Ok(directives)
}

pub fn entry(name: &str, setting: &Setting, value: &str) -> String {
    let words = if setting.syntax.takes_array { value.split(' ').collect() } else { vec![value] };
    format!("{name} {}", words.into_iter().map(quote).collect::<Vec<_>>().join(" "))
}

pub fn user_entries(users: &[String]) -> String {
    users.iter().map(|user| format!("{USER} {user}")).collect::<Vec<_>>().join("\n")
}

fn words_of(line: &str) -> Result<Vec<String>, String> {
    let unquoted = line.split(['"', '\'']).next().unwrap_or_default();
    if let Some(lookalike) = lookalike_in(unquoted) {
        return Err(format!("{lookalike}, or put straight quotes around the value"));
    }
    let mut words = Vec::new();
    split(line.as_bytes(), |word| words.push(String::from_utf8(word.into()))).ok_or_else(|| {
        lookalike_in(line).unwrap_or("a quote is not closed, or is closed within a word".into())
    })?;
    if let Some((name, rules)) = line.split_once([' ', '\t'])
        && key_of(name) == USER
    {
        return Ok(vec![name.into(), rules.trim_start().into()]);
    }
    let words: Vec<String> = words
        .into_iter()
        .collect::<Result<_, _>>()
        .map_err(|_| "the \\x escapes on this line do not make UTF-8 text")?;
    let is_in_name = |character: char| character.is_alphanumeric() || "-_.".contains(character);
    let stranger = words.first().and_then(|name| name.chars().find(|&next| !is_in_name(next)));
    let second = unquoted.split_ascii_whitespace().nth(1);
    match stranger.or((second == Some("=") && words.len() > 2).then_some('=')) {
        None => Ok(words),
        Some(sign @ ('=' | ':')) => Err(format!(
            "this file is read as a redis.conf, which has no '{sign}' between a name and its \
             value; the name of a TOML file ends in .toml"
        )),
        Some(other) => Err(format!(
            "{other:?} cannot be part of a name; a line is a name and its values, or a comment \
             that begins with #"
        )),
    }
}
