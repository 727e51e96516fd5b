//! Keeps `docs/compatibility.md` true against the table.

use std::collections::BTreeSet;

const REDIS_COMMANDS: usize = 241;

/// The names in the second column of a section's table, as the command table spells them.
fn listed(section: &str) -> BTreeSet<String> {
    let manual = include_str!("../../../docs/compatibility.md");
    let section = manual.split("\n## ").find(|text| text.starts_with(section)).unwrap();
    let cells = section.lines().filter_map(|line| line.strip_prefix('|')?.split('|').nth(1));
    let names = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
    names.map(|name| name.to_lowercase().replace(' ', "|")).collect()
}

#[test]
fn the_manual_lists_exactly_the_commands_that_there_are() {
    let rows = super::rows().filter(|row| {
        !row.name.ends_with("|help") && (row.subcommands.is_empty() || row.arity != -2)
    });
    let (rows, supported): (BTreeSet<_>, _) =
        (rows.map(|row| row.name.to_owned()).collect(), listed("Supported"));
    assert_eq!(rows.symmetric_difference(&supported).collect::<Vec<_>>(), [""; 0]);
    let missing = listed("Missing");
    assert_eq!(missing.intersection(&rows).collect::<Vec<_>>(), [""; 0]);
    let tops: BTreeSet<_> =
        rows.iter().chain(&missing).filter_map(|name| name.split('|').next()).collect();
    assert_eq!(tops.len(), REDIS_COMMANDS);
}
