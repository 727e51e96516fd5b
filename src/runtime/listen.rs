//! Opening the listening sockets, and what is done to a connection as it arrives.
//!
//! All cores accept from the same sockets. Without `SO_REUSEPORT`, a second server on the port is
//! refused instead of silently taking half the clients.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd, RawFd};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, TcpKeepalive, Type};

use crate::client::Worker;
use crate::config::Settings;
use crate::server::Peer;

/// The kernel takes a killed server's rings down after the process has gone, and until then they
/// keep its port.
const BIND_PATIENCE: Duration = Duration::from_secs(1);
/// The longest idle time that the kernel takes for keep-alive probes.
const MAX_KEEPALIVE_SECONDS: u64 = 32_767;

pub fn open_listeners(settings: &Settings) -> Result<Vec<(SocketAddr, Socket)>, String> {
    open_port(settings, settings.port, "port")
}

/// Listens on each `bind` address. `name` is the setting that gave the port.
pub fn open_port(
    settings: &Settings,
    port: u16,
    name: &str,
) -> Result<Vec<(SocketAddr, Socket)>, String> {
    let mut listeners = Vec::new();
    for bind in &settings.bind {
        let address = SocketAddr::new(bind.ip, port);
        match open(address, settings.tcp_backlog) {
            Ok(socket) => listeners.push((address, socket)),
            Err(error) if bind.optional && is_absent(&error) => {
                tracing::warn!("not listening on {address}: {error}");
            }
            Err(error) => {
                return Err(format!("cannot listen on {address}: {}", explain(&error, name)));
            }
        }
    }
    if listeners.is_empty() {
        return Err("this machine has none of the `bind` addresses; name one that it has".into());
    }
    Ok(listeners)
}

/// Hands the connection to its home core, which then owns the descriptor, or turns it away.
pub fn welcome(socket: OwnedFd, worker: &mut Worker) {
    let socket = Socket::from(socket);
    let peer = match prepare(&socket, worker.settings().tcp_keepalive) {
        Ok(peer) => peer,
        Err(error) => return tracing::debug!("a connection failed as it arrived: {error}"),
    };
    if worker.admit(peer) {
        tracing::debug!("accepted {}", peer.address);
        _ = socket.into_raw_fd();
    } else if !worker.is_stopping() {
        let refusal = b"-ERR max number of clients reached\r\n";
        _ = socket.send_with_flags(refusal, libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL);
    }
}

pub fn has_hung_up(descriptor: RawFd) -> bool {
    let mut question = libc::pollfd { fd: descriptor, events: libc::POLLRDHUP, revents: 0 };
    // SAFETY: the pointer is to one valid `pollfd`, and the call does not wait.
    unsafe { libc::poll(&raw mut question, 1, 0) > 0 }
}

fn open(address: SocketAddr, backlog: u32) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    let give_up = Instant::now() + BIND_PATIENCE;
    while let Err(error) = socket.bind(&address.into()) {
        if error.kind() != io::ErrorKind::AddrInUse || Instant::now() > give_up {
            return Err(error);
        }
        std::thread::sleep(BIND_PATIENCE / 100);
    }
    socket.listen(backlog.try_into().unwrap_or(i32::MAX))?;
    Ok(socket)
}

fn prepare(socket: &Socket, keepalive_seconds: u64) -> io::Result<Peer> {
    socket.set_tcp_nodelay(true)?;
    if keepalive_seconds > 0 {
        // Like Redis: three probes, so that a dead peer is dropped after twice the setting.
        let idle = keepalive_seconds.min(MAX_KEEPALIVE_SECONDS);
        let probes = TcpKeepalive::new().with_time(Duration::from_secs(idle)).with_retries(3);
        socket.set_tcp_keepalive(&probes.with_interval(Duration::from_secs((idle / 3).max(1))))?;
    }
    let as_ip = |address: socket2::SockAddr| address.as_socket().ok_or(io::ErrorKind::Unsupported);
    let (address, local_address) = (as_ip(socket.peer_addr()?)?, as_ip(socket.local_addr()?)?);
    Ok(Peer { descriptor: socket.as_raw_fd(), address: address.into(), local_address: local_address.into() })
}

fn is_absent(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error(),
        Some(libc::EADDRNOTAVAIL | libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT)
    )
}

fn explain(error: &io::Error, setting: &str) -> String {
    match error.kind() {
        io::ErrorKind::AddrInUse => {
            format!(
                "the port is already in use. Stop the program that has it, or choose another with --{setting}"
            )
        }
        io::ErrorKind::PermissionDenied => {
            format!(
                "permission denied. A port below 1024 needs CAP_NET_BIND_SERVICE; choose another with --{setting}"
            )
        }
        _ if is_absent(error) => {
            "this machine has no such address. Choose another with --bind".into()
        }
        _ => error.to_string(),
    }
}
