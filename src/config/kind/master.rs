//! The server that a replica follows.

use std::fmt;

use super::{Kind, Refusal, Syntax};
use crate::base::limits::MAX_HOST_BYTES;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MasterAddress {
    /// A name or an IP address.
    pub host: String,
    pub port: u16,
}

/// A host and a port, or `no one`.
pub struct HostAndPort;

/// A name or an IP address. Empty for none.
pub struct Host;

impl MasterAddress {
    /// Whether it could be a host, and can stand in a line of INFO or of a file.
    pub fn is_host(text: &[u8]) -> bool {
        let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b"-._:%".contains(byte);
        (1..=MAX_HOST_BYTES).contains(&text.len()) && text.iter().all(is_allowed)
    }

    pub fn is(&self, other: &Self) -> bool {
        self.port == other.port && self.host.eq_ignore_ascii_case(&other.host)
    }
}

impl fmt::Display for MasterAddress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.host, self.port)
    }
}

impl Kind<Option<MasterAddress>> for HostAndPort {
    fn syntax(&self) -> Syntax {
        let syntax = Syntax::new("HOST PORT", "a host and a port, or `no one`");
        Syntax { takes_array: true, false_means: "", ..syntax }
    }

    fn parse(
        &self,
        text: &str,
        _: &Option<MasterAddress>,
    ) -> Result<Option<MasterAddress>, Refusal> {
        let refusal = |words: &str| Refusal::NotAllowed(words.into());
        match text.split_whitespace().collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [no, one] if no.eq_ignore_ascii_case("no") && one.eq_ignore_ascii_case("one") => {
                Ok(None)
            }
            [host, port] if MasterAddress::is_host(host.as_bytes()) => {
                let port = port.parse().map_err(|_| refusal("Invalid master port"))?;
                Ok(Some(MasterAddress { host: host.into(), port }))
            }
            [_, _] => Err(refusal("Invalid master host")),
            _ => Err(refusal("wrong number of arguments")),
        }
    }

    fn show(&self, value: &Option<MasterAddress>) -> String {
        value.as_ref().map(|master| format!("{} {}", master.host, master.port)).unwrap_or_default()
    }
}

impl Kind<String> for Host {
    fn syntax(&self) -> Syntax {
        Syntax { false_means: "", ..Syntax::new("HOST", "a host's name or an IP address") }
    }

    fn parse(&self, text: &str, _: &String) -> Result<String, Refusal> {
        if text.is_empty() || MasterAddress::is_host(text.as_bytes()) {
            Ok(text.into())
        } else {
            Err(Refusal::NotAllowed("argument must be a host's name or an IP address".into()))
        }
    }

    fn show(&self, value: &String) -> String {
        value.clone()
    }
}
