//! Opening the listening sockets, and what is done to a connection as it arrives.
//!
//! All cores accept from the same sockets. Without `SO_REUSEPORT`, a second server on the port is
//! refused instead of silently taking half the clients.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd, RawFd};
use std::sync::OnceLock;
use std::time::Duration;

use socket2::{Domain, Socket, TcpKeepalive, Type};

use crate::client::Worker;
use crate::config::{BindAddress, Settings};
use crate::server::{Address, Peer};

/// The kernel takes a killed server's rings down after the process has gone, and until then they
/// keep its port.
const BIND_PATIENCE: Duration = Duration::from_secs(1);
/// The longest idle time that the kernel takes for keep-alive probes.
const MAX_KEEPALIVE_SECONDS: u64 = 32_767;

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

/// Hands the connection to its home core, which then owns the descriptor, or turns it away.
pub fn welcome(socket: OwnedFd, is_tls: bool, worker: &mut Worker) {
    let socket = Socket::from(socket);
    let peer = match prepare(&socket, is_tls, worker.settings()) {
        Ok(peer) => peer,
        Err(error) => return tracing::debug!("a connection failed as it arrived: {error}"),
    };
    if worker.admit(peer) {
        tracing::debug!("accepted {}", peer.address);
        _ = socket.into_raw_fd();
    } else if !worker.is_stopping() && !peer.is_tls() {
        let refusal = b"-ERR max number of clients reached\r\n";
        _ = socket.send_with_flags(refusal, libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL);
    }
}

pub fn has_hung_up(descriptor: RawFd) -> bool {
    let mut question = libc::pollfd { fd: descriptor, events: libc::POLLRDHUP, revents: 0 };
    // SAFETY: the pointer is to one valid `pollfd`, and the call does not wait.
    unsafe { libc::poll(&raw mut question, 1, 0) > 0 }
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

fn prepare(socket: &Socket, is_tls: bool, settings: &Settings) -> io::Result<Peer> {
    static UNIX_PATH: OnceLock<String> = OnceLock::new();
    let descriptor = socket.as_raw_fd();
    let Some(local) = socket.local_addr()?.as_socket() else {
        let address = Address::Unix(UNIX_PATH.get_or_init(|| settings.unixsocket.clone()));
        return Ok(Peer { descriptor, address, local_address: address });
    };
    socket.set_tcp_nodelay(true)?;
    if settings.tcp_keepalive > 0 {
        // Like Redis: three probes, so that a dead peer is dropped after twice the setting.
        let idle = settings.tcp_keepalive.min(MAX_KEEPALIVE_SECONDS);
        let probes = TcpKeepalive::new().with_time(Duration::from_secs(idle)).with_retries(3);
        socket.set_tcp_keepalive(&probes.with_interval(Duration::from_secs((idle / 3).max(1))))?;
    }
    let remote = socket.peer_addr()?.as_socket().ok_or(io::ErrorKind::Unsupported)?;
    let kind = if is_tls { Address::Tls } else { Address::Tcp };
    Ok(Peer { descriptor, address: kind(remote), local_address: kind(local) })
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
