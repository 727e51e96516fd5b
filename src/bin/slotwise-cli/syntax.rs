//! A command's arguments as COMMAND DOCS gives them, and what is left of them after some words.

use crate::format::printable;
use crate::reply::Reply;

#[derive(Clone)]
pub struct Argument {
    token: Option<String>,
    body: Body,
    is_optional: bool,
    repeats: bool,
    repeats_token: bool,
}

#[derive(Clone)]
enum Body {
    Nothing,
    Value(String),
    OneOf(Vec<Argument>),
    Block(Vec<Argument>),
}

/// A typed word is first tried as a keyword, and then as a value.
#[derive(Clone, Copy)]
enum Word<'a> {
    Keyword(&'a [u8]),
    Value,
}

pub fn read(arguments: &Reply) -> Vec<Argument> {
    arguments.items().iter().map(Argument::read).collect()
}

pub fn usage(arguments: &[Argument]) -> String {
    join(arguments, " ")
}

/// What may follow the words. Nothing, if they do not fit.
pub fn remaining(arguments: &[Argument], words: &[Vec<u8>]) -> Vec<Argument> {
    words.iter().fold(arguments.to_vec(), |left, word| {
        let after = advance(&left, Word::Keyword(word)).or_else(|| advance(&left, Word::Value));
        after.unwrap_or_default()
    })
}

/// The keywords that may come next.
pub fn keywords(arguments: &[Argument]) -> Vec<String> {
    let of = |argument: &Argument| match (&argument.token, &argument.body) {
        (Some(token), _) => vec![token.clone()],
        (None, Body::Block(parts)) => keywords(parts),
        (None, Body::OneOf(choices)) => choices.chunks(1).flat_map(keywords).collect(),
        (None, _) => Vec::new(),
    };
    reachable(arguments).iter().flat_map(of).collect()
}

impl Argument {
    fn read(reply: &Reply) -> Self {
        let text =
            |name| Some(printable(reply.field(name).bytes())).filter(|text| !text.is_empty());
        let has = |flag: &str| {
            reply.field("flags").items().iter().any(|item| item.bytes() == flag.as_bytes())
        };
        let body = match reply.field("type").bytes() {
            b"pure-token" => Body::Nothing,
            b"oneof" => Body::OneOf(read(reply.field("arguments"))),
            b"block" => Body::Block(read(reply.field("arguments"))),
            _ => Body::Value(text("display_text").or_else(|| text("name")).unwrap_or_default()),
        };
        Self {
            token: text("token"),
            body,
            is_optional: has("optional"),
            repeats: has("multiple"),
            repeats_token: has("multiple_token"),
        }
    }

    /// Each part is written once, so the text is no longer than the reply that it came from.
    fn usage(&self) -> String {
        let body = match &self.body {
            Body::Nothing => None,
            Body::Value(name) => Some(name.clone()),
            Body::OneOf(choices) => Some(join(choices, "|")),
            Body::Block(parts) => Some(join(parts, " ")),
        };
        let text = self.token.iter().cloned().chain(body).collect::<Vec<_>>().join(" ");
        let is_group = match self.body {
            Body::OneOf(_) => true,
            Body::Block(_) => self.repeats,
            _ => self.repeats_token,
        };
        match (self.is_optional, is_group, if self.repeats { " ..." } else { "" }) {
            (true, false, dots) => format!("[{text}{dots}]"),
            (true, true, dots) => format!("[{text}]{dots}"),
            (false, true, dots) => format!("({text}){dots}"),
            (false, false, dots) => format!("{text}{dots}"),
        }
    }

    /// What is left of this argument, if it can begin with the word.
    fn after(&self, word: Word) -> Option<Vec<Self>> {
        let mut left = match (&self.token, &self.body, word) {
            (Some(token), body, Word::Keyword(word))
                if word.eq_ignore_ascii_case(token.as_bytes()) =>
            {
                let repeats = self.repeats && !self.repeats_token;
                let rest = Self {
                    token: None,
                    body: body.clone(),
                    is_optional: false,
                    repeats,
                    repeats_token: false,
                };
                if matches!(body, Body::Nothing) { Vec::new() } else { vec![rest] }
            }
            (None, Body::Value(_), Word::Value) => Vec::new(),
            (None, Body::OneOf(choices), _) => {
                choices.iter().find_map(|choice| choice.after(word))?
            }
            (None, Body::Block(parts), _) => advance(parts, word)?,
            _ => return None,
        };
        if self.repeats && (self.token.is_none() || self.repeats_token) {
            left.push(Self { is_optional: true, ..self.clone() });
        }
        Some(left)
    }
}

fn advance(arguments: &[Argument], word: Word) -> Option<Vec<Argument>> {
    let mut candidates = reachable(arguments).iter().enumerate();
    let (index, mut left) =
        candidates.find_map(|(index, next)| Some((index, next.after(word)?)))?;
    // Options that begin with a keyword may come in any order.
    if arguments[index].is_optional && matches!(word, Word::Keyword(_)) {
        let skipped = arguments[..index].iter();
        left.extend(skipped.filter(|option| option.after(Word::Value).is_none()).cloned());
    }
    left.extend_from_slice(&arguments[index + 1..]);
    Some(left)
}

/// Those up to the first that is required.
fn reachable(arguments: &[Argument]) -> &[Argument] {
    arguments.split_inclusive(|argument| !argument.is_optional).next().unwrap_or_default()
}

fn join(arguments: &[Argument], separator: &str) -> String {
    arguments.iter().map(Argument::usage).collect::<Vec<_>>().join(separator)
}
