//! The TOML file: `name = value` lines, applied from top to bottom.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::directive::{Directive, Fault, INCLUDE, Source, USER, key_of, lookalike_in};
use super::kind::Permissions;
use super::start::cannot_be;
use super::table::Setting;

/// An array of users or of included files gives a directive for each item. No fault quotes its
/// line, which may hold a password.
pub fn parse(text: &str, file: &str) -> Result<Vec<Directive>, Fault> {
    let document = DeTable::parse(text).map_err(|error| syntax_fault(text, &error))?;
    let mut entries: Vec<_> = document.get_ref().iter().collect();
    entries.sort_by_key(|(name, _)| name.span().start);

    let (mut directives, mut given) = (Vec::new(), std::collections::HashMap::new());
    let (mut line, mut counted) = (1, 0);
    for (name, value) in entries {
        let span = name.span().start..value.span().end;
        line += line_at(&text[counted..], span.start - counted) - 1;
        counted = span.start;
        let (name, key) = (name.get_ref(), key_of(name.get_ref()));
        let fault = |problem| Fault { line, problem };
        if let Some(first) = given.insert(key.clone(), line) {
            return Err(fault(format!("{name:?} sets {key} again; line {first} already sets it")));
        }
        let values = values_of(name, &key, value.get_ref()).map_err(fault)?;
        directives.extend(values.into_iter().map(|value| Directive {
            name: name.to_string(),
            words: vec![value],
            source: Source::Toml,
            place: format!("{file}:{line}"),
            span: Some(span.clone()),
        }));
    }
    Ok(directives)
}

pub fn entry(name: &str, value: &str) -> String {
    if value.parse::<i64>().is_ok_and(|number| number.to_string() == value) {
        return format!("{name} = {value}");
    }
    format!("{name} = {}", toml::Value::from(value))
}

pub fn user_entries(users: &[String]) -> String {
    let items = users.iter().map(|user| format!("    {},\n", toml::Value::from(user.as_str())));
    format!("{USER} = [\n{}]", items.collect::<String>())
}

/// The comments between the items of an entry's array, each as a line.
pub fn comments_within(entry: &str) -> String {
    fn blank_strings(value: &Spanned<DeValue>, text: &mut [u8]) {
        match value.get_ref() {
            DeValue::Array(items) => items.iter().for_each(|item| blank_strings(item, text)),
            _ => text[value.span()].fill(b' '),
        }
    }
    let (Ok(table), mut text) = (DeTable::parse(entry), entry.as_bytes().to_vec()) else {
        return String::new();
    };
    table.get_ref().iter().for_each(|(_, value)| blank_strings(value, &mut text));
    let text = String::from_utf8_lossy(&text);
    text.lines().filter_map(|line| Some(format!("#{}\n", line.split_once('#')?.1))).collect()
}

fn values_of(name: &str, key: &str, value: &DeValue) -> Result<Vec<String>, String> {
    let setting = Setting::find(key.as_bytes()).map(|(setting, _)| setting);
    let texts = match value {
        DeValue::Table(_) => {
            return Err(format!(
                "{name:?} is a table; write each setting as name = value, under no [heading]"
            ));
        }
        // An empty array stays, so that CONFIG REWRITE finds it.
        DeValue::Array(items) if [USER, INCLUDE].contains(&key) && !items.is_empty() => {
            items.iter().map(|item| text_of(setting, item.get_ref())).collect()
        }
        _ => text_of(setting, value).map(|text| vec![text]),
    };
    texts.map_err(|what| match setting {
        Some(setting) => cannot_be(setting, what),
        None => format!("{name:?} cannot be {what}"),
    })
}

/// A TOML value as it would be written in a flag, or else what is wrong with its type. The parser
/// limits how deeply arrays nest.
fn text_of(setting: Option<&Setting>, value: &DeValue) -> Result<String, &'static str> {
    let syntax = setting.map(|setting| &setting.syntax);
    let is_octal = syntax.is_some_and(|syntax| syntax.placeholder == Permissions::PLACEHOLDER);
    Ok(match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(integer) if integer.radix() == 8 && is_octal => integer.as_str().into(),
        DeValue::Integer(integer) => i128::from_str_radix(integer.as_str(), integer.radix())
            .map_or_else(|_| integer.to_string(), |number| number.to_string()),
        DeValue::Float(float) => {
            float.as_str().parse::<f64>().map_or_else(|_| float.to_string(), |n| n.to_string())
        }
        DeValue::Boolean(true) => "yes".into(),
        DeValue::Boolean(false) => syntax.map_or("no", |syntax| syntax.false_means).into(),
        DeValue::Array(items) if syntax.is_none_or(|syntax| syntax.takes_array) => {
            let words = items.iter().map(|item| text_of(setting, item.get_ref()));
            words.collect::<Result<Vec<_>, _>>()?.join(" ")
        }
        DeValue::Array(_) => return Err("an array"),
        DeValue::Datetime(_) => return Err("a date or a time of day"),
        DeValue::Table(_) => return Err("a table"),
    })
}

/// Names a character that is hard to see, or else says how to write the setting that the line
/// begins with.
fn syntax_fault(text: &str, error: &toml::de::Error) -> Fault {
    let line = line_at(text, error.span().map_or(0, |span| span.start));
    let source = text.lines().nth(line - 1).unwrap_or_default().trim_ascii();
    let mut problem = format!("not valid TOML: {}", error.message());
    let name = source.split(['=', ':', ' ', '\t']).next().unwrap_or_default();
    if let Some(lookalike) = lookalike_in(source) {
        problem += &format!("; {lookalike}");
    } else if let Some((setting, _)) = Setting::find(key_of(name).as_bytes()) {
        let allowed = &setting.syntax.allowed;
        problem += &format!("; write {name} = \"VALUE\" once; it takes {allowed}");
    }
    Fault { line, problem }
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}
