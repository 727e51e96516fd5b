//! Who counts as blocked, and CLIENT UNBLOCK.

use crate::base::ids::ClientId;
use crate::command::{Args, Context, Error, Result, count_failure, count_waiter, table};
use crate::server::{Interruption, Notice, Stall};

pub fn unblock(cx: &mut Context, mut args: Args) -> Result {
    if args.len() > 2 {
        return Err(Error::subcommand_usage(args.request()));
    }
    let mut id = args.split_off(1)?;
    let interruption = match args.keyword().as_deref() {
        None | Some(b"timeout") => Interruption::Timeout,
        Some(b"error") => Interruption::Error,
        _ => return Err(Error::new("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")),
    };
    let id = u64::try_from(id.integer()?).ok().map(ClientId);
    let has_ended = id.is_some_and(|id| interrupt(cx, id, interruption));
    cx.reply.integer(has_ended);
    Ok(())
}

/// How many clients are blocked, and how many of those have a deadline. Every shard is held.
pub fn count_blocked(cx: &Context) -> (usize, usize) {
    let waiters =
        cx.keyspace.waiters().map(|waiter| (waiter.caller.id, waiter.wait.deadline.is_some()));
    let stalls = cx.server.stalls.all().into_iter();
    let stalls = stalls
        .filter(|&(id, stall)| blocks(cx, stall) && cx.keyspace.waiter_of(id).is_none())
        .map(|(id, stall)| (id, stall == Stall::Copies { has_deadline: true }));
    let blocked = waiters.chain(stalls).filter(|&(id, _)| !cx.server.is_killed(id));
    blocked.fold((0, 0), |(all, timed), (_, is_timed)| (all + 1, timed + usize::from(is_timed)))
}

/// Whether the client is blocked for something other than a key.
pub fn is_stalled(cx: &Context, id: ClientId) -> bool {
    cx.server.stalls.of(id).is_some_and(|stall| blocks(cx, stall))
}

/// A client's own core may not have heard yet that its wait is over.
fn blocks(cx: &Context, stall: Stall) -> bool {
    match stall {
        Stall::Paused => cx.keyspace.pause().is_some(),
        Stall::Copies { .. } | Stall::Shutdown => true,
        Stall::Interrupted(_) => false,
    }
}

fn interrupt(cx: &mut Context, id: ClientId, interruption: Interruption) -> bool {
    let Some(client) = cx.server.clients.get(id).filter(|client| !client.is_killed()) else {
        return false;
    };
    let Some(waiter) = cx.keyspace.waiter_of(id).cloned() else {
        let has_ended = cx.server.stalls.interrupt(id, interruption);
        cx.server.core(client.home()).inbox.wake();
        return has_ended;
    };
    let has_ended = waiter.finish(|reply| match interruption {
        Interruption::Error => reply.error(Interruption::ERROR),
        Interruption::Timeout => reply.null_array(),
    });
    if has_ended {
        count_waiter(cx.server, cx.keyspace, &waiter, 0);
        if interruption == Interruption::Error
            && let Some(command) = table::find_row(waiter.wait.request.as_request())
        {
            count_failure(cx.server, cx.keyspace.home(), command);
            cx.server.count_error(cx.keyspace.home(), Interruption::ERROR.as_bytes());
        }
        cx.keyspace.withdraw(&waiter);
        cx.server.tell(waiter.caller, Notice::Unblocked);
    }
    has_ended
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, error, on_any_shards};

    const UNBLOCKED: &str = "UNBLOCKED client unblocked via CLIENT UNBLOCK";

    #[test]
    fn an_unblocked_client_takes_nothing_and_goes_on() {
        on_any_shards(|client| {
            let mut blocked = client.another();
            let id = blocked.call("CLIENT ID").integer();
            for (reason, answer) in [("", NULL), ("timeout", NULL), ("ERROR", error(UNBLOCKED))] {
                blocked.send(&["BZPOPMIN a b 0", "ECHO next"]);
                assert_eq!(client.info("blocked_clients"), "1");
                client.send(&[&format!("CLIENT UNBLOCK {id} {reason}"), "ZADD b 1 x", "DEL b"]);
                assert_eq!(client.replies(), [1, 1, 1].map(Into::into));
                assert_eq!(blocked.replies(), [answer, "next".into()]);
                assert_eq!(client.info("total_blocking_keys"), "0");
            }
            client.expect(&format!("CLIENT UNBLOCK {id}"), 0);
        });
    }

    #[test]
    fn a_wait_for_copies_counts_as_blocked_and_can_be_ended() {
        on_any_shards(|client| {
            let mut blocked = client.another();
            for (request, timed, reason, answer) in [
                ("WAIT 1 0", "0", "TIMEOUT", 0.into()),
                ("WAITAOF 0 1 100000", "1", "TIMEOUT", [0, 0].into()),
                ("WAIT 1 0", "0", "ERROR", error(UNBLOCKED)),
            ] {
                blocked.send(&[request, "ECHO next"]);
                assert_eq!(client.info("blocked_clients"), "1");
                assert_eq!(client.info("clients_in_timeout_table"), timed);
                assert!(client.call("CLIENT LIST ID 2").text().contains(" flags=b "));
                client.expect(&format!("CLIENT UNBLOCK 2 {reason}"), 1);
                client.expect("CLIENT UNBLOCK 2", 0);
                assert_eq!(blocked.replies(), [answer, "next".into()]);
            }
            blocked.send(&["WAIT 1 0"]);
            drop(blocked);
            assert_eq!(client.info("blocked_clients"), "0");
        });
    }
}
