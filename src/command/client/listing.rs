//! CLIENT INFO and CLIENT LIST: one line for each connection.

use std::fmt::Write;
use std::sync::Arc;

use super::blocking::is_stalled;
use super::tracking::redirect_of;
use crate::base::ids::ClientId;
use crate::command::{Args, Context, Error, Result, table};
use crate::keyspace::Waiter;
use crate::server::{Client, Party, Status, Tracking};

/// What TYPE selects by.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Normal,
    PubSub,
    Master,
    Replica,
}

impl Kind {
    pub fn parse(args: &mut Args) -> Result<Self> {
        let word = args.keyword().ok_or(Error::SYNTAX)?;
        match &*word {
            b"normal" => Ok(Self::Normal),
            b"pubsub" => Ok(Self::PubSub),
            b"master" => Ok(Self::Master),
            b"replica" | b"slave" => Ok(Self::Replica),
            _ => Err(Error::quoting("ERR Unknown client type '", word.original, "'")),
        }
    }

    pub fn of(client: &Client) -> Self {
        let status = client.status();
        match status.party {
            Party::Master => Self::Master,
            Party::Replica => Self::Replica,
            Party::Client if status.is_subscribed() => Self::PubSub,
            Party::Client => Self::Normal,
        }
    }
}

pub fn info(cx: &mut Context, args: Args) -> Result {
    let client = Arc::clone(&cx.session()?.client);
    let (mut text, sent_bytes) = (String::new(), args.request().bytes.len());
    describe(&mut text, cx, &client, &own_status(cx, &client, "client|info", sent_bytes), false);
    cx.reply.verbatim(text);
    Ok(())
}

pub fn list(cx: &mut Context, args: Args) -> Result {
    let (mut text, sent_bytes) = (String::new(), args.request().bytes.len());
    for client in chosen(cx, args)? {
        let waiter = cx.keyspace.waiter_of(client.id);
        let status = match waiter {
            Some(waiter) => blocked_status(&client, waiter),
            None if client.id == cx.caller.id => own_status(cx, &client, "client|list", sent_bytes),
            None => other_status(cx, &client),
        };
        describe(&mut text, cx, &client, &status, waiter.is_some() || is_stalled(cx, client.id));
        if text.len() > cx.reply_limit() {
            return Err(Error::reply_too_large(cx.reply_limit()));
        }
    }
    cx.reply.verbatim(text);
    Ok(())
}

/// The caller's line, while it runs `command`.
pub fn own_line(cx: &Context, command: &'static str) -> String {
    let mut text = String::new();
    if let Some(client) = cx.server.clients.get(cx.caller.id) {
        describe(&mut text, cx, &client, &own_status(cx, &client, command, 0), false);
    }
    text
}

fn chosen(cx: &Context, mut args: Args) -> Result<Vec<Arc<Client>>> {
    let clients = &cx.server.clients;
    match (args.keyword().as_deref(), args.len()) {
        (None, _) => Ok(clients.all()),
        (Some(b"type"), 1) => {
            let kind = Kind::parse(&mut args)?;
            Ok(clients.all().into_iter().filter(|client| Kind::of(client) == kind).collect())
        }
        (Some(b"id"), 1..) => {
            let mut found = Vec::new();
            while !args.is_empty() {
                let id = args.integer().or(Err(Error::new("ERR Invalid client ID")))?;
                found.extend(u64::try_from(id).ok().and_then(|id| clients.get(ClientId(id))));
            }
            found.retain(|client| !client.is_killed());
            Ok(found)
        }
        _ => Err(Error::SYNTAX),
    }
}

/// A status is published between commands, so the running one knows better. Its request is input
/// until it has run.
fn own_status(cx: &Context, client: &Client, command: &'static str, sent_bytes: usize) -> Status {
    let status = client.status().clone();
    let input_bytes = status.input_bytes.max(sent_bytes);
    Status {
        input_bytes,
        input_capacity: status.input_capacity.max(input_bytes),
        database: cx.keyspace.database(),
        protocol: cx.reply.protocol(),
        last_active: cx.now(),
        last_command: Some(command),
        ..status
    }
}

/// What a replica has yet to be sent counts as its output, though all replicas share it.
fn other_status(cx: &Context, client: &Client) -> Status {
    let mut status = client.status().clone();
    let replicas = if status.party == Party::Replica { cx.server.replicas() } else { Vec::new() };
    if let Some(replica) = replicas.iter().find(|replica| replica.client.id == client.id) {
        status.output_bytes +=
            replica.lag(&cx.server.shards.feed) as usize + replica.status().queued_bytes;
    }
    status
}

/// A client can be blocked before its home core has heard of it.
fn blocked_status(client: &Client, waiter: &Waiter) -> Status {
    let command = table::resolve(waiter.wait.request.as_request()).ok();
    Status {
        database: waiter.database,
        protocol: waiter.protocol,
        last_command: command.map(|command| command.name),
        ..client.status().clone()
    }
}

