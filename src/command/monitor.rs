//! MONITOR, and the line that it shows for each command.

use std::io::Write;

use super::table::Flags;
use super::{Args, Command, Context, Error, Result};
use crate::base::clock;
use crate::resp::Request;

pub const COMMANDS: &[Command] =
    &[Command::new("monitor", 1, monitor, "admin noscript loading stale", "")];

const SECRET_SETTINGS: [&str; 7] = [
    "requirepass",
    "masteruser",
    "masterauth",
    "primaryuser",
    "primaryauth",
    "tls-key-file-pass",
    "tls-client-key-file-pass",
];

fn monitor(cx: &mut Context, _: Args) -> Result {
    if !cx.may_block() {
        return Err(Error::new("ERR MONITOR isn't allowed for DENY BLOCKING client"));
    }
    let (server, session) = (cx.server, cx.session()?);
    if !std::mem::replace(&mut session.is_monitor, true) {
        server.monitors.set(&session.client, true);
        cx.reply.ok();
    }
    Ok(())
}

/// Shows the monitors, if there are any, a command that is about to run.
#[cold]
pub fn show(cx: &Context, command: &Command, request: Request) {
    let is_hidden = command.flags.has(Flags::ADMIN.with(Flags::SKIP_MONITOR)) && !command.is_script;
    if is_hidden || !cx.server.monitors.has_any() {
        return;
    }
    let source = match cx.server.clients.get(cx.caller.id) {
        Some(client) if !cx.is_in_script => match client.peer.address {
            crate::server::Address::Unix(path) => format!("unix:{path}"),
            address => address.to_string(),
        },
        _ => "lua".into(),
    };
    let (now, database) = (clock::since_epoch(), cx.keyspace.database().0);
    let mut line =
        format!("{}.{:06} [{database} {source}]", now.as_secs(), now.subsec_micros()).into_bytes();
    for word in redacted(command, request) {
        line.push(b' ');
        quote(word, &mut line);
    }
    // RESET ends its caller's monitoring, so the next thing that it reads is the reply.
    cx.server.tell_monitors(&line, (command.name == "reset").then_some(cx.caller.id));
}

/// A request's words as others may see them, with `(redacted)` for each that may be a secret.
pub fn redacted<'a>(command: &Command, request: Request<'a>) -> impl Iterator<Item = &'a [u8]> {
    let is_word = move |index: usize, word: &str| {
        request.get(index).is_some_and(|other| other.eq_ignore_ascii_case(word.as_bytes()))
    };
    let (name, depth) = (command.name, usize::from(command.depth));
    let is_secret = move |index: usize| match name {
        "auth" | "acl|setuser" | "acl|getuser" | "acl|deluser" | "acl|dryrun" => true,
        "hello" => is_word(index - 1, "auth") || is_word(index.saturating_sub(2), "auth"),
        "migrate" => {
            is_word(index - 1, "auth")
                || (1..=2).any(|back| is_word(index.saturating_sub(back), "auth2"))
        }
        "config|set" => SECRET_SETTINGS.iter().any(|setting| is_word(index - 1, setting)),
        _ => false,
    };
    let words = request.words().enumerate();
    words.map(move |(index, word)| match index >= depth && is_secret(index) {
        true => &b"(redacted)"[..],
        false => word,
    })
}

fn quote(word: &[u8], line: &mut Vec<u8>) {
    line.push(b'"');
    for &byte in word {
        match byte {
            b'\\' | b'"' | b'\n' | b'\r' | b'\t' => line.extend(byte.escape_ascii()),
            7 => line.extend(b"\\a"),
            8 => line.extend(b"\\b"),
            b' '..=b'~' => line.push(byte),
            _ => _ = write!(line, "\\x{byte:02x}"),
        }
    }
    line.push(b'"');
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, OK, error, on_any_shards};

    #[test]
    fn a_monitor_sees_a_pipeline_over_several_shards_in_its_order() {
        on_any_shards(|monitor| {
            let (mut client, keys) = (monitor.another(), ["a", "b", "c", "a", "d", "b"]);
            monitor.expect("MONITOR", OK);
            client.send_raw(keys.map(|key| format!("GET {key}\r\n")).concat().as_bytes());
            let key = |line: Answer| match line {
                Answer::Status(line) => line.rsplit('"').nth(1).unwrap().to_owned(),
                other => panic!("{other:?}"),
            };
            assert_eq!(monitor.replies().into_iter().map(key).collect::<Vec<_>>(), keys);
        });
    }

    #[test]
    fn a_monitor_sees_commands_as_they_run_without_secrets() {
        on_any_shards(|monitor| {
            let mut client = monitor.another();
            monitor.expect("MONITOR", OK);
            client.send(&[
                r#"SET a "x\n\xff'""#,
                "CONFIG GET hz",
                "HELLO 2 AUTH default pw SETNAME n",
            ]);
            client.send(&["AUTH default pw", "MULTI", "SELECT 3", "GET b", "EXEC"]);
            let tail = |line: &Answer| match line {
                Answer::Status(line) => {
                    format!("{}{}", &line[19..21], line.split_once("] ").unwrap().1)
                }
                other => panic!("{other:?}"),
            };
            let expected = [
                r#"0 "SET" "a" "x\n\xff'""#,
                r#"0 "HELLO" "2" "AUTH" "(redacted)" "(redacted)" "SETNAME" "n""#,
                r#"0 "AUTH" "(redacted)" "(redacted)""#,
                r#"0 "MULTI""#,
                r#"0 "SELECT" "3""#,
                r#"3 "GET" "b""#,
                r#"3 "EXEC""#,
            ];
            assert_eq!(monitor.replies().iter().map(tail).collect::<Vec<_>>(), expected);
            monitor.expect("GET a", error("ERR Replica can't interact with the keyspace"));
        });
    }
}
