//! The directives of Redis 7.2 and Valkey 9 that are not settings here. A name in the settings
//! table is never looked up in this one.

use self::Treatment::{Ignored, Lacking};

#[derive(Clone, Copy)]
pub struct Foreign {
    pub name: &'static str,
    pub treatment: Treatment,
    /// The value that says what Slotwise does, if one does. CONFIG GET gives it, and CONFIG SET
    /// takes no other.
    pub in_effect: Option<&'static str>,
    pub reason: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Treatment {
    /// Any value is passed over at start, with a warning.
    Ignored,
    /// It bears on security or durability, so any value but the one in effect stops the start.
    Lacking,
}

/// Each list has names with spaces between them, and `=` before a value in effect.
const GROUPS: &[(Treatment, &str, &str)] = &[
    (Lacking, "there is no Sentinel mode", "sentinel"),
    (Lacking, "there are no modules", "loadmodule"),
    (Lacking, "commands cannot be renamed, though an ACL rule can deny them", "rename-command"),
    (Lacking, "a Unix socket has the server's own group", "unixsocketgroup="),
    (Lacking, "sockets carry no mark for a firewall", "socket-mark-id=0"),
    (Lacking, "expiry and eviction cannot be suspended", "import-mode=no"),
    (Lacking, "the append-only file has no timestamps", "aof-timestamp-enabled=no"),
    (Lacking, "replaced append-only files are always deleted", "aof-disable-auto-gc=no"),
    (Lacking, "TLS has no such option", "tls-auth-clients-user=off tls-auto-reload-interval=0"),
    (Ignored, "TLS has no such option", "tls-dh-params-file"),
    (
        Ignored,
        "a link between a master and a replica is one TCP connection, with no delay",
        "bind-source-addr= repl-disable-tcp-nodelay=no repl-mptcp dual-channel-replication-enabled",
    ),
    (
        Ignored,
        "a replica that cannot apply or store its master's writes stops following it",
        "propagation-error-behavior replica-ignore-disk-write-errors=no",
    ),
    (
        Ignored,
        "the cluster is that of Redis 7.2, which has no such option",
        "availability-zone cluster-announce-client-ipv4 cluster-announce-client-ipv6 \
         cluster-announce-client-port cluster-announce-client-tls-port cluster-blacklist-ttl \
         cluster-config-save-behavior cluster-databases cluster-manual-failover-timeout \
         cluster-message-gossip-perc cluster-slot-migration-log-max-len \
         cluster-slot-stats-enabled slot-migration-max-failover-repl-bytes",
    ),
    (Ignored, "there are no modules", "enable-module-command=no"),
    (
        Ignored,
        "each shard is a thread that does its own I/O",
        "io-threads=1 io-threads-do-reads=no io-threads-always-active events-per-io-thread \
         min-io-threads-avoid-copy-reply min-string-size-avoid-copy-reply \
         min-string-size-avoid-copy-reply-threaded prefetch-batch-max-size \
         max-new-connections-per-cycle max-new-tls-connections-per-cycle server-cpulist \
         bio-cpulist aof-rewrite-cpulist bgsave-cpulist",
    ),
    (
        Ignored,
        "memory is tended in the background, with no setting",
        "activedefrag=yes activerehashing=yes active-defrag-cycle-max active-defrag-cycle-min \
         active-defrag-cycle-us active-defrag-ignore-bytes active-defrag-max-scan-fields \
         active-defrag-threshold-lower active-defrag-threshold-upper active-expire-effort \
         dynamic-hz=no maxmemory-eviction-tenacity jemalloc-bg-thread disable-thp hash-seed",
    ),
    (
        Ignored,
        "files are written and read in one way",
        "aof-rewrite-incremental-fsync=yes rdb-save-incremental-fsync=yes rdb-version-check",
    ),
    (
        Ignored,
        "clients are answered throughout a load",
        "loading-process-events-interval-bytes=2097152",
    ),
    (Ignored, "a payload is always checked in full", "sanitize-dump-payload=yes"),
    (Ignored, "text is always compared by its bytes", "locale-collate=C"),
    (
        Ignored,
        "the log goes to standard output or to logfile, in the form that log-format gives",
        "syslog-enabled=no syslog-facility syslog-ident always-show-logo=no crash-log-enabled \
         crash-memcheck-enabled hide-user-data-from-log ignore-warnings log-timestamp-format \
         req-res-logfile watchdog-period",
    ),
    (
        Ignored,
        "the process keeps the title and the OOM score that it was started with",
        "set-proc-title=no proc-title-template oom-score-adj=no oom-score-adj-values",
    ),
    (
        Ignored,
        "only TCP and Unix sockets are served",
        "mptcp=no rdma-bind rdma-completion-vector rdma-port rdma-rx-size",
    ),
    (
        Ignored,
        "Slotwise follows Redis 7.2, where it has no use",
        "commandlog-execution-slower-than commandlog-large-reply-max-len \
         commandlog-large-request-max-len commandlog-reply-larger-than \
         commandlog-request-larger-than commandlog-slow-execution-max-len \
         extended-redis-compatibility lua-enable-deprecated-api lua-enable-insecure-api \
         lua-replicate-commands list-max-ziplist-entries list-max-ziplist-value \
         client-default-resp debug-context enable-debug-assert use-exit-on-panic",
    ),
];

impl Foreign {
    pub fn all() -> impl Iterator<Item = Self> {
        GROUPS.iter().flat_map(|&(treatment, reason, list)| {
            list.split(' ').map(move |item| {
                let (name, in_effect) =
                    item.split_once('=').map_or((item, None), |(name, value)| (name, Some(value)));
                Self { name, treatment, in_effect, reason }
            })
        })
    }

    pub fn find(name: &str) -> Option<Self> {
        Self::all().find(|foreign| foreign.name.eq_ignore_ascii_case(name))
    }

    pub fn is_in_effect(&self, value: &str) -> bool {
        self.in_effect.is_some_and(|ours| ours.eq_ignore_ascii_case(value))
    }

    /// It never quotes the given value, which may be a password.
    pub fn refusal(&self) -> String {
        let Self { name, reason, .. } = self;
        let cure = match self.in_effect {
            None | Some("") => "Remove it".into(),
            Some(value) => format!("Remove it, or set it to {value}"),
        };
        format!(
            "{name} bears on security or durability, and Slotwise cannot honour it: {reason}. {cure}"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_is_tidy_and_listed_once() {
        for Foreign { name, .. } in Foreign::all() {
            assert!(!name.is_empty() && name == crate::config::start::tidy(name), "{name:?}");
            assert_eq!(Foreign::all().filter(|other| other.name == name).count(), 1, "{name}");
        }
    }
}