fn flags(
    client: &Client,
    status: &Status,
    is_blocked: bool,
    tracking: Option<&Tracking>,
) -> String {
    let flags = [
        ('O', status.is_monitor),
        ('S', status.party == Party::Replica),
        ('M', status.party == Party::Master),
        ('P', status.is_subscribed()),
        ('x', status.queued.is_some()),
        ('b', is_blocked),
        ('t', tracking.is_some()),
        ('R', tracking.is_some() && status.has_broken_redirect),
        ('B', tracking.is_some_and(|tracking| !tracking.prefixes.is_empty())),
        ('U', client.peer.is_unix()),
        ('r', client.modes.read_only.is_on()),
        ('e', client.modes.no_evict.is_on()),
        ('T', client.modes.no_touch.is_on()),
    ];
    let letters: String =
        flags.iter().filter_map(|&(letter, is_set)| is_set.then_some(letter)).collect();
    if letters.is_empty() { "N".into() } else { letters }
}

/// Arguments are read where they were received, and replies have no fixed buffer before their
/// backlog, which counts as one item. So `argv-mem`, `rbs`, `rbp` and `obl` are zero.
fn describe(text: &mut String, cx: &Context, client: &Client, status: &Status, is_blocked: bool) {
    let Status { name, library_name, library_version, input_bytes, output_bytes, .. } = status;
    let seconds_since = |millis: i64| (cx.now().0 - millis).max(0) / 1000;
    let labels = name.len() + library_name.len() + library_version.len();
    let [channels, patterns, shard_channels] = status.subscriptions;
    let (queued, queued_bytes) =
        status.queued.map_or((-1, 0), |(count, bytes)| (count as i64, bytes));
    let tracking = cx.server.trackers.of(client.id);
    _ = writeln!(
        text,
        "id={id} addr={address} laddr={local_address} fd={descriptor} name={name} age={age} \
         idle={idle} flags={flags} db={database} sub={channels} psub={patterns} \
         ssub={shard_channels} multi={queued} qbuf={input_bytes} qbuf-free={input_room} argv-mem=0 \
         multi-mem={queued_bytes} rbs=0 rbp=0 obl=0 oll={backlogs} omem={output_bytes} \
         tot-mem={memory} events={events} cmd={command} user={user} redir={redirect} \
         resp={protocol} lib-name={library_name} lib-ver={library_version}",
        id = client.id.0,
        address = client.peer.address,
        local_address = client.peer.local_address,
        descriptor = client.peer.descriptor,
        age = seconds_since(client.connected.0),
        idle = seconds_since(status.last_active.0),
        flags = flags(client, status, is_blocked, tracking.as_ref()),
        redirect = redirect_of(tracking.as_ref()),
        database = status.database.0,
        input_room = status.input_capacity - input_bytes,
        backlogs = u8::from(*output_bytes > 0),
        memory = client.recorded_memory().max(
            size_of::<Client>() + labels + queued_bytes + status.input_capacity + output_bytes
        ),
        events = if *output_bytes > 0 { "rw" } else { "r" },
        command = status.last_command.unwrap_or("NULL"),
        user = status.user,
        protocol = status.protocol.version(),
    );
}

#[cfg(test)]
mod tests {
    use crate::testing::{error, on_any_shards};

    #[track_caller]
    fn assert_has(line: &str, fields: &str) {
        for field in fields.split(' ') {
            assert!(line.split_whitespace().any(|other| other == field), "no {field} in {line}");
        }
    }

    #[test]
    fn a_clients_own_line_follows_its_pipeline() {
        on_any_shards(|client| {
            for (database, command) in [(2, "info"), (3, "list")] {
                let (select, describe) =
                    (format!("SELECT {database}"), format!("CLIENT {command}"));
                client.send(&["CLIENT SETINFO lib-name demo", "HELLO 3", &select, &describe]);
                let line = client.replies()[3].text();
                assert_has(&line, &format!("id=1 name= db={database} cmd=client|{command} resp=3"));
                assert!(line.ends_with(" lib-name=demo lib-ver=\n"), "{line}");
            }
        });
    }

    #[test]
    fn the_running_request_counts_as_input() {
        on_any_shards(|client| {
            for command in ["info", "list"] {
                client.send_raw(format!("*2\r\n$6\r\nclient\r\n$4\r\n{command}\r\n").as_bytes());
                assert_has(&client.replies()[0].text(), "qbuf=26");
            }
        });
    }

    #[test]
    fn the_list_shows_who_is_blocked_and_can_be_narrowed() {
        on_any_shards(|client| {
            let (mut blocked, _silent) = (client.another(), client.another());
            blocked.send(&["CLIENT SETNAME worker", "SELECT 1", "BZPOPMIN a b 0"]);
            assert_eq!(client.call("CLIENT LIST TYPE normal").text().lines().count(), 3);
            let text = client.call("CLIENT LIST ID 3 99 -1 2").text();
            let [first, second] = text.lines().collect::<Vec<_>>()[..] else { panic!("{text}") };
            assert_has(first, "id=3 flags=N cmd=NULL");
            assert_has(second, "id=2 name=worker flags=b db=1 cmd=bzpopmin");
            client.expect("CLIENT LIST TYPE pubsub", "");
            client.expect("CLIENT LIST ID 1 x", error("ERR Invalid client ID"));
        });
    }
}
