//! Turns a usage string into the tree of arguments that COMMAND DOCS gives.
//!
//! | written | meaning |
//! |---|---|
//! | `member`, `count:int` | a value; the other types are `float`, `pattern` and `time` |
//! | `key`, `source:key`, `target:key1` | a key, of the first key specification or the numbered one |
//! | `NX`, `*`, `""` | a keyword: any word with no small letter |
//! | `EX seconds:int`, `LIMIT (offset count)` | a keyword takes the required argument after it |
//! | `[a]`, `(a b)`, `a\|b` | optional, grouped, one of |
//! | `[WEIGHTS weight...]`, `[GET pattern]...` | repeated, without or with its keyword |
//! | `[NX\|XX]:condition` | a group with a name; others are named after their parts |

use std::iter::Peekable;

#[derive(Debug, Default, PartialEq)]
pub struct Argument {
    pub name: String,
    pub kind: Kind,
    pub token: Option<&'static str>,
    pub is_optional: bool,
    pub is_multiple: bool,
    pub repeats_token: bool,
    pub parts: Vec<Argument>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Kind {
    #[default]
    String,
    Integer,
    Double,
    Pattern,
    UnixTime,
    /// With the index of its key specification.
    Key(usize),
    PureToken,
    OneOf,
    Block,
}

struct Parser<Words: Iterator>(Peekable<Words>);

/// `None` if it is malformed. The angle brackets of a row's `help` are ignored.
pub fn parse(usage: &'static str) -> Option<Vec<Argument>> {
    let mut parser = Parser(words(usage).peekable());
    let arguments = parser.sequence()?;
    parser.0.next().is_none().then_some(arguments)
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::Integer => "integer",
            Self::Double => "double",
            Self::Pattern => "pattern",
            Self::UnixTime => "unix-time",
            Self::Key(_) => "key",
            Self::PureToken => "pure-token",
            Self::OneOf => "oneof",
            Self::Block => "block",
        }
    }

    fn parse(suffix: &str) -> Option<Self> {
        Some(match suffix {
            "int" => Self::Integer,
            "float" => Self::Double,
            "pattern" => Self::Pattern,
            "time" => Self::UnixTime,
            "key" => Self::Key(0),
            _ => Self::Key(suffix.strip_prefix("key")?.parse().ok()?),
        })
    }
}

impl Argument {
    fn word(word: &'static str) -> Self {
        if !word.contains(char::is_lowercase) {
            let (name, word) = (word.to_lowercase(), word.trim_matches('"'));
            let name = if word.is_empty() { "empty-string".into() } else { name };
            return Self { name, kind: Kind::PureToken, token: Some(word), ..Self::default() };
        }
        let typed = word.rsplit_once(':').and_then(|(name, kind)| Some((name, Kind::parse(kind)?)));
        let (name, kind) = typed.unwrap_or(match word {
            "key" => (word, Kind::Key(0)),
            "pattern" => (word, Kind::Pattern),
            _ => (word, Kind::String),
        });
        Self { name: name.into(), kind, ..Self::default() }
    }

    /// A group of one is that one.
    fn group(kind: Kind, mut parts: Vec<Self>) -> Option<Self> {
        if parts.len() < 2 {
            return parts.pop();
        }
        let names: Vec<_> = parts.iter().map(|part| &*part.name).collect();
        let name = names.join(if kind == Kind::OneOf { "-or-" } else { "-" });
        Some(Self { name, kind, parts, ..Self::default() })
    }
}

impl<Words: Iterator<Item = &'static str>> Parser<Words> {
    fn sequence(&mut self) -> Option<Vec<Argument>> {
        let mut arguments: Vec<Argument> = Vec::new();
        while let Some(word) = self.0.next_if(|word| !matches!(*word, "|" | "]" | ")")) {
            let mut argument = self.item(word)?;
            let can_be_taken = !argument.is_optional && argument.token.is_none();
            let takes = |last: &mut Argument| last.kind == Kind::PureToken && !last.is_optional;
            if let Some(keyword) = arguments.pop_if(|last| can_be_taken && takes(last)) {
                argument.token = keyword.token;
                if !argument.parts.is_empty() {
                    argument.name = keyword.name;
                }
            }
            arguments.push(argument);
        }
        Some(arguments)
    }

    fn item(&mut self, first: &'static str) -> Option<Argument> {
        let mut argument = match first {
            "[" => Argument { is_optional: true, ..self.choice("]")? },
            "(" => self.choice(")")?,
            "..." => return None,
            word => Argument::word(word),
        };
        if let Some(label) = self.0.next_if(|word| word.starts_with(':')) {
            argument.name = label[1..].into();
        }
        if self.0.next_if_eq(&"...").is_some() {
            (argument.is_multiple, argument.repeats_token) = (true, argument.token.is_some());
        }
        Some(argument)
    }

    fn choice(&mut self, end: &str) -> Option<Argument> {
        let mut choices = Vec::new();
        loop {
            choices.push(Argument::group(Kind::Block, self.sequence()?)?);
            match self.0.next()? {
                "|" => {}
                word => return Argument::group(Kind::OneOf, choices).filter(|_| word == end),
            }
        }
    }
}

fn words(mut rest: &'static str) -> impl Iterator<Item = &'static str> {
    const GAPS: [char; 3] = [' ', '<', '>'];
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(GAPS);
        let is_end = |character| GAPS.contains(&character) || "[]()|.".contains(character);
        let length = match rest.find(is_end) {
            _ if rest.starts_with("...") => 3,
            found => found.unwrap_or(rest.len()).max(1),
        };
        let word;
        (word, rest) = rest.split_at_checked(length)?;
        Some(word)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_keyword_takes_the_required_argument_after_it() {
        let arguments =
            parse("[NX] to:key1 [LIMIT (a b)] [FULL [n]] [BY w...] [GET p]...").unwrap();
        let facts =
            arguments.iter().map(|it| (it.kind, it.token, it.is_multiple, it.repeats_token));
        let expected = [
            (Kind::PureToken, Some("NX"), false, false),
            (Kind::Key(1), None, false, false),
            (Kind::Block, Some("LIMIT"), false, false),
            (Kind::Block, None, false, false),
            (Kind::String, Some("BY"), true, false),
            (Kind::String, Some("GET"), true, true),
        ];
        assert_eq!(facts.collect::<Vec<_>>(), expected);
    }

    #[test]
    fn a_rows_help_reads_as_a_usage() {
        assert_eq!(parse("<command> [<arg> ...]").unwrap(), parse("command [arg...]").unwrap());
    }

    #[test]
    fn a_malformed_usage_is_refused() {
        for usage in ["[a", "a]", "(a]", "[]", "[a|]", "a|b", "... a"] {
            assert_eq!(parse(usage), None, "{usage}");
        }
    }
}
