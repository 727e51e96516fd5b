//! What COMMAND DOCS says of each command, from the files in `pages/`, one for each group.
//!
//! A line is `name since usage ; complexity ; summary ; remark`. A subcommand's summary is left
//! out where its row has `help`. The remark is `syscmd`, or the version that deprecated the
//! command and then what replaces it. A line whose command is not in the table is never read.

use std::collections::HashMap;
use std::sync::LazyLock;

use crate::command::table::Command;

macro_rules! groups {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("pages/", $name, ".txt")))),*] };
}

const GROUPS: &[(&str, &str)] = groups!(
    "bitmap" "cluster" "connection" "generic" "geo" "hash" "hyperloglog" "list" "pubsub"
    "scripting" "server" "set" "sorted-set" "stream" "string" "transactions"
);

static PAGES: LazyLock<HashMap<&str, Page>> = LazyLock::new(|| lines().collect());

/// What is not known is empty.
#[derive(Clone, Copy, Default)]
pub struct Page {
    pub group: &'static str,
    pub since: &'static str,
    pub usage: &'static str,
    pub complexity: &'static str,
    pub summary: &'static str,
    pub deprecated_since: &'static str,
    pub replaced_by: &'static str,
    pub is_internal: bool,
}

impl Page {
    /// A subcommand with no line has its row's `help`, and its parent's group and version.
    pub fn of(command: &Command) -> Self {
        let (usage, purpose) = command.help.unwrap_or_default();
        let page = PAGES.get(command.name).copied().unwrap_or_else(|| {
            let parent = command.name.split('|').next().and_then(|name| PAGES.get(name));
            let Self { group, since, .. } = parent.copied().unwrap_or_default();
            Self { group, since, usage, ..Self::default() }
        });
        Self { summary: if page.summary.is_empty() { purpose } else { page.summary }, ..page }
    }

    fn parse(group: &'static str, line: &'static str) -> (&'static str, Self) {
        let first_word = |text: &'static str| text.split_once(' ').unwrap_or((text, ""));
        let mut fields = line.splitn(4, " ; ");
        let [head, complexity, summary, remark] = [(); 4].map(|()| fields.next().unwrap_or(""));
        let (name, head) = first_word(head);
        let (since, usage) = first_word(head);
        let is_internal = remark == "syscmd";
        let (deprecated_since, replaced_by) = first_word(if is_internal { "" } else { remark });
        let page = Self {
            group,
            since,
            usage,
            complexity,
            summary,
            deprecated_since,
            replaced_by,
            is_internal,
        };
        (name, page)
    }
}

fn lines() -> impl Iterator<Item = (&'static str, Page)> {
    GROUPS.iter().flat_map(|(group, text)| text.lines().map(|line| Page::parse(group, line)))
}

#[cfg(test)]
mod tests {
    use super::super::usage::{self, Argument, Kind};
    use super::*;
    use crate::command::table;

    /// The least count of words, and whether there can be more.
    fn extent(arguments: &[Argument]) -> (usize, bool) {
        let of = |argument: &Argument| {
            let (least, is_open) = match argument.kind {
                Kind::PureToken => (0, false),
                Kind::Block => extent(&argument.parts),
                Kind::OneOf => {
                    let choices: Vec<_> = argument.parts.chunks(1).map(extent).collect();
                    let least = choices.iter().min().unwrap().0;
                    (least, choices.iter().any(|&choice| choice != (least, false)))
                }
                _ => (1, false),
            };
            let least = least + usize::from(argument.token.is_some());
            if argument.is_optional { (0, true) } else { (least, is_open || argument.is_multiple) }
        };
        arguments.iter().map(of).fold((0, false), |sum, next| (sum.0 + next.0, sum.1 || next.1))
    }

    fn key_indexes(arguments: &[Argument]) -> Vec<usize> {
        let of = |argument: &Argument| match argument.kind {
            Kind::Key(index) => vec![index],
            _ => key_indexes(&argument.parts),
        };
        arguments.iter().flat_map(of).collect()
    }

    #[test]
    fn every_command_has_a_line() {
        let is_described =
            |row: &&Command| PAGES.get(row.name).is_some_and(|page| !page.summary.is_empty());
        let missing = table::commands().filter(|row| !is_described(row)).map(|row| row.name);
        assert_eq!(missing.collect::<Vec<_>>(), [""; 0], "each needs a line in catalog/pages/");
    }

    #[test]
    fn every_line_is_well_formed_and_alone() {
        assert_eq!(lines().count(), PAGES.len());
        let is_version = |text: &str| text.split('.').flat_map(str::parse::<u8>).count() == 3;
        for (name, page) in lines() {
            assert!(is_version(page.since) && !page.complexity.is_empty(), "{name}");
            assert!(page.replaced_by.is_empty() || is_version(page.deprecated_since), "{name}");
            assert!(usage::parse(page.usage).is_some(), "{name}");
        }
    }

    #[test]
    fn every_usage_agrees_with_its_rows_arity_and_keys() {
        let rows = table::commands().flat_map(|row| std::iter::once(row).chain(row.subcommands));
        for row in rows.filter(|row| row.subcommands.is_empty() && PAGES.contains_key(row.name)) {
            let arguments = usage::parse(Page::of(row).usage).unwrap();
            let (least, is_open) = extent(&arguments);
            assert_eq!(least + usize::from(row.depth), row.arity.unsigned_abs(), "{}", row.name);
            // QUIT ignores its arguments, and only servers use the options of the others.
            let has_untold = matches!(row.name, "quit" | "psync" | "replconf");
            assert_eq!(is_open || has_untold, row.arity < 0, "{}", row.name);
            let count = key_indexes(&arguments).iter().max().map_or(0, |last| last + 1);
            // Shard channels and the patterns of SORT_RO have specifications, but are no keys.
            let has_others = row.is_shardless() || row.name == "sort_ro";
            assert!(
                count == row.keys.len() || has_others && count < row.keys.len(),
                "{}",
                row.name
            );
        }
    }

    #[test]
    fn a_subcommand_without_a_line_has_its_help() {
        let row = Command::help_row("object|new", "").help("<key>", "Is new.");
        let page = Page::of(&row);
        assert_eq!([page.group, page.usage, page.summary], ["generic", "<key>", "Is new."]);
    }
}
