//! SLOWLOG, and what it keeps of a call.

use super::table::tips::EVERY_NODE;
use super::timing::Invocation;
use super::{Args, Command, Context, Error, Result, monitor};
use crate::base::clock;
use crate::base::limits::{MAX_SLOW_LOG_WORD_BYTES, MAX_SLOW_LOG_WORDS};
use crate::config::Settings;
use crate::server::{Server, SlowCall};

pub const COMMANDS: &[Command] = &[Command::container(
    "slowlog",
    &[
        Command::new("slowlog|get", -2, get, FLAGS, "")
            .tips("request_policy:all_nodes nondeterministic_output")
            .help("[<count>]", "Gives the newest slow calls: 10, or this many, or all for -1."),
        Command::new("slowlog|len", 2, len, FLAGS, "")
            .tips("request_policy:all_nodes response_policy:agg_sum nondeterministic_output")
            .help("", "Counts the calls in the log."),
        Command::new("slowlog|reset", 2, reset, FLAGS, "")
            .tips(EVERY_NODE)
            .help("", "Empties the log."),
        Command::help_row("slowlog|help", ""),
    ],
)];

const FLAGS: &str = "admin loading stale";
const DEFAULT_COUNT: i64 = 10;

pub fn add(server: &Server, settings: &Settings, call: Invocation, micros: u64) {
    let len = call.request.len();
    let kept = if len > MAX_SLOW_LOG_WORDS { MAX_SLOW_LOG_WORDS - 1 } else { len };
    let shown = monitor::redacted(call.command, call.request);
    let mut words: Vec<_> = shown.take(kept).map(shortened).collect();
    if kept < len {
        words.push(format!("... ({} more arguments)", len - kept).into_bytes());
    }
    let (client_address, client_name) = match server.clients.get(call.client) {
        Some(client) => {
            (client.peer.address.to_string(), shortened(client.status().name.as_bytes()))
        }
        None => Default::default(),
    };
    let second = clock::since_epoch().as_secs();
    let call = SlowCall { second, micros, words, client_address, client_name };
    server.slow_log.add(call, settings.slowlog_max_len);
}

fn get(cx: &mut Context, mut args: Args) -> Result {
    if args.len() > 1 {
        return Err(Error::subcommand_usage(args.request()));
    }
    let refusal = Error::new("ERR count should be greater than or equal to -1");
    let count =
        if args.is_empty() { DEFAULT_COUNT } else { args.integer_in(-1..=i64::MAX, refusal)? };
    let calls = cx.server.slow_log.newest(usize::try_from(count).unwrap_or(usize::MAX));
    cx.reply.array(calls.len());
    for (id, call) in calls {
        cx.reply.array(6);
        [id, call.second, call.micros].into_iter().for_each(|number| cx.reply.integer(number));
        cx.reply.array(call.words.len());
        call.words.iter().for_each(|word| cx.reply.bulk(word));
        cx.reply.bulk(&call.client_address);
        cx.reply.bulk(&call.client_name);
    }
    Ok(())
}

fn len(cx: &mut Context, _: Args) -> Result {
    cx.reply.integer(cx.server.slow_log.len());
    Ok(())
}

fn reset(cx: &mut Context, _: Args) -> Result {
    cx.server.slow_log.clear();
    cx.reply.ok();
    Ok(())
}

fn shortened(word: &[u8]) -> Vec<u8> {
    match word.split_at_checked(MAX_SLOW_LOG_WORD_BYTES) {
        Some((start, rest @ [_, ..])) => {
            [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => word.to_vec(),
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, OK, TestClient, error, with_settings};

    const EVERYTHING: &[(&str, &str)] = &[("slowlog-log-slower-than", "0")];

    /// Empties the log, and gives its requests, oldest first.
    fn drain(client: &mut TestClient) -> Vec<String> {
        let words = |entry: &Answer| entry.items()[3].items().iter().map(Answer::text).collect();
        let entries: Vec<Vec<_>> =
            client.call("SLOWLOG GET -1").items().iter().map(words).collect();
        client.expect("SLOWLOG RESET", OK);
        let requests = entries.iter().rev().map(|words| words.join(" "));
        requests.filter(|request| !request.starts_with("SLOWLOG")).collect()
    }

    #[test]
    fn an_entry_tells_what_ran_for_how_long_and_for_whom() {
        with_settings(&[("enable-debug-command", "yes")], |client| {
            client.call("CLIENT SETNAME me");
            client.call("DEBUG SLEEP 0.02");
            let entries = client.call("SLOWLOG GET").items();
            let mut entries = entries.iter().map(Answer::items);
            let entry =
                entries.find(|entry| entry[3] == ["DEBUG", "SLEEP", "0.02"].into()).unwrap();
            assert!(entry[1].integer() > 1_700_000_000 && entry[2].integer() >= 19_000);
            assert!(
                client.call("CLIENT INFO").text().contains(&format!(" addr={} ", entry[4].text()))
            );
            assert_eq!(entry[5], "me".into());
        });
    }

    #[test]
    fn the_log_has_the_newest_calls_of_all_shards() {
        with_settings(EVERYTHING, |client| {
            client.call("CONFIG SET slowlog-max-len 3");
            for key in ["a", "b", "c", "d"] {
                client.call(&format!("GET {key}"));
            }
            assert_eq!(client.call("SLOWLOG GET 1").items()[0].items()[0], 4.into());
            client.expect("SLOWLOG LEN", 3);
            assert_eq!(drain(client), ["GET d"]);
            client.call("CONFIG SET slowlog-log-slower-than -1");
            assert_eq!(drain(client), [""; 0]);
            client.expect("SLOWLOG LEN", 0);
            let refusal = error("ERR count should be greater than or equal to -1");
            client.expect("SLOWLOG GET -2", refusal);
        });
    }

    #[test]
    fn long_requests_are_cut_and_secrets_left_out() {
        with_settings(EVERYTHING, |client| {
            let (word, keys) = ("x".repeat(128), |count| " k".repeat(count));
            client.call(&format!("MSET {word} {word}yy"));
            client.call(&format!("DEL{}", keys(31)));
            client.call(&format!("DEL{}", keys(32)));
            client.call("AUTH default secret");
            client.call("CONFIG SET hz 10 PrimaryAuth secret");
            let expected = [
                format!("MSET {word} {word}... (2 more bytes)"),
                format!("DEL{}", keys(31)),
                format!("DEL{} ... (2 more arguments)", keys(30)),
                "AUTH (redacted) (redacted)".into(),
                "CONFIG SET hz 10 PrimaryAuth (redacted)".into(),
            ];
            assert_eq!(drain(client), expected);
        });
    }

    #[test]
    fn inner_commands_are_logged_and_a_blocked_one_when_it_ends() {
        with_settings(EVERYTHING, |client| {
            let mut blocked = client.another();
            blocked.send(&["BLPOP b 0"]);
            assert_eq!(drain(client), [""; 0]);
            client.send(&["MULTI", "RPUSH b x", "EVAL redis.call([[get]],1) 0", "EXEC"]);
            client.replies();
            let expected =
                ["MULTI", "RPUSH b x", "get 1", "EVAL redis.call([[get]],1) 0", "BLPOP b 0"];
            assert_eq!(drain(client), expected);
        });
    }
}
