//! CLIENT KILL.

use super::listing::Kind;
use crate::base::ids::ClientId;
use crate::command::{Args, Context, Error, Result};
use crate::server::Client;

/// A client is killed if it matches all that is given.
#[derive(Default)]
struct Filter<'a> {
    id: Option<ClientId>,
    kind: Option<Kind>,
    address: Option<&'a [u8]>,
    local_address: Option<&'a [u8]>,
    user: Option<&'a [u8]>,
    skips_caller: bool,
}

pub fn kill(cx: &mut Context, mut args: Args) -> Result {
    if args.len() == 1 {
        if kill_matching(cx, &Filter { address: args.next(), ..Filter::default() })? == 0 {
            return Err(Error::new("ERR No such client"));
        }
        cx.reply.ok();
    } else {
        let filter = Filter::parse(cx, args)?;
        let count = kill_matching(cx, &filter)?;
        cx.reply.integer(count);
    }
    Ok(())
}

/// The caller's own connection closes after the reply.
fn kill_matching(cx: &mut Context, filter: &Filter) -> Result<usize> {
    let mut count = 0;
    let clients = &cx.server.clients;
    let candidates = match filter.id {
        Some(id) => clients.get(id).into_iter().filter(|client| !client.is_killed()).collect(),
        None => clients.all(),
    };
    for client in candidates.iter().filter(|client| filter.matches(client)) {
        if client.id != cx.caller.id {
            count += usize::from(cx.server.kill(client));
        } else if !filter.skips_caller {
            cx.session()?.is_closing = true;
            count += 1;
        }
    }
    Ok(count)
}

impl<'a> Filter<'a> {
    fn parse(cx: &Context, mut args: Args<'a>) -> Result<Self> {
        let mut filter = Self { skips_caller: true, ..Self::default() };
        while let Some(option) = args.keyword() {
            let mut value = args.split_off(1)?;
            match &*option {
                b"id" => {
                    let id = value.positive("ERR client-id should be greater than 0")?;
                    filter.id = Some(ClientId(id as u64));
                }
                b"type" => filter.kind = Some(Kind::parse(&mut value)?),
                b"addr" => filter.address = value.next(),
                b"laddr" => filter.local_address = value.next(),
                b"user" => filter.user = Some(known_user(cx, value.bytes()?)?),
                b"skipme" if value.accept("yes") => filter.skips_caller = true,
                b"skipme" if value.accept("no") => filter.skips_caller = false,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(filter)
    }

    fn matches(&self, client: &Client) -> bool {
        let peer = &client.peer;
        self.id.is_none_or(|id| id == client.id)
            && self.kind.is_none_or(|kind| kind == Kind::of(client))
            && self.address.is_none_or(|text| text == peer.address.to_string().as_bytes())
            && self
                .local_address
                .is_none_or(|text| text == peer.local_address.to_string().as_bytes())
            && self.user.is_none_or(|name| name == client.status().user.as_bytes())
    }
}

fn known_user<'a>(cx: &Context, name: &'a [u8]) -> Result<&'a [u8]> {
    if cx.server.access.users.named(name).is_some() {
        return Ok(name);
    }
    Err(Error::quoting("ERR No such user '", name, "'"))
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, OK, TestClient, error, on_any_shards, status};

    fn field(client: &mut TestClient, name: &str) -> String {
        let line = client.call("CLIENT INFO").text();
        line.split(' ').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')).unwrap().into()
    }

    #[test]
    fn a_client_must_match_every_filter() {
        on_any_shards(|client| {
            let [mut first, mut second, mut listener] = [(); 3].map(|()| client.another());
            let (id, address) = (field(&mut first, "id"), field(&mut second, "addr"));
            listener.call("SUBSCRIBE news");
            client.expect(&format!("CLIENT KILL ID {id} ADDR {address}"), 0);
            client.expect(&format!("CLIENT KILL ID {id} TYPE pubsub"), 0);
            client.expect("CLIENT KILL TYPE replica", 0);
            client.expect("CLIENT KILL LADDR 127.0.0.1:1", 0);
            client.expect("CLIENT KILL TYPE PubSub", 1);
            client.expect("PUBLISH news x", 0);
            client.expect(&format!("CLIENT KILL {address}"), OK);
            client.expect(&format!("CLIENT KILL {address}"), error("ERR No such client"));
            assert!(first.is_open() && !second.is_open() && !listener.is_open());
            let local = field(client, "laddr");
            client.expect(&format!("CLIENT KILL USER default LADDR {local}"), 1);
            assert_eq!(client.info("connected_clients"), "1");
        });
    }

    #[test]
    fn a_bad_filter_kills_nobody() {
        on_any_shards(|client| {
            let other = client.another();
            for (filter, text) in [
                ("ID 0", "ERR client-id should be greater than 0"),
                ("ID x", "ERR client-id should be greater than 0"),
                ("TYPE x", "ERR Unknown client type 'x'"),
                ("USER x", "ERR No such user 'x'"),
                ("SKIPME x", "ERR syntax error"),
                ("ID", "ERR syntax error"),
                ("x y", "ERR syntax error"),
            ] {
                client.expect(&format!("CLIENT KILL TYPE normal {filter}"), error(text));
            }
            assert!(other.is_open());
        });
    }

    #[test]
    fn a_client_that_kills_itself_gets_the_reply_first() {
        on_any_shards(|client| {
            let (mut plain, mut queuing) = (client.another(), client.another());
            let address = field(&mut plain, "addr");
            plain.send(&[&format!("CLIENT KILL {address}"), "SET a 1"]);
            assert_eq!(plain.replies(), [OK]);
            let kill = format!("CLIENT KILL SKIPME no ID {}", field(&mut queuing, "id"));
            queuing.send(&["MULTI", &kill, "EXEC", "SET a 1"]);
            assert_eq!(queuing.replies(), [OK, status("QUEUED"), [1].into()]);
            assert!(!plain.is_open() && !queuing.is_open());
            client.expect("EXISTS a", 0);
        });
    }

    #[test]
    fn a_killed_client_is_gone_at_once_whatever_it_waits_for() {
        on_any_shards(|client| {
            let mut waiting = [(); 3].map(|()| client.another());
            waiting[0].send(&["BLPOP a b 0", "SET c 1"]);
            waiting[1].send(&["WAIT 1 0", "SET c 1"]);
            client.expect("CLIENT PAUSE 100000 WRITE", OK);
            waiting[2].send(&["SET c 1"]);
            assert_eq!(client.info("blocked_clients"), "3");
            client.expect("CLIENT KILL ID 4", 1);
            client.expect("CLIENT UNPAUSE", OK);
            let kill = "CLIENT KILL TYPE normal";
            client.send(&["MULTI", kill, kill, "RPUSH a x", "CLIENT LIST", "INFO clients", "EXEC"]);
            let replies = client.replies().pop().unwrap().items();
            assert_eq!(replies[..3], [2, 0, 1].map(Answer::from));
            assert_eq!(replies[3].text().lines().count(), 1);
            assert!(replies[4].text().contains("\nblocked_clients:0\r"));
            assert!(waiting.iter_mut().all(|other| !other.is_open() && other.replies().is_empty()));
            client.expect("EXISTS a c", 1);
            assert_eq!(client.info("total_blocking_keys"), "0");
        });
    }
}
