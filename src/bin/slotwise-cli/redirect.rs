//! A cluster node's answer that a command belongs to another node.

use crate::reply::Reply;
use crate::socket::Address;

#[derive(Debug, PartialEq)]
pub struct Redirect {
    pub slot: u16,
    pub address: Address,
    /// The slot is on its way there, so the command must follow an ASKING.
    pub needs_asking: bool,
}

impl Redirect {
    /// `source` is the node that gave the reply. A redirect with no host means that node's.
    pub fn parse(reply: &Reply, source: &Address) -> Option<Self> {
        let Reply::Error(text) = reply else { return None };
        let words: Vec<_> = str::from_utf8(text).ok()?.split(' ').collect();
        let [code @ ("MOVED" | "ASK"), slot, endpoint] = words[..] else { return None };
        let (host, port) = endpoint.rsplit_once(':')?;
        let host = match (host, source) {
            ("", Address::Tcp { host, .. }) => host,
            ("" | "?", _) => return None,
            _ => host,
        };
        let address = Address::Tcp { host: host.into(), port: port.parse().ok()? };
        Some(Self { slot: slot.parse().ok()?, address, needs_asking: code == "ASK" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_endpoint_is_read() {
        let source = Address::Tcp { host: "here".into(), port: 1 };
        for (text, expected) in [
            ("MOVED 5 10.0.0.1:2", Some("10.0.0.1:2")),
            ("ASK 5 ::1:2", Some("[::1]:2")),
            ("MOVED 5 :2", Some("here:2")),
            ("MOVED 5 ?:2", None),
            ("MOVED 5 there", None),
            ("ERR 5 there:2", None),
        ] {
            let redirect = Redirect::parse(&Reply::Error(text.into()), &source);
            assert_eq!(redirect.map(|it| it.address.to_string()).as_deref(), expected, "{text}");
        }
    }
}
