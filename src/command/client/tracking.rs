//! CLIENT TRACKING and its companions: the client's side of client-side caching.

use std::collections::BTreeSet;
use std::ops::Bound;

use crate::base::c_text::until_nul;
use crate::base::ids::ClientId;
use crate::base::memory::fits_cap;
use crate::command::session::Caching;
use crate::command::{Args, Context, Error, Result};
use crate::server::Tracking;

/// What a prefix costs besides two copies of its text, roughly.
const PREFIX_BYTES: usize = 256;

pub fn tracking(cx: &mut Context, mut args: Args) -> Result {
    let switch = args.keyword().ok_or(Error::SYNTAX)?;
    let (wanted, broadcasts, prefixes) = parse(cx, args)?;
    let tracking = match &*switch {
        b"on" => Some(
            cx.server
                .trackers
                .inspect(cx.caller.id, |old| merge(cx, old, wanted, broadcasts, &prefixes))?,
        ),
        b"off" => None,
        _ => return Err(Error::SYNTAX),
    };
    let (server, session) = (cx.server, cx.session()?);
    session.caching = tracking.as_ref().map(|tracking| Caching {
        by_default: !broadcasts && !tracking.opts_in,
        is_overridden: false,
    });
    session.client.status().has_broken_redirect = false;
    match tracking {
        Some(tracking) => server.start_tracking(&session.client, tracking),
        None => server.stop_tracking(session.client.id),
    }
    cx.reply.ok();
    Ok(())
}

pub fn caching(cx: &mut Context, mut args: Args) -> Result {
    let tracking = cx.server.trackers.of(cx.caller.id).ok_or(Error::new(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or \
         OPTOUT mode enabled",
    ))?;
    let (is_allowed, answer, mode) = match args.keyword().as_deref() {
        Some(b"yes") => (tracking.opts_in, "YES", "OPTIN"),
        Some(b"no") => (tracking.opts_out, "NO", "OPTOUT"),
        _ => return Err(Error::SYNTAX),
    };
    if !is_allowed {
        return Err(format!(
            "ERR CLIENT CACHING {answer} is only valid when tracking is enabled in {mode} mode."
        )
        .into());
    }
    cx.session()?.caching.iter_mut().for_each(|caching| caching.is_overridden = true);
    cx.reply.ok();
    Ok(())
}

pub fn getredir(cx: &mut Context, _: Args) -> Result {
    cx.reply.integer(redirect_of(cx.server.trackers.of(cx.caller.id).as_ref()));
    Ok(())
}

pub fn trackinginfo(cx: &mut Context, _: Args) -> Result {
    let tracking = cx.server.trackers.of(cx.caller.id);
    let (options, session) = (tracking.clone().unwrap_or_default(), cx.session()?);
    let is_overridden = session.caching.is_some_and(|caching| caching.is_overridden);
    let flags = [
        (if tracking.is_some() { "on" } else { "off" }, true),
        ("bcast", !options.prefixes.is_empty()),
        ("optin", options.opts_in),
        ("caching-yes", options.opts_in && is_overridden),
        ("optout", options.opts_out),
        ("caching-no", options.opts_out && is_overridden),
        ("noloop", options.skips_own_changes),
        ("broken_redirect", tracking.is_some() && session.client.status().has_broken_redirect),
    ];
    let flags = flags.iter().filter(|(_, is_set)| *is_set);
    cx.reply.map(3);
    cx.reply.field("flags").set(flags.clone().count());
    flags.for_each(|(name, _)| cx.reply.bulk(name));
    cx.reply.field("redirect").integer(redirect_of(tracking.as_ref()));
    cx.reply.field("prefixes").array(options.prefixes.len());
    options.prefixes.iter().for_each(|prefix| cx.reply.bulk(prefix));
    Ok(())
}

/// -1 without tracking, and 0 without a redirection.
pub fn redirect_of(tracking: Option<&Tracking>) -> i64 {
    tracking.map_or(-1, |tracking| tracking.redirect.map_or(0, |id| id.0 as i64))
}

