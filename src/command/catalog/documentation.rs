//! COMMAND DOCS, from which interactive clients take their hints and help.

use super::description::write_names;
use super::page::Page;
use super::usage::{self, Argument, Kind};
use crate::command::table::{self, Command};
use crate::command::{Args, Context, Result};
use crate::resp::Reply;

pub fn docs(cx: &mut Context, args: Args) -> Result {
    let rows: Vec<_> = if args.is_empty() {
        table::commands().collect()
    } else {
        args.filter_map(table::find_by_full_name).collect()
    };
    write_commands(cx.reply, rows.into_iter());
    Ok(())
}

fn write_commands<'a>(reply: &mut Reply, rows: impl ExactSizeIterator<Item = &'a Command>) {
    reply.map(rows.len());
    for row in rows {
        if !reply.has_room_for(1) {
            break;
        }
        reply.bulk(row.name);
        write_command(reply, row);
    }
}

fn write_command(reply: &mut Reply, command: &Command) {
    let page = Page::of(command);
    let arguments = usage::parse(page.usage).unwrap_or_default();
    let facts = [
        ("summary", page.summary),
        ("since", page.since),
        ("group", page.group),
        ("complexity", page.complexity),
    ];
    let flags = [("deprecated", !page.deprecated_since.is_empty()), ("syscmd", page.is_internal)];
    let fate = [("deprecated_since", page.deprecated_since), ("replaced_by", page.replaced_by)];
    let lists = [any(&flags), !arguments.is_empty(), !command.subcommands.is_empty()];
    reply.map(count_texts(&facts) + count_texts(&fate) + count(&lists));
    write_texts(reply, &facts);
    write_flags(reply, "doc_flags", &flags);
    write_texts(reply, &fate);
    write_arguments(reply, &arguments);
    if !command.subcommands.is_empty() {
        reply.bulk("subcommands");
        write_commands(reply, command.subcommands.iter());
    }
}

fn write_arguments(reply: &mut Reply, arguments: &[Argument]) {
    if !arguments.is_empty() {
        reply.field("arguments").array(arguments.len());
        arguments.iter().for_each(|argument| write_argument(reply, argument));
    }
}

fn write_argument(reply: &mut Reply, argument: &Argument) {
    let Argument { name, kind, parts, .. } = argument;
    let shown = if parts.is_empty() { name.as_str() } else { "" };
    let names = [("name", name.as_str()), ("type", kind.name()), ("display_text", shown)];
    let flags = [
        ("optional", argument.is_optional),
        ("multiple", argument.is_multiple),
        ("multiple_token", argument.repeats_token),
    ];
    let others =
        [matches!(kind, Kind::Key(_)), argument.token.is_some(), any(&flags), !parts.is_empty()];
    reply.map(count_texts(&names) + count(&others));
    write_texts(reply, &names);
    if let Kind::Key(index) = *kind {
        reply.field("key_spec_index").integer(index);
    }
    if let Some(token) = argument.token {
        reply.field("token").bulk(token);
    }
    write_flags(reply, "flags", &flags);
    write_arguments(reply, parts);
}

/// Leaves out the empty ones.
fn write_texts(reply: &mut Reply, fields: &[(&str, &str)]) {
    for (name, text) in fields.iter().filter(|(_, text)| !text.is_empty()) {
        reply.bulk(name);
        reply.bulk(text);
    }
}

fn write_flags(reply: &mut Reply, name: &str, flags: &[(&'static str, bool)]) {
    if any(flags) {
        reply.bulk(name);
        write_names(reply, flags.iter().filter(|(_, is_set)| *is_set).map(|(name, _)| *name));
    }
}

fn count_texts(fields: &[(&str, &str)]) -> usize {
    fields.iter().filter(|(_, text)| !text.is_empty()).count()
}

fn count(conditions: &[bool]) -> usize {
    conditions.iter().filter(|holds| **holds).count()
}

fn any(flags: &[(&str, bool)]) -> bool {
    flags.iter().any(|(_, is_set)| *is_set)
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, on_any_shards, status};

    fn field(map: &Answer, name: &str) -> Answer {
        map.items().chunks(2).find(|pair| pair[0] == name.into()).expect(name)[1].clone()
    }

    #[test]
    fn every_command_is_documented_and_unknown_names_are_left_out() {
        on_any_shards(|client| {
            let all = client.call("COMMAND DOCS");
            client.expect("COMMAND COUNT", all.items().len() as i64 / 2);
            let page = field(&field(&field(&all, "config"), "subcommands"), "config|get");
            assert_eq!(field(&page, "group"), "server".into());
            client.expect("COMMAND DOCS nothing Config|GET get|x", ["config|get".into(), page]);
        });
    }

    #[test]
    fn a_page_has_its_arguments_and_its_fate() {
        on_any_shards(|client| {
            let page = field(&client.call("COMMAND DOCS rpoplpush"), "rpoplpush");
            assert_eq!(field(&page, "doc_flags"), [status("deprecated")].into());
            assert_eq!(field(&page, "deprecated_since"), "6.2.0".into());
            let target = &field(&page, "arguments").items()[1];
            assert_eq!(field(target, "type"), "key".into());
            assert_eq!(field(target, "key_spec_index"), 1.into());
        });
    }
}
