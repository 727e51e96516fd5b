//! The settings that the protocol goes by.

use super::Member;
use crate::base::limits::MAX_BUS_BACKLOG_BYTES;
use crate::cluster::node::{Address, BUS_PORT_OFFSET};
use crate::config::Settings;

/// About 35 years. Sums and small multiples of such times cannot overflow.
const LONGEST_MILLIS: u64 = 1 << 40;

/// Times are in milliseconds.
#[derive(Clone, PartialEq, Eq)]
pub struct Options {
    /// What this node announces. With no host, each peer takes the one that it sees.
    pub address: Address,
    pub hostname: String,
    pub nickname: String,
    pub is_tls: bool,
    pub replicates_over_tls: bool,
    pub node_timeout: i64,
    pub ping_interval: i64,
    pub needs_full_coverage: bool,
    pub declines_failover: bool,
    /// A replica that has been without its master for longer does not stand for election.
    pub max_data_age: Option<i64>,
    pub allows_replica_migration: bool,
    pub migration_barrier: usize,
    pub max_backlog_bytes: usize,
    /// A published message with its channel.
    pub max_payload_bytes: usize,
}

impl Options {
    pub fn new(settings: &Settings) -> Self {
        let millis = |millis: u64| millis.min(LONGEST_MILLIS) as i64;
        let or = |announced: u16, own: u16| if announced == 0 { own } else { announced };
        let node_timeout = millis(settings.cluster_node_timeout);
        let factor = settings.cluster_replica_validity_factor;
        // The master was silent for a timeout before it could count as failed, and may have been
        // idle for a period of its pings before that.
        let max_data_age = millis((node_timeout as u64).saturating_mul(factor + 1))
            + millis(settings.repl_ping_replica_period.saturating_mul(1000));
        Self {
            address: Address {
                host: settings.cluster_announce_ip.clone(),
                port: or(settings.cluster_announce_port, settings.port),
                tls_port: or(settings.cluster_announce_tls_port, settings.tls_port),
                bus_port: or(settings.cluster_announce_bus_port, bus_port(settings).unwrap_or(0)),
            },
            hostname: settings.cluster_announce_hostname.clone(),
            nickname: settings.cluster_announce_human_nodename.clone(),
            is_tls: settings.tls_cluster,
            replicates_over_tls: settings.tls_replication,
            node_timeout,
            ping_interval: match settings.cluster_ping_interval {
                0 => node_timeout / 2,
                given => millis(given),
            },
            needs_full_coverage: settings.cluster_require_full_coverage,
            declines_failover: settings.cluster_replica_no_failover,
            max_data_age: (factor > 0).then_some(max_data_age),
            allows_replica_migration: settings.cluster_allow_replica_migration,
            migration_barrier: settings.cluster_migration_barrier,
            max_backlog_bytes: match settings.cluster_link_sendbuf_limit {
                0 => MAX_BUS_BACKLOG_BYTES,
                given => given,
            },
            max_payload_bytes: settings.proto_max_bulk_len.saturating_mul(2),
        }
    }
}

/// The port that the bus listens on. The error names the cause and the cure.
pub fn bus_port(settings: &Settings) -> Result<u16, String> {
    let (name, port) = if settings.tls_cluster {
        ("tls-port", settings.tls_port)
    } else {
        ("port", settings.port)
    };
    match (port, settings.cluster_port) {
        (0, _) if settings.tls_cluster => Err("tls-cluster needs a tls-port".into()),
        (0, _) => Err("a cluster node needs a port, or else tls-port and tls-cluster".into()),
        (_, 0) => port.checked_add(BUS_PORT_OFFSET).ok_or(format!(
            "the cluster bus listens {BUS_PORT_OFFSET} above {name} {port}, which is past 65535. \
             Choose a lower {name}, or set cluster-port"
        )),
        (_, given) => Ok(given),
    }
}

impl Member {
    pub fn configure(&mut self, options: Options) {
        if options == self.options {
            return;
        }
        if options.address.host != self.options.address.host {
            self.view.myself_mut().address.host.clear();
            self.knows_own_host = false;
        }
        self.options = options;
        self.describe_myself();
        self.note_change();
        self.due.announcement = true;
    }

    pub(super) fn describe_myself(&mut self) {
        let (myself, options) = (self.view.myself_mut(), &self.options);
        let learned = std::mem::replace(&mut myself.address, options.address.clone()).host;
        if myself.address.host.is_empty() {
            myself.address.host = learned;
        }
        (myself.hostname, myself.nickname) = (options.hostname.clone(), options.nickname.clone());
        myself.declines_failover = options.declines_failover;
    }
}