/// The options, whether BCAST is among them, and the prefixes.
fn parse<'a>(cx: &Context, mut args: Args<'a>) -> Result<(Tracking, bool, Vec<&'a [u8]>)> {
    let (mut tracking, mut broadcasts, mut prefixes) = (Tracking::default(), false, Vec::new());
    while let Some(option) = args.keyword() {
        match &*option {
            b"redirect" if !args.is_empty() => {
                if tracking.redirect.is_some() {
                    return Err(Error::new(
                        "ERR A client can only redirect to a single other client",
                    ));
                }
                let target = cx.server.clients.get(ClientId(args.integer()? as u64));
                let absent = Error::new("ERR The client ID you want redirect to does not exist");
                tracking.redirect = Some(target.ok_or(absent)?.id);
            }
            b"bcast" => broadcasts = true,
            b"optin" => tracking.opts_in = true,
            b"optout" => tracking.opts_out = true,
            b"noloop" => tracking.skips_own_changes = true,
            b"prefix" => prefixes.push(args.bytes()?),
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok((tracking, broadcasts, prefixes))
}

/// Checks the wanted options against each other and against those in force, whose prefixes stay.
fn merge(
    cx: &Context,
    old: Option<&Tracking>,
    mut wanted: Tracking,
    broadcasts: bool,
    prefixes: &[&[u8]],
) -> Result<Tracking> {
    const BEFORE_DISABLING: &str =
        "before disabling tracking for this client, and then re-enabling it with a different mode.";
    if !broadcasts && !prefixes.is_empty() {
        return Err(Error::new("ERR PREFIX option requires BCAST mode to be enabled"));
    }
    if old.is_some_and(|old| old.prefixes.is_empty() == broadcasts) {
        return Err(format!("ERR You can't switch BCAST mode on/off {BEFORE_DISABLING}").into());
    }
    if broadcasts && (wanted.opts_in || wanted.opts_out) {
        return Err(Error::new("ERR OPTIN and OPTOUT are not compatible with BCAST"));
    }
    if wanted.opts_in && wanted.opts_out {
        return Err(Error::new("ERR You can't use both OPTIN and OPTOUT"));
    }
    let untracked = Tracking::default();
    let old = old.unwrap_or(&untracked);
    if wanted.opts_in && old.opts_out || wanted.opts_out && old.opts_in {
        return Err(format!("ERR You can't switch OPTIN/OPTOUT mode {BEFORE_DISABLING}").into());
    }
    for &prefix in prefixes {
        if let Some(other) = overlapping(&old.prefixes, prefix) {
            return Err(overlap(prefix, "an existing", other));
        }
        if let Some(other) = overlapping(&wanted.prefixes, prefix) {
            return Err(overlap(other, "another provided", prefix));
        }
        wanted.prefixes.insert(prefix.into());
    }
    wanted.prefixes.extend((broadcasts && prefixes.is_empty()).then(Box::default));
    let added = wanted.prefixes.iter().filter(|&prefix| !old.prefixes.contains(prefix));
    wanted.prefix_bytes =
        old.prefix_bytes + added.map(|prefix| prefix.len() + size_of_val(prefix)).sum::<usize>();
    let count = old.prefixes.len() + wanted.prefixes.len();
    let memory = 2 * wanted.prefix_bytes + count * PREFIX_BYTES;
    if wanted.prefix_bytes > cx.settings().client_query_buffer_limit || !fits_cap(memory) {
        return Err(Error::new("ERR the prefixes exceed client-query-buffer-limit"));
    }
    Ok(wanted)
}

/// Among prefixes that do not overlap each other, only the neighbours of a new one can overlap it.
fn overlapping<'a>(prefixes: &'a BTreeSet<Box<[u8]>>, new: &[u8]) -> Option<&'a [u8]> {
    let before = prefixes.range::<[u8], _>((Bound::Unbounded, Bound::Included(new))).next_back();
    let after = prefixes.range::<[u8], _>((Bound::Included(new), Bound::Unbounded)).next();
    let shorter = before.filter(|old| new.starts_with(old));
    shorter.or(after.filter(|old| old.starts_with(new))).map(|old| &**old)
}

