//! What a replica says to its master: REPLCONF, PSYNC and SYNC.

use std::sync::Arc;

use crate::base::limits::MAX_HOST_BYTES;
use crate::base::number::parse_i64;
use crate::command::session::Replies;
use crate::command::{Args, Command, Context, Error, Result};
use crate::config::MasterAddress;
use crate::replication::ReplicationId;
use crate::resp::split_words;
use crate::server::Wishes;
use crate::storage::Omissions;

const SYNCING: &str = "admin noscript no_async_loading no_multi";

pub const COMMANDS: &[Command] = &[
    Command::new("psync", -3, psync, SYNCING, "").whole_keyspace().with_session(),
    Command::new("replconf", -1, replconf, "admin noscript loading stale allow_busy", ""),
    Command::new("sync", 1, sync, SYNCING, "").whole_keyspace().with_session(),
];

fn psync(cx: &mut Context, mut args: Args) -> Result {
    let (id, mut offset) = (args.bytes()?, args.split_off(1)?);
    if args.accept("failover") {
        take_over(cx, id)?;
    }
    // On the wire an offset names the first byte that is wanted, counting from 1.
    let offset = offset.integer()?.saturating_sub(1);
    let offer = (id != b"?").then(|| (ReplicationId::parse(id), offset));
    begin_feeding(cx, offer, false)
}

fn sync(cx: &mut Context, _: Args) -> Result {
    begin_feeding(cx, None, true)
}

fn take_over(cx: &mut Context, id: &[u8]) -> Result {
    if !cx.keyspace.is_replica() {
        return Err(Error::new("ERR PSYNC FAILOVER can't be sent to a master."));
    }
    if ReplicationId::parse(id) != Some(cx.server.shards.feed.figures().id) {
        return Err(Error::new("ERR PSYNC FAILOVER replid must match my replid."));
    }
    cx.server.set_master(cx.keyspace, None);
    Ok(())
}

/// Writes no reply: from here on the connection carries only what is fed to it.
fn begin_feeding(
    cx: &mut Context,
    offer: Option<(Option<ReplicationId>, i64)>,
    is_silent: bool,
) -> Result {
    if cx.server.is_failing_over() {
        return Err(Error::new("NOMASTERLINK Can't SYNC while failing over"));
    }
    if cx.keyspace.is_replica() && !cx.server.is_link_up() {
        return Err(Error::new("NOMASTERLINK Can't SYNC while not connected with my master"));
    }
    let (server, session) = (cx.server, cx.session()?);
    if !session.is_plain() {
        return Err(Error::new("ERR SYNC and PSYNC are invalid with pending output"));
    }
    let wishes = Wishes { is_silent, ..session.wishes.as_deref().cloned().unwrap_or_default() };
    if wishes.omissions != Omissions::default() && !wishes.takes_marks {
        return Err(Error::new("ERR Filtered replica requires EOF capability"));
    }
    let client = Arc::clone(&session.client);
    let replica = server.add_replica(cx.keyspace, (client, wishes), offer);
    let session = cx.session()?;
    (session.replica, session.replies) = (Some(replica), Replies::Off);
    Ok(())
}

fn replconf(cx: &mut Context, mut args: Args) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    while let Some(option) = args.keyword() {
        let value = args.split_off(1)?;
        match &*option {
            b"ack" => return acknowledge(cx, value, args),
            // Only a master may ask that, and its stream does not come this way.
            b"getack" => return Ok(()),
            name => {
                let wishes = cx.session()?.wishes.get_or_insert_default();
                if !note_wish(wishes, name, value)? {
                    return Err(Error::quoting(
                        "ERR Unrecognized REPLCONF option: ",
                        option.original,
                        "",
                    ));
                }
            }
        }
    }
    cx.reply.ok();
    Ok(())
}

/// It has no reply, whoever sends it.
fn acknowledge(cx: &mut Context, mut offset: Args, mut rest: Args) -> Result {
    let count = |digits| u64::try_from(parse_i64(digits)?).ok();
    let synced = if rest.accept("fack") { rest.next().and_then(count) } else { None };
    let (server, session) = (cx.server, cx.session()?);
    if let Some((replica, offset)) = session.replica.as_ref().zip(count(offset.bytes()?)) {
        server.note_acknowledgement(replica, offset, synced);
    }
    Ok(())
}

/// Says whether there is such an option.
fn note_wish(wishes: &mut Wishes, name: &[u8], mut value: Args) -> Result<bool> {
    match name {
        b"listening-port" => wishes.port = value.integer_between(0..=65_535)? as u16,
        b"ip-address" => wishes.host = Some(host(value.bytes()?)?),
        b"capa" if value.accept("eof") => wishes.takes_marks = true,
        b"capa" => wishes.takes_new_ids |= value.accept("psync2"),
        b"rdb-only" => wishes.is_snapshot_only = value.integer_between(0..=1)? == 1,
        b"rdb-filter-only" => wishes.omissions = omissions(value.bytes()?)?,
        _ => return Ok(false),
    }
    Ok(true)
}

fn host(text: &[u8]) -> Result<String> {
    if text.len() > MAX_HOST_BYTES {
        let len = text.len();
        Err(format!(
            "ERR REPLCONF ip-address provided by replica instance is too long: {len} bytes"
        )
        .into())
    } else if MasterAddress::is_host(text) {
        Ok(String::from_utf8_lossy(text).into())
    } else {
        Err(Error::new("ERR REPLCONF ip-address must be a host's name or an IP address"))
    }
}

/// `wanted` lists what the snapshot is to hold.
fn omissions(wanted: &[u8]) -> Result<Omissions> {
    let wanted = split_words(wanted).ok_or(Error::new("ERR Missing rdb-filter-only values"))?;
    let wanted = wanted.as_request();
    match wanted.words().find(|word| !word.eq_ignore_ascii_case(b"functions")) {
        Some(word) => Err(Error::quoting("ERR Unsupported rdb-filter-only option: ", word, "")),
        None => Ok(Omissions { keys: true, libraries: wanted.len() == 0 }),
    }
}
