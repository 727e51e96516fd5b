//! Hints, completion and `help`, all from the server's COMMAND DOCS.

use std::collections::{BTreeMap, BTreeSet};

use crate::format::printable;
use crate::limits::HINTED_WORDS;
use crate::reply::Reply;
use crate::request::Request;
use crate::syntax::{self, Argument};

const OVERVIEW: &str = "\
help COMMAND    describes a command
help @GROUP     lists the commands of a group
clear           clears the screen
quit            leaves, as Ctrl-D does
Tab completes a command or a keyword, and Ctrl-R searches the history.";

/// By name, which is like `GET` or `CONFIG GET`. All its text is safe to print.
#[derive(Default)]
pub struct Manual(BTreeMap<String, Page>);

struct Page {
    group: String,
    summary: String,
    facts: Vec<(&'static str, String)>,
    arguments: Vec<Argument>,
}

impl Manual {
    pub fn read(docs: &Reply) -> Self {
        let commands = docs.pairs().flat_map(|(name, page)| {
            std::iter::once((name, page)).chain(page.field("subcommands").pairs())
        });
        let pages =
            commands.map(|(name, page)| (title(name.bytes()).replace('|', " "), Page::read(page)));
        Self(pages.collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The arguments that may follow what is typed.
    pub fn hint(&self, line: &str) -> Option<String> {
        let usage = syntax::usage(&self.remaining(&Request::parse(line.as_bytes()).ok()?.words));
        let gap = if line.ends_with(' ') { "" } else { " " };
        (!usage.is_empty()).then(|| format!("{gap}{usage}"))
    }

    /// Where the last word starts, and what it may become, in the case that it is typed in.
    pub fn complete(&self, line: &str) -> (usize, Vec<String>) {
        let start = line.rfind(' ').map_or(0, |space| space + 1);
        let (before, typed) = line.split_at(start);
        let words = Request::parse(before.as_bytes()).map(|request| self.next_words(&request));
        let is_lower = !typed.contains(char::is_uppercase) && line.contains(char::is_lowercase);
        let fitting =
            words.into_iter().flatten().filter(|word| word.starts_with(&typed.to_uppercase()));
        (start, fitting.map(|word| if is_lower { word.to_lowercase() } else { word }).collect())
    }

    pub fn help(&self, words: &[Vec<u8>]) -> String {
        let topic = title(&words.join(&b' '));
        if self.is_empty() {
            return format!(
                "{OVERVIEW}\nThe server has not answered COMMAND DOCS, so no command is known."
            );
        } else if topic.is_empty() {
            return format!("{OVERVIEW}\nGroups: {}", self.groups().join(" ").to_lowercase());
        }
        let below = format!("{topic} ");
        let entries = self.0.iter().filter_map(|(name, page)| {
            let is_listed =
                name.starts_with(&below) || topic.strip_prefix('@') == Some(&page.group);
            (is_listed || *name == topic).then(|| page.describe(name, !is_listed))
        });
        match entries.collect::<Vec<_>>().join("\n") {
            text if text.is_empty() => format!("The server has no command or group named {topic}."),
            text => text,
        }
    }

    fn next_words(&self, request: &Request) -> BTreeSet<String> {
        let is_help = request.is("help");
        let words = &request.words[usize::from(is_help)..];
        let path: String = words.iter().map(|word| title(word) + " ").collect();
        let names = self.0.keys().filter_map(|name| name.strip_prefix(&path)?.split(' ').next());
        let others = match (is_help, words) {
            (true, []) => self.groups(),
            (true, _) => Vec::new(),
            (false, []) => ["CLEAR", "EXIT", "HELP", "QUIT"].map(String::from).into(),
            (false, _) => syntax::keywords(&self.remaining(words)),
        };
        names.map(String::from).chain(others).collect()
    }

    fn remaining(&self, words: &[Vec<u8>]) -> Vec<Argument> {
        let found = [2, 1].into_iter().find_map(|depth| {
            let (name, rest) =
                words.split_at_checked(depth).filter(|_| words.len() <= HINTED_WORDS)?;
            Some(syntax::remaining(&self.0.get(&title(&name.join(&b' ')))?.arguments, rest))
        });
        found.unwrap_or_default()
    }

    fn groups(&self) -> Vec<String> {
        let groups: BTreeSet<_> = self.0.values().map(|page| format!("@{}", page.group)).collect();
        groups.into_iter().collect()
    }
}

impl Page {
    fn read(page: &Reply) -> Self {
        let text = |field| printable(page.field(field).bytes());
        let facts = [
            ("since", text("since")),
            ("group", text("group")),
            ("complexity", text("complexity")),
            ("deprecated since", text("deprecated_since")),
            ("replaced by", text("replaced_by")),
        ];
        Self {
            group: text("group").to_uppercase(),
            summary: text("summary"),
            facts: facts.into_iter().filter(|(_, text)| !text.is_empty()).collect(),
            arguments: syntax::read(page.field("arguments")),
        }
    }

    fn describe(&self, name: &str, has_facts: bool) -> String {
        let heading = format!("{name} {}", syntax::usage(&self.arguments));
        let mut text = format!("{}\n    {}", heading.trim_end(), self.summary);
        if has_facts {
            text.extend(self.facts.iter().map(|(label, fact)| format!("\n    {label}: {fact}")));
        }
        text
    }
}

fn title(name: &[u8]) -> String {
    printable(name).to_uppercase()
}