fn overlap(prefix: &[u8], relation: &str, other: &[u8]) -> Error {
    let middle = format!("' overlaps with {relation} prefix '");
    let (prefix, other) = (until_nul(prefix), until_nul(other));
    let rule = b"'. Prefixes for a single client must not overlap.";
    Error::from_parts(&[b"ERR Prefix '", prefix, middle.as_bytes(), other, rule])
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, OK, TestClient, on_any_shards, with_settings};

    fn invalidation<const N: usize>(keys: [&str; N]) -> Answer {
        ["invalidate".into(), Answer::from(keys)].into()
    }

    fn tracker(writer: &TestClient, options: &str) -> TestClient {
        let mut client = writer.another();
        client.call("HELLO 3");
        client.expect(&format!("CLIENT TRACKING on {options}"), OK);
        client
    }

    #[test]
    fn a_reader_hears_once_of_a_change_and_never_before_its_reply() {
        on_any_shards(|writer| {
            let mut reader = tracker(writer, "");
            reader.send(&["GET a", "GET b", "SET b 1"]);
            assert_eq!(reader.replies(), [NULL, NULL, OK, invalidation(["b"])]);
            writer.send(&["SET a 1", "SET a 2", "SET c 1", "FLUSHALL"]);
            assert_eq!(reader.replies(), [invalidation(["a"]), ["invalidate".into(), NULL].into()]);
        });
    }

    #[test]
    fn each_of_a_keys_many_readers_is_listed_and_told_once() {
        on_any_shards(|writer| {
            let mut readers: Vec<_> = (0..50).map(|_| tracker(writer, "")).collect();
            for _ in 0..2 {
                readers.iter_mut().for_each(|reader| reader.expect("EXISTS a", 0));
            }
            assert_eq!(writer.info("tracking_total_items"), "50");
            writer.expect("SET a 1", OK);
            assert!(readers.iter_mut().all(|reader| reader.replies() == [invalidation(["a"])]));
            assert_eq!(writer.info("tracking_total_items"), "0");
        });
    }

    #[test]
    fn caching_chooses_the_next_command_or_transaction() {
        on_any_shards(|writer| {
            let mut reader = tracker(writer, "OPTIN");
            reader.send(&[
                "GET a",
                "CLIENT CACHING yes",
                "MULTI",
                "TTL b",
                "GET c",
                "EXEC",
                "GET d",
            ]);
            reader.replies();
            writer.expect("MSET a 1 b 1 c 1 d 1", OK);
            assert_eq!(reader.replies(), [invalidation(["b"]), invalidation(["c"])]);
        });
    }

    #[test]
    fn a_broadcast_gathers_a_prefixs_keys_and_noloop_skips_its_own() {
        on_any_shards(|writer| {
            let mut reader = tracker(writer, "BCAST PREFIX user: NOLOOP");
            reader.expect("SET user:0 1", OK);
            writer.expect("MSET user:2 1 other 1 user:1 1", OK);
            writer.expect("SET user:3 1 EX 100", OK);
            assert_eq!(
                reader.replies(),
                [invalidation(["user:1", "user:2"]), invalidation(["user:3"])]
            );
            let refusal = reader.call("CLIENT TRACKING on BCAST PREFIX us");
            assert!(
                matches!(refusal, Answer::Error(text) if text.contains("'us' overlaps with an existing"))
            );
        });
    }

    #[test]
    fn a_key_reaches_every_prefix_that_it_starts_with_and_no_other() {
        on_any_shards(|writer| {
            let prefixes = ["", "a", "aa", "ab", "aba", "abb", "abbb", "b"];
            let mut readers =
                prefixes.map(|prefix| tracker(writer, &format!("BCAST PREFIX '{prefix}'")));
            for key in ["a", "abb", "abba", "abc", "ac", "c"] {
                writer.expect(&format!("SET {key} 1"), OK);
                for (reader, prefix) in readers.iter_mut().zip(prefixes) {
                    let expected = key.starts_with(prefix).then(|| invalidation([key]));
                    assert_eq!(reader.replies(), expected.as_slice(), "{key} for {prefix}");
                }
            }
        });
    }

    #[test]
    fn prefixes_add_up_until_tracking_is_switched_off() {
        on_any_shards(|writer| {
            let mut reader = tracker(writer, "BCAST PREFIX a");
            reader.expect("CLIENT TRACKING on BCAST PREFIX b", OK);
            writer.expect("MSET a 1 b 1 c 1", OK);
            assert_eq!(reader.replies(), [invalidation(["a"]), invalidation(["b"])]);
            reader.expect("CLIENT TRACKING off", OK);
            assert_eq!(writer.info("tracking_total_prefixes"), "0");
        });
    }

    #[test]
    fn a_script_does_not_hold_back_more_than_a_megabyte_of_invalidations() {
        on_any_shards(|writer| {
            let mut reader = tracker(writer, "BCAST");
            let script = "for i = 1, 3 do redis.call('set', ('x'):rep(6e5) .. i, 1) end";
            writer.expect(&format!("EVAL \"{script}\" 0"), NULL);
            let keys = |message: Answer| message.items().remove(1).items().len();
            assert_eq!(reader.replies().into_iter().map(keys).collect::<Vec<_>>(), [2, 1]);
        });
    }

    #[test]
    fn resp2_hears_through_a_subscriber() {
        on_any_shards(|reader| {
            let mut listener = reader.another();
            let id = listener.call("CLIENT ID").integer();
            listener.call("SUBSCRIBE __redis__:invalidate");
            reader.expect(&format!("CLIENT TRACKING on REDIRECT {id}"), OK);
            reader.send(&["SET a 1 PX 20", "GET a"]);
            let message = Answer::from([
                "message".into(),
                "__redis__:invalidate".into(),
                Answer::from(["a"]),
            ]);
            listener.wait_until(|listener| listener.replies() == [message.clone()]);
        });
    }

    #[test]
    fn keys_past_the_tables_limit_are_invalidated() {
        with_settings(&[("tracking-table-max-keys", "10"), ("hz", "100")], |writer| {
            let mut reader = tracker(writer, "");
            reader.send(&(0..100).map(|number| format!("GET key{number}")).collect::<Vec<_>>());
            writer.wait_until(|writer| writer.info("tracking_total_keys") == "10");
            assert_eq!(reader.replies().len(), 100 + 90);
        });
    }
}
