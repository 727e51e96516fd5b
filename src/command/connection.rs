//! Commands about the connection itself.

use super::table::InTransaction;
use super::table::tips::{EVERY_SHARD, VARIES};
use super::{Args, Command, Context, Error, Result};
use crate::base::clock;

pub const COMMANDS: &[Command] = &[
    Command::new("echo", 2, echo, "loading stale fast", "@connection"),
    Command::new("ping", -1, ping, "fast", "@connection").serves_subscribers().tips(EVERY_SHARD),
    Command::new("quit", -1, quit, OPEN_TO_ALL, "@connection")
        .serves_subscribers()
        .in_transaction(InTransaction::Runs),
    Command::new("reset", 1, reset, OPEN_TO_ALL, "@connection")
        .serves_subscribers()
        .in_transaction(InTransaction::Runs),
    Command::new("select", 2, select, "loading stale fast", "@connection"),
    Command::new("time", 1, time, "loading stale fast", "").tips(VARIES),
];

pub const OPEN_TO_ALL: &str = "noscript loading stale fast no_auth allow_busy";

fn echo(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.bulk(args.bytes()?);
    Ok(())
}

fn ping(cx: &mut Context, mut args: Args) -> Result {
    let is_listening =
        !cx.reply.is_resp3() && cx.session().is_ok_and(|session| session.is_subscribed());
    match (args.next(), args.next()) {
        (message, None) if is_listening => {
            cx.reply.array(2);
            cx.reply.bulk("pong");
            cx.reply.bulk(message.unwrap_or_default());
        }
        (None, _) => cx.reply.raw(b"+PONG\r\n"),
        (Some(message), None) => cx.reply.bulk(message),
        _ => return Err(Error::arity("ping")),
    }
    Ok(())
}

fn quit(cx: &mut Context, _: Args) -> Result {
    cx.session()?.is_closing = true;
    cx.reply.ok();
    Ok(())
}

fn reset(cx: &mut Context, _: Args) -> Result {
    let (server, session) = (cx.server, cx.session()?);
    session.clear(server);
    session.log_in_by_default(server);
    session.client.status().name = Box::default();
    session.client.modes.reset();
    cx.flush_mail();
    cx.reply.status("RESET");
    Ok(())
}

fn select(cx: &mut Context, mut args: Args) -> Result {
    let index = args.int32()?;
    if index != 0 {
        cx.refuse_in_cluster("ERR SELECT is not allowed in cluster mode")?;
    }
    let database = cx.database(index)?;
    // In a script there is no session, and the choice ends with the script.
    if let Ok(session) = cx.session() {
        session.database = database;
    }
    cx.keyspace.select(database);
    cx.reply.ok();
    Ok(())
}

fn time(cx: &mut Context, _: Args) -> Result {
    let now = *cx.told_time.get_or_insert_with(clock::since_epoch);
    cx.reply.array(2);
    cx.reply.bulk_integer(now.as_secs());
    cx.reply.bulk_integer(now.subsec_micros());
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, OK, error, on_any_shards, status};

    #[test]
    fn select_applies_to_the_rest_of_its_pipeline() {
        on_any_shards(|client| {
            client.send(&["SET a 0", "SELECT 2", "GET a", "SET a 2", "RESET", "GET a"]);
            assert_eq!(client.replies(), [OK, OK, NULL, OK, status("RESET"), "0".into()]);
            client.expect("SELECT 16", error("ERR DB index is out of range"));
        });
    }

    #[test]
    fn only_other_monitors_see_a_monitors_reset() {
        on_any_shards(|client| {
            let mut other = client.another();
            other.expect("MONITOR", OK);
            client.expect("MONITOR", OK);
            client.expect("RESET", status("RESET"));
            assert_eq!(other.replies().len(), 1);
        });
    }

    #[test]
    fn nothing_runs_after_quit() {
        on_any_shards(|client| {
            client.send(&["SET a 1", "QUIT", "SET a 2"]);
            assert_eq!(client.replies(), [OK, OK]);
            client.another().expect("GET a", "1");
        });
    }
}
