//! HELLO and AUTH.

use super::client::client_name;
use super::connection::OPEN_TO_ALL;
use super::{Args, Command, Context, Error, Result};
use crate::acl::{DEFAULT_USER, Incident, Reason, Scene};
use crate::resp::Protocol;
use crate::server::REDIS_VERSION;

pub const COMMANDS: &[Command] = &[
    Command::new("auth", -2, auth, OPEN_TO_ALL, "@connection"),
    Command::new("hello", -1, hello, OPEN_TO_ALL, "@connection"),
];

fn auth(cx: &mut Context, mut args: Args) -> Result {
    match args.len() {
        1 if cx.server.access.users.default_user().takes_any_password() => Err(Error::new(
            "ERR AUTH <password> called without any password configured for the default user. \
             Are you sure your configuration is correct?",
        )),
        1 => authenticate(cx, "auth", (DEFAULT_USER.as_bytes(), args.bytes()?), &args),
        2 => authenticate(cx, "auth", (args.bytes()?, args.bytes()?), &args),
        _ => Err(Error::SYNTAX),
    }?;
    cx.reply.ok();
    Ok(())
}

fn hello(cx: &mut Context, mut args: Args) -> Result {
    let protocol = if args.is_empty() { cx.reply.protocol() } else { protocol(&mut args)? };
    let (mut credentials, mut name) = (None, None);
    while let Some(option) = args.keyword() {
        match (&*option, args.len()) {
            (b"auth", 2..) => credentials = Some((args.bytes()?, args.bytes()?)),
            (b"setname", 1..) => name = Some(client_name(args.bytes()?)?),
            _ => {
                return Err(Error::quoting(
                    "ERR Syntax error in HELLO option '",
                    option.original,
                    "'",
                ));
            }
        }
    }
    credentials.map_or(Ok(()), |credentials| authenticate(cx, "hello", credentials, &args))?;
    let session = cx.session()?;
    if session.login.is_locked {
        return Err(Error::new(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the \
             HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and \
             select the RESP protocol version at the same time",
        ));
    }
    session.protocol = protocol;
    session.client.mailbox.set_protocol(protocol);
    if let Some(name) = name {
        session.client.status().name = name;
    }
    cx.flush_mail();
    cx.reply.set_protocol(protocol);
    introduce(cx);
    Ok(())
}

fn protocol(args: &mut Args) -> Result<Protocol> {
    match args.integer() {
        Ok(2) => Ok(Protocol::Resp2),
        Ok(3) => Ok(Protocol::Resp3),
        Ok(_) => Err(Error::new("NOPROTO unsupported protocol version")),
        Err(_) => Err(Error::new("ERR Protocol version is not an integer or out of range")),
    }
}

/// A failure leaves the connection logged in as it was.
fn authenticate(
    cx: &mut Context,
    command: &'static str,
    (name, password): (&[u8], &[u8]),
    args: &Args,
) -> Result {
    let server = cx.server;
    if let Some(user) = server.access.users.authenticate(name, password) {
        cx.session()?.log_in(&user, true, server);
        return Ok(());
    }
    let scene = if cx.may_block() { Scene::TopLevel } else { Scene::Transaction };
    let typed = args.request().get(0).unwrap_or_default();
    cx.record(Incident::new(Reason::Authentication, scene, typed, name), command);
    Err(Error::new("WRONGPASS invalid username-password pair or user is disabled."))
}

fn introduce(cx: &mut Context) {
    let role = if cx.server.is_replica() { "replica" } else { "master" };
    let (version, reply) = (cx.reply.protocol().version(), &mut *cx.reply);
    reply.map(7);
    ["server", "redis", "version", REDIS_VERSION].iter().for_each(|word| reply.bulk(word));
    reply.field("proto").integer(version);
    reply.field("id").integer(cx.caller.id.0);
    ["mode", cx.keyspace.settings().cluster_enabled.redis_mode(), "role", role]
        .iter()
        .for_each(|word| reply.bulk(word));
    reply.field("modules").array(0);
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, NULL, OK, error, on_any_shards};

    const WRONG: &str = "WRONGPASS invalid username-password pair or user is disabled.";

    #[test]
    fn hello_applies_to_its_own_reply_and_the_rest_of_its_pipeline() {
        on_any_shards(|client| {
            client.send(&["GET a", "HELLO 3 AUTH default any SETNAME me", "GET b"]);
            let wire = String::from_utf8(client.raw_replies()).unwrap();
            assert!(wire.starts_with("$-1\r\n%7\r\n") && wire.ends_with("*0\r\n_\r\n"), "{wire}");
            let facts = client.call("HELLO").items();
            assert_eq!(facts[2..6], ["version".into(), "7.2.4".into(), "proto".into(), 3.into()]);
            client.expect("CLIENT GETNAME", "me");
        });
    }

    #[test]
    fn a_refused_hello_changes_nothing() {
        on_any_shards(|client| {
            client.expect("HELLO 4", error("NOPROTO unsupported protocol version"));
            client.expect("HELLO 3 SETNAME me AUTH other any", error(WRONG));
            client.expect("HELLO 3 SETNAME me x", error("ERR Syntax error in HELLO option 'x'"));
            client.expect("CLIENT GETNAME", NULL);
            assert_eq!(client.call("HELLO").items()[5], 2.into());
        });
    }

    #[test]
    fn at_first_only_the_default_user_is_known() {
        on_any_shards(|client| {
            client.expect("AUTH default any", OK);
            client.expect("AUTH Default any", error(WRONG));
            let answer = client.call("AUTH any");
            assert!(matches!(answer, Answer::Error(text) if text.contains("without any password")));
        });
    }
}
