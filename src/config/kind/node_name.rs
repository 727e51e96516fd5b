//! The names under which a cluster node announces itself. Each must fit its field on the bus, and
//! must not break a line of `nodes.conf`.

use super::{Kind, Refusal, Syntax};
use crate::base::limits::MAX_NODE_NAME_BYTES;

const MAX_HOST_BYTES: usize = 45;

pub enum NodeName {
    /// An IP address, or a name in its place.
    Host,
    Hostname,
    Nickname,
}

impl Kind<String> for NodeName {
    fn syntax(&self) -> Syntax {
        match self {
            Self::Host => Syntax::new("ADDRESS", "an IP address, or a name of up to 45 characters"),
            Self::Hostname => Syntax::new("NAME", "up to 255 letters, digits, hyphens and dots"),
            Self::Nickname => Syntax::new("NAME", "up to 255 letters, digits and any of `-._/`"),
        }
    }

    fn parse(&self, text: &str, _: &String) -> Result<String, Refusal> {
        let has_only = |others: &[u8]| {
            text.bytes().all(|byte| byte.is_ascii_alphanumeric() || others.contains(&byte))
        };
        let is_long = text.len() > MAX_NODE_NAME_BYTES;
        let cause = match self {
            Self::Host if text.len() > MAX_HOST_BYTES || !has_only(b"-._:%") => {
                "argument must be an IP address, or a name of up to 45 characters"
            }
            Self::Hostname if is_long => "Hostnames must be less than 256 characters",
            Self::Hostname if !has_only(b"-.") => {
                "Hostnames may only contain alphanumeric characters, hyphens or dots"
            }
            Self::Nickname if is_long => "Node names must be less than 256 characters",
            Self::Nickname if !has_only(b"-._/") => {
                "Announced human node name contained invalid character"
            }
            _ => return Ok(text.into()),
        };
        Err(Refusal::NotAllowed(cause.into()))
    }

    fn show(&self, value: &String) -> String {
        value.clone()
    }
}
