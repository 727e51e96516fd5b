//! How a server becomes a cluster's node at start.

use std::io::{self, ErrorKind};
use std::net::TcpListener;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::task::Waker;

use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};

use super::{Bus, DOORBELL, READ_BYTES};
use crate::base::clock::Timestamp;
use crate::base::helper;
use crate::cluster::{Member, Options, Topology, bus_port};
use crate::config::{ClusterMode, Settings};
use crate::runtime::doorbell::Doorbell;
use crate::runtime::listen;
use crate::server::{Membership, Server, master_address};
use crate::storage::ClusterFile;

/// A bus that has its file and its port, and does not run yet.
pub struct Prepared {
    file: ClusterFile,
    listeners: Vec<TcpListener>,
    doorbell: Arc<Doorbell>,
    is_tls: bool,
}

impl Prepared {
    /// `None` outside a cluster. A replica gets its `replicaof`, since it must load its data as one.
    pub fn new(settings: &mut Settings) -> Result<Option<(Self, Membership)>, String> {
        if settings.cluster_enabled != ClusterMode::Yes {
            return Ok(None);
        }
        let port = check(settings)?;
        let (file, member) = read_member(settings)?;
        let sockets = listen::open_port(settings, port, "cluster-port")
            .map_err(|cause| format!("Failed listening on port {port} (cluster): {cause}"))?;
        let listeners = sockets.into_iter().map(|(_, socket)| socket.into()).collect();
        file.replace(&member.view().to_file()).map_err(|error| format!("cannot write {error}"))?;
        let doorbell = Arc::new(Doorbell::new().map_err(explain)?);
        settings.replicaof = master_address(&member);
        let membership =
            Membership::new(member, settings, Some(Waker::from(Arc::clone(&doorbell))));
        Ok(Some((Self { file, listeners, doorbell, is_tls: settings.tls_cluster }, membership)))
    }

    /// Follows the load, since what peers say may delete keys. The thread ends with the process.
    pub fn start(self, server: &Arc<Server>) -> Result<(), String> {
        let Self { file, listeners, doorbell, is_tls } = self;
        let poller = epoll::create(CreateFlags::CLOEXEC).map_err(explain)?;
        let watch =
            |socket, key| epoll::add(&poller, socket, EventData::new_u64(key), EventFlags::IN);
        watch(doorbell.event.as_fd(), DOORBELL).map_err(explain)?;
        for (listener, key) in listeners.iter().zip((0..DOORBELL).rev()) {
            listener.set_nonblocking(true).map_err(explain)?;
            watch(listener.as_fd(), key).map_err(explain)?;
        }
        server.account_for_keys();
        let bus = Bus {
            server: Arc::clone(server),
            file,
            listeners,
            doorbell,
            poller,
            is_tls,
            sockets: Default::default(),
            names: Default::default(),
            buffer: vec![0; READ_BYTES].into(),
        };
        helper::spawn("bus", move || bus.run()).map_err(explain)
    }
}

/// Whether the settings suit a cluster's node. Returns the bus's port.
pub fn check(settings: &Settings) -> Result<u16, String> {
    if settings.replicaof.is_some() {
        Err("replicaof is not allowed in cluster mode. Use CLUSTER REPLICATE instead".into())
    } else if settings.bind.is_empty() {
        Err("the cluster bus needs a `bind` address".into())
    } else {
        bus_port(settings)
    }
}

fn read_member(settings: &Settings) -> Result<(ClusterFile, Member), String> {
    let (file, text) = ClusterFile::open(settings).map_err(|error| match error.kind() {
        ErrorKind::ResourceBusy => format!("{error}. Give each node its own --cluster-config-file"),
        _ => format!("cannot read {error}"),
    })?;
    // Ids come from this, and must differ between machines that were started alike.
    let seed = getrandom::u64().map_err(|error| explain(io::Error::other(error.to_string())))?;
    let (mut random, now) = (fastrand::Rng::with_seed(seed), Timestamp::now());
    let view = if text.is_empty() {
        Topology::alone(&mut random, now)
    } else {
        Topology::from_file(&text, settings.tls_cluster, &mut random, now)
            .map_err(|cause| format!("{} is damaged: {cause}", file.path.display()))?
    };
    let origin =
        if text.is_empty() { "is new to any cluster" } else { "has read its cluster's state" };
    tracing::info!("This node, {}, {origin}", view.me);
    Ok((file, Member::new(view, Options::new(settings), random, now)))
}

fn explain(error: impl Into<io::Error>) -> String {
    format!("cannot start the cluster bus: {}", error.into())
}
