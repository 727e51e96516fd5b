//! Commands that write the server's files, or wait for them.

use super::pending::{Copies, Pending};
use super::table::tips::VARIES;
use super::{Args, Command, Context, Error, Result};
use crate::storage::Work;

const STORING: &str = "admin noscript no_async_loading";

pub const COMMANDS: &[Command] = &[
    Command::new("bgrewriteaof", 1, bgrewriteaof, STORING, "").whole_keyspace(),
    Command::new("bgsave", -1, bgsave, STORING, "").whole_keyspace(),
    Command::new("lastsave", 1, lastsave, "loading stale fast", "@admin @dangerous").tips(VARIES),
    Command::new("save", 1, save, "admin noscript no_async_loading no_multi", "").whole_keyspace(),
    Command::new("wait", 3, wait, "", "@connection")
        .tips("request_policy:all_shards response_policy:agg_min"),
    Command::new("waitaof", 4, waitaof, "noscript", "@connection")
        .tips("request_policy:all_shards response_policy:agg_min"),
];

const ALREADY_SAVING: Error = Error::new("ERR Background save already in progress");

fn bgrewriteaof(cx: &mut Context, _: Args) -> Result {
    let running = running_work(cx);
    if running == Some(Work::Rewrite) {
        return Err(Error::new("ERR Background append only file rewriting already in progress"));
    }
    if running.is_some() || !cx.may_block() {
        cx.server.storage.status().rewrites.is_scheduled = true;
        cx.reply.status("Background append only file rewriting scheduled");
    } else {
        start(cx, Work::Rewrite)?;
        cx.reply.status("Background append only file rewriting started");
    }
    Ok(())
}

/// Inside a transaction it is put off, since a snapshot must not hold half of one.
fn bgsave(cx: &mut Context, mut args: Args) -> Result {
    let may_wait = args.accept("schedule") || !cx.may_block();
    args.finish()?;
    match running_work(cx) {
        Some(Work::Save) => return Err(ALREADY_SAVING),
        Some(Work::Sync) if !may_wait => return Err(ALREADY_SAVING),
        Some(Work::Rewrite) if !may_wait => {
            return Err(Error::new(
                "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE \
                 SCHEDULE in order to schedule a BGSAVE whenever possible.",
            ));
        }
        None if cx.may_block() => {
            start(cx, Work::Save)?;
            cx.reply.status("Background saving started");
        }
        _ => {
            cx.server.storage.status().saves.is_scheduled = true;
            cx.reply.status("Background saving scheduled");
        }
    }
    Ok(())
}

fn lastsave(cx: &mut Context, _: Args) -> Result {
    cx.reply.integer(cx.server.storage.status().last_save.0 / 1000);
    Ok(())
}

fn save(cx: &mut Context, _: Args) -> Result {
    if running_work(cx) == Some(Work::Save) {
        return Err(ALREADY_SAVING);
    }
    save_now(cx)?;
    cx.reply.ok();
    Ok(())
}

fn wait(cx: &mut Context, mut args: Args) -> Result {
    if cx.server.is_replica() {
        return Err(Error::new(
            "ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if \
             a replica is configured to be writable (which is not the default) writes to replicas are \
             just local and are not propagated.",
        ));
    }
    let replicas = args.integer()?;
    wait_for_copies(cx, None, replicas, args)
}

fn waitaof(cx: &mut Context, mut args: Args) -> Result {
    let local = args.integer_between(0..=1)?;
    let replicas = args.amount()? as i64;
    if cx.server.is_replica() {
        return Err(Error::new(
            "ERR WAITAOF cannot be used with replica instances. Please also note that writes to \
             replicas are just local and are not propagated.",
        ));
    }
    wait_for_copies(cx, Some(local), replicas, args)
}

pub fn save_now(cx: &mut Context) -> Result {
    let saved = cx.server.storage.save_now(cx.keyspace);
    saved.map_err(|error| format!("ERR the snapshot could not be saved: {error}").into())
}

/// Follows FLUSHALL. Under `save` rules the old snapshot would bring the keys back after a crash.
pub fn save_emptiness(cx: &mut Context) {
    if cx.settings().save.is_empty() || cx.keyspace.is_replaying() {
        return;
    }
    if cx.may_block() {
        // A failure has been logged, and the keys are gone in any case.
        _ = save_now(cx);
    } else {
        cx.server.storage.cancel(Work::Save);
        cx.server.storage.status().saves.is_scheduled = true;
    }
}

fn running_work(cx: &Context) -> Option<Work> {
    cx.server.storage.status().task.as_ref().map(|task| task.work)
}

fn start(cx: &mut Context, work: Work) -> Result {
    let started = cx.server.start_work(work, cx.keyspace);
    started.map_err(|error| format!("ERR the background work could not start: {error}").into())
}

fn wait_for_copies(
    cx: &mut Context,
    local: Option<i64>,
    replicas: i64,
    mut timeout: Args,
) -> Result {
    let (deadline, offset) = (timeout.timeout_millis(cx.now())?, cx.server.shards.log.end());
    let (feed, is_synced) = (&cx.server.shards.feed, local.is_some());
    let stream_offset = feed.changes_end();
    // During a pause the offset stands still, so that a replica can reach it.
    let may_ask = cx.may_block() && cx.keyspace.pause().is_none();
    if may_ask && replicas > cx.server.count_copies(stream_offset, is_synced) as i64 {
        feed.ask_for_offsets();
    }
    cx.wait_for(Pending::Copies(Copies { offset, stream_offset, local, replicas, deadline }))
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, OK, error, on_any_shards};

    #[test]
    fn with_no_replica_wait_answers_zero_at_once_or_at_its_deadline() {
        on_any_shards(|client| {
            client.expect("WAIT 0 0", 0);
            client.expect("WAIT 1 -1", error("ERR timeout is negative"));
            client.send(&["MULTI", "WAIT 1 0", "EXEC"]);
            assert_eq!(client.replies().pop(), Some([0].into()));
            client.send(&["SET a 1", "WAIT 1 20", "GET a"]);
            let mut replies = client.replies();
            client.wait_until(|client| {
                replies.extend(client.replies());
                replies.len() == 3
            });
            assert_eq!(replies, [OK, 0.into(), "1".into()]);
        });
    }

    #[test]
    fn a_client_that_hangs_up_while_it_waits_is_closed() {
        on_any_shards(|client| {
            client.another().send(&["WAIT 1 0", "SET a 1"]);
            assert_eq!(client.info("connected_clients"), "1");
            client.expect("EXISTS a", 0);
        });
    }

    #[test]
    fn waitaof_needs_the_log_to_wait_for_it() {
        on_any_shards(|client| {
            client.expect("WAITAOF 0 0 0", [0, 0]);
            let answer = client.call("WAITAOF 1 0 0");
            assert!(
                matches!(answer, Answer::Error(text) if text.contains("appendonly is disabled"))
            );
        });
    }
}
