//! CONFIG SET of `bind`, `port` and `tls-port`.

use super::{Args, Result};
use crate::config::{ChangeError, Settings};
use crate::server::{PreparedListeners, Server};

/// Opens the sockets that differ between `old` and `new`, if any do. `args` are CONFIG SET's.
pub fn prepare<'a>(
    server: &'a Server,
    args: Args,
    old: &Settings,
    new: &Settings,
) -> Result<Option<PreparedListeners<'a>>> {
    let if_changed = |(name, _): (&[u8], _)| match &name.to_ascii_lowercase()[..] {
        b"bind" | b"host" if new.bind != old.bind => Some("bind"),
        b"port" if new.port != old.port => Some("port"),
        b"tls-port" if new.tls_port != old.tls_port => Some("tls-port"),
        _ => None,
    };
    let changed: Vec<_> = args.pairs().filter_map(if_changed).collect();
    let Some(first) = changed.first() else { return Ok(None) };
    let prepared = server.listening.get().ok_or(*first).and_then(|sockets| sockets.prepare(new));
    prepared.map(Some).map_err(|failed| {
        let name = *changed.iter().find(|&&name| name == "bind" || name == failed).unwrap_or(first);
        let reason = match name {
            "bind" => "Failed to bind to specified addresses.",
            _ => "Unable to listen on this port. Check server logs.",
        };
        ChangeError::Refused { name: name.into(), reason: reason.into() }.into()
    })
}
