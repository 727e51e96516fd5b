//! Opening the listening sockets.
//!
//! All cores accept from the same sockets. Without `SO_REUSEPORT`, a second server on the port is
//! refused instead of silently taking half the clients.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use crate::config::{BindAddress, Settings};

/// The kernel takes a killed server's rings down after the process has gone, and until then they
/// keep its port.
const BIND_PATIENCE: Duration = Duration::from_secs(1);

/// A socket for each `bind` address, or none for port 0. `setting` is the one that gave the port.
pub fn open_port(
    settings: &Settings,
    port: u16,
    setting: &str,
) -> Result<Vec<(SocketAddr, Socket)>, String> {
    let open = |address| with_patience(|| open(address, settings.tcp_backlog));
    on_each_address(settings, port, setting, open)
}

/// What `open` makes of each `bind` address that this machine has or must have.
pub fn on_each_address<T>(
    settings: &Settings,
    port: u16,
    setting: &str,
    mut open: impl FnMut(SocketAddr) -> io::Result<T>,
) -> Result<Vec<(SocketAddr, T)>, String> {
    let mut listeners = Vec::new();
    if port == 0 || settings.bind.is_empty() {
        return Ok(listeners);
    }
    for bind in &settings.bind {
        let address = match resolve(bind, port) {
            Ok(address) if listeners.iter().any(|(earlier, _)| *earlier == address) => continue,
            Ok(address) => address,
            Err(error) if bind.optional => {
                tracing::warn!("not listening on {}: {error}", bind.host);
                continue;
            }
            Err(error) => return Err(format!("cannot listen on {}: {error}", bind.host)),
        };
        match open(address) {
            Ok(socket) => listeners.push((address, socket)),
            Err(error) if bind.optional && is_absent(&error) => {
                tracing::warn!("not listening on {address}: {error}");
            }
            Err(error) => {
                return Err(format!("cannot listen on {address}: {}", explain(&error, setting)));
            }
        }
    }
    if listeners.is_empty() {
        return Err("this machine has none of the `bind` addresses; name one that it has".into());
    }
    Ok(listeners)
}

/// Tries again for a while, as long as the address is in use.
pub fn with_patience<T>(mut bind: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let mut pause = BIND_PATIENCE / 256;
    loop {
        match bind() {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse && pause < BIND_PATIENCE => {
                std::thread::sleep(pause);
                pause *= 2;
            }
            result => return result,
        }
    }
}

/// A name stands for its first IPv4 address, as in Redis, or else for its first IPv6 address.
fn resolve(bind: &BindAddress, port: u16) -> io::Result<SocketAddr> {
    if let Some(ip) = bind.ip() {
        return Ok(SocketAddr::new(ip, port));
    }
    let found = (bind.host.as_str(), port).to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
    found.ok_or_else(|| io::Error::other("the name has no address"))
}

pub fn open(address: SocketAddr, backlog: u32) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    begin(&socket, backlog)?;
    Ok(socket)
}

pub fn begin(socket: &Socket, backlog: u32) -> io::Result<()> {
    socket.listen(backlog.try_into().unwrap_or(i32::MAX))
}

fn is_absent(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error(),
        Some(libc::EADDRNOTAVAIL | libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT)
    )
}

fn explain(error: &io::Error, setting: &str) -> String {
    let cause = match error.kind() {
        io::ErrorKind::AddrInUse => "the port is already in use. Stop the program that has it, or",
        io::ErrorKind::PermissionDenied => {
            "permission denied. A port below 1024 needs CAP_NET_BIND_SERVICE;"
        }
        _ if is_absent(error) => {
            return "this machine has no such address. Choose another with --bind".into();
        }
        _ => return error.to_string(),
    };
    format!("{cause} choose another with --{setting}")
}
