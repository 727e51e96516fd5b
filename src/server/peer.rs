//! Who is at the other end of a connection.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::RawFd;

#[derive(Clone, Copy, Debug)]
pub struct Peer {
    pub descriptor: RawFd,
    pub address: Address,
    pub local_address: Address,
}

/// One end of a connection. It displays as in CLIENT LIST.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address {
    Tcp(SocketAddr),
    Tls(SocketAddr),
    /// Both ends go by the path of the server's socket.
    Unix(&'static str),
}

impl Peer {
    /// Whether it came over loopback or the Unix socket.
    pub fn is_local(&self) -> bool {
        self.address.ip().is_none_or(|ip| ip.to_canonical().is_loopback())
    }

    pub fn is_unix(&self) -> bool {
        matches!(self.address, Address::Unix(_))
    }

    pub fn is_tls(&self) -> bool {
        matches!(self.address, Address::Tls(_))
    }
}

impl Address {
    pub fn ip(self) -> Option<IpAddr> {
        match self {
            Self::Tcp(address) | Self::Tls(address) => Some(address.ip()),
            Self::Unix(_) => None,
        }
    }
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Self {
        Self::Tcp(address)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) | Self::Tls(address) => address.fmt(formatter),
            Self::Unix(path) => write!(formatter, "{path}:0"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_and_the_unix_socket_are_local() {
        let is_local = |address| Peer { descriptor: 0, address, local_address: address }.is_local();
        for (text, expected) in [
            ("127.0.0.2:1", true),
            ("[::1]:1", true),
            ("[::ffff:127.0.0.1]:1", true),
            ("192.0.2.1:1", false),
            ("[2001:db8::1]:1", false),
        ] {
            for address in [Address::Tcp, Address::Tls].map(|kind| kind(text.parse().unwrap())) {
                assert_eq!((is_local(address), address.to_string()), (expected, text.into()));
            }
        }
        assert!(is_local(Address::Unix("server.sock")));
    }
}
