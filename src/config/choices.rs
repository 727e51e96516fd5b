//! The settings whose value is one of a few words.

use super::kind::Choice;

/// Defines an enum with a name, and any further spellings, for each variant. Error messages list
/// the names in this order.
macro_rules! choice {
    ($(#[$doc:meta])* $type:ident { $($variant:ident = $name:literal $(| $other:literal)*,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type {
            $($variant,)+
        }

        impl $type {
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }
        }

        impl Choice for $type {
            const NAMES: &[&str] = &[$($name),+];

            fn from_lower_case(word: &str) -> Option<Self> {
                match word {
                    $($name $(| $other)* => Some(Self::$variant),)+
                    _ => None,
                }
            }

            fn word(self) -> &'static str {
                self.name()
            }
        }
    };
}

choice! {
    /// How the cores wait for their sockets.
    MultiplexingApi {
        IoUring = "io_uring",
        Epoll = "epoll",
    }
}

choice! {
    /// Whether a TLS client must show a certificate.
    ClientCertificates {
        No = "no",
        Yes = "yes",
        Optional = "optional",
    }
}

choice! {
    /// When the append-only file is synced to the disk.
    Fsync {
        EverySecond = "everysec",
        Always = "always",
        No = "no",
    }
}

choice! {
    /// Which keys go when `maxmemory` or `keys-limit` is reached.
    EvictionPolicy {
        VolatileLru = "volatile-lru",
        VolatileLfu = "volatile-lfu",
        VolatileRandom = "volatile-random",
        VolatileTtl = "volatile-ttl",
        AllKeysLru = "allkeys-lru" | "lru",
        AllKeysLfu = "allkeys-lfu" | "lfu",
        AllKeysRandom = "allkeys-random" | "random",
        NoEviction = "noeviction",
        SimpleFirst = "simple-first",
    }
}

choice! {
    /// The least important kind of message that is logged.
    LogLevel {
        Debug = "debug" | "trace",
        Verbose = "verbose",
        Notice = "notice" | "info",
        Warning = "warning" | "warn" | "error",
        Nothing = "nothing",
    }
}

choice! {
    /// The form of the log's lines.
    LogFormat {
        Text = "text" | "legacy",
        Json = "json",
    }
}

choice! {
    /// Whether a service manager is told how the server fares.
    Supervision {
        No = "no",
        Systemd = "systemd",
        Auto = "auto",
    }
}

choice! {
    /// Whether other clients may see a pipeline's writes to different shards out of order.
    PipelineOrder {
        Relaxed = "relaxed",
        Strict = "strict",
    }
}

choice! {
    /// Which channels a new user has.
    ChannelAccess {
        All = "allchannels",
        None = "resetchannels",
    }
}

choice! {
    /// Who may run DEBUG, or change a protected setting.
    DebugAccess {
        No = "no",
        Yes = "yes",
        Local = "local",
    }
}

choice! {
    /// Which keys a script may touch.
    ScriptKeys {
        Any = "any",
        Declared = "declared",
    }
}

choice! {
    /// Whether the server is a node of a cluster, or only answers cluster clients as if it were one.
    ClusterMode {
        No = "no",
        Yes = "yes",
        Emulated = "emulated",
    }
}

impl ClusterMode {
    /// Whether clients are told that this is a cluster.
    pub fn is_on(self) -> bool {
        self != Self::No
    }

    /// As INFO and HELLO put it.
    pub fn redis_mode(self) -> &'static str {
        if self.is_on() { "cluster" } else { "standalone" }
    }
}

choice! {
    /// How a cluster's nodes are named to clients.
    EndpointType {
        Ip = "ip",
        Hostname = "hostname",
        Unknown = "unknown-endpoint",
    }
}

choice! {
    /// When a replica keeps its master's snapshot in memory instead of a file.
    DisklessLoad {
        Never = "disabled",
        WhenEmpty = "on-empty-db",
        Always = "swapdb",
    }
}
