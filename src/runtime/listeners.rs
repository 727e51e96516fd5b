//! The sockets that listen now, and how CONFIG SET replaces them.
//!
//! A change opens all its new sockets before it gives up any old one, so a failure leaves things as
//! they were. An old socket that is in a new one's way stops listening but stays bound, and listens
//! again if the change fails. A socket is closed once no thread accepts on it any more.

use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use socket2::Socket;

use super::unix_socket::{self, SocketFile};
use super::{doorbell, listen};
use crate::base::lock::lock;
use crate::base::throttle::warn_sparingly;
use crate::config::Settings;
use crate::server::{Listening, PreparedListeners};

pub struct Listeners {
    open: Mutex<Vec<Arc<Listener>>>,
    version: AtomicU64,
    /// Written to at each change, for the thread that serves `metrics-port`.
    pub change_event: OwnedFd,
}

pub struct Listener {
    pub socket: Socket,
    pub purpose: Purpose,
    /// `None` for the Unix socket.
    pub address: Option<SocketAddr>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Plain,
    Tls,
    Metrics,
}

/// A change that is under way.
struct Draft {
    /// Old sockets that still listen, and that have not been taken over.
    old: Vec<Arc<Listener>>,
    suspended: Vec<Arc<Listener>>,
    backlog: u32,
}

impl Listeners {
    /// The Unix socket's file lasts as long as its handle.
    pub fn open(settings: &Settings) -> Result<(Arc<Self>, Option<SocketFile>), String> {
        check_ports_differ(settings)?;
        let (mut open, mut file) = (Vec::new(), None);
        for (purpose, setting, port) in ports(settings) {
            let sockets = listen::open_port(settings, port, setting)?.into_iter();
            open.extend(sockets.map(|(at, socket)| Listener::new(socket, purpose, Some(at))));
        }
        if !settings.unixsocket.is_empty() {
            let (path, socket) = unix_socket::open(settings)?;
            open.push(Listener::new(socket, Purpose::Plain, None));
            file = Some(path);
        }
        if open.iter().all(|listener| listener.purpose == Purpose::Metrics) {
            let cure = "Set port or tls-port with an address in bind, or set unixsocket";
            return Err(format!("there is nowhere to listen. {cure}"));
        }
        let change_event =
            doorbell::new_event().map_err(|error| format!("cannot listen: {error}"))?;
        Ok((Arc::new(Self { open: Mutex::new(open), version: 1.into(), change_event }), file))
    }

    /// It is never 0. To be read before the sockets that it stands for.
    #[inline]
    pub fn version(&self) -> u64 {
        self.version.load(SeqCst)
    }

    pub fn for_clients(&self) -> Vec<Arc<Listener>> {
        self.matching(|purpose| purpose != Purpose::Metrics)
    }

    pub fn for_metrics(&self) -> Vec<Arc<Listener>> {
        self.matching(|purpose| purpose == Purpose::Metrics)
    }

    /// Where clients can connect over TCP, for the log.
    pub fn describe(&self) -> Vec<String> {
        let describe = |listener: &Arc<Listener>| {
            let note = if listener.purpose == Purpose::Tls { " (TLS)" } else { "" };
            Some(format!("{}{note}", listener.address?))
        };
        self.for_clients().iter().filter_map(describe).collect()
    }

    /// This frees the ports now; closing would leave that to the rings, which go after the process.
    pub fn stop_for_clients(&self) {
        self.for_clients().iter().for_each(|listener| listener.stop());
    }

    fn matching(&self, is_wanted: fn(Purpose) -> bool) -> Vec<Arc<Listener>> {
        lock(&self.open).iter().filter(|listener| is_wanted(listener.purpose)).cloned().collect()
    }

    fn replace(&self, new: Vec<Arc<Listener>>, retired: &[Arc<Listener>]) {
        *lock(&self.open) = new;
        self.version.fetch_add(1, SeqCst);
        retired.iter().for_each(|listener| listener.stop());
        _ = rustix::io::write(&self.change_event, &1u64.to_ne_bytes());
        let places = Some(self.describe().join(", ")).filter(|places| !places.is_empty());
        tracing::info!("Now listening on {}", places.as_deref().unwrap_or("no TCP port"));
    }
}

impl Listening for Listeners {
    fn prepare(&self, settings: &Settings) -> Result<PreparedListeners<'_>, &'static str> {
        let failure = |setting, cause: String| {
            warn_sparingly!("CONFIG SET failed: {cause}");
            setting
        };
        check_ports_differ(settings).map_err(|cause| failure("port", cause))?;
        let (old, mut new) =
            lock(&self.open).iter().cloned().partition(|one| one.address.is_some());
        let mut draft = Draft { old, suspended: Vec::new(), backlog: settings.tcp_backlog };
        for (purpose, setting, port) in ports(settings) {
            match listen::on_each_address(settings, port, setting, |at| draft.take(at, purpose)) {
                Ok(opened) => new.extend(opened.into_iter().map(|(_, listener)| listener)),
                Err(cause) => {
                    drop(new);
                    draft.resume();
                    return Err(failure(setting, cause));
                }
            }
        }
        Ok(Box::new(move || self.replace(new, &draft.old)))
    }
}

impl Listener {
    fn new(socket: Socket, purpose: Purpose, address: Option<SocketAddr>) -> Arc<Self> {
        Arc::new(Self { socket, purpose, address })
    }

    /// Connections are refused from now on, and whoever accepts gets `EINVAL`.
    fn stop(&self) {
        _ = self.socket.shutdown(Shutdown::Both);
    }

    fn is_in_the_way_of(&self, new: SocketAddr) -> bool {
        self.address.is_some_and(|own| {
            let has_wildcard = own.ip().is_unspecified() || new.ip().is_unspecified();
            (own.port(), own.is_ipv4()) == (new.port(), new.is_ipv4())
                && (has_wildcard || own.ip() == new.ip())
        })
    }
}

impl Draft {
    /// The old socket if it serves the same purpose at the same address, or else a new one.
    fn take(&mut self, address: SocketAddr, purpose: Purpose) -> io::Result<Arc<Listener>> {
        let is_same = |old: &Arc<Listener>| (old.address, old.purpose) == (Some(address), purpose);
        if let Some(index) = self.old.iter().position(is_same) {
            return Ok(self.old.remove(index));
        }
        let socket = match listen::open(address, self.backlog) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => {
                for old in self.old.extract_if(.., |old| old.is_in_the_way_of(address)) {
                    old.stop();
                    self.suspended.push(old);
                }
                listen::open(address, self.backlog)
            }
            result => result,
        }?;
        Ok(Listener::new(socket, purpose, Some(address)))
    }

    fn resume(self) {
        for Listener { socket, address, .. } in self.suspended.iter().map(Arc::as_ref) {
            if let (Err(error), Some(address)) = (listen::begin(socket, self.backlog), address) {
                tracing::error!("cannot listen on {address} again: {error}");
            }
        }
    }
}

/// Each port with the name of its setting.
fn ports(settings: &Settings) -> [(Purpose, &'static str, u16); 3] {
    [
        (Purpose::Plain, "port", settings.port),
        (Purpose::Tls, "tls-port", settings.tls_port),
        (Purpose::Metrics, "metrics-port", settings.metrics_port),
    ]
}

fn check_ports_differ(settings: &Settings) -> Result<(), String> {
    match settings.port {
        port @ 1.. if port == settings.tls_port => {
            Err(format!("port and tls-port are both {port}. For TLS alone, set port to 0"))
        }
        _ => Ok(()),
    }
}
