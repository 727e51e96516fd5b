//! The table. After changing it, bring `config.toml` and `docs/configuration.md` up to date with
//! `UPDATE_REFERENCE=1 cargo test --lib config::reference`.

use std::path::PathBuf;
use std::time::Duration;

use super::choices::{
    ChannelAccess, ClientCertificates, ClusterMode, DebugAccess, DisklessLoad, EndpointType,
    EvictionPolicy, Fsync, LogFormat, LogLevel, MultiplexingApi, PipelineOrder, ScriptKeys,
    Supervision,
};
use super::kind::{
    Addresses, BindAddress, Bytes, BytesOrPercent, Clamped, ClassLetters, ClassLimits, Directory,
    EventClasses, FileName, Fraction, GB, Host, HostAndPort, Integer, Line, MB, MasterAddress,
    NodeName, OneOf, OneOfOr, Only, OutputFile, OutputLimits, Percentiles, Period, PeriodOrOff,
    Permissions, SaveRule, SaveRules, Share, ShutdownOptions, ShutdownWords, Switch,
};
use super::start_directory;
use super::table::settings;
use crate::base::limits::MAX_TLS_SESSIONS;

const MAX_SHARDS: usize = 256;
const HOUR: Duration = Duration::from_secs(60 * 60);
const CENTURY: Duration = Duration::from_secs(36_525 * 24 * 60 * 60);

// Redis's error replies quote these bounds.
const SMALL_COUNT: Integer = Integer(0, i32::MAX as i64);
const COUNT: Integer = Integer(0, i64::MAX);
const SIZE: Bytes = Bytes(0, i64::MAX as usize);
const BUFFER_SIZE: Bytes = Bytes(MB, i64::MAX as usize);
const PATH_IN_DIR: Line = Line("PATH", "a path, absolute or from `dir`");

settings! {
    "Network" {
        /// The addresses to listen on. `*` is every IPv4 address and `::*` every IPv6 address. One
        /// that begins with `-` is skipped if this machine lacks it. With none there is only
        /// `unixsocket`.
        bind: Vec<BindAddress> = vec![BindAddress::loopback()] => Addresses, alias("host");

        /// The TCP port to listen on. With 0 there is only `tls-port` or `unixsocket`.
        port: u16 = 7379 => Integer(0, 65_535);

        /// A Unix socket to listen on as well. Its file is removed at shutdown.
        unixsocket: String = String::new() => PATH_IN_DIR, fixed();

        /// The permissions of that socket's file. 0 leaves them to the umask.
        unixsocketperm: u32 = 0 => Permissions, fixed();

        /// How many new connections may wait to be accepted. The kernel allows no more than its
        /// `net.core.somaxconn`.
        tcp_backlog: u32 = 4096 => SMALL_COUNT, fixed();

        /// Seconds of silence after which the kernel checks that a client is still there. 0 turns
        /// the checks off.
        tcp_keepalive: u64 = 300 => SMALL_COUNT;

        /// How sockets are served. `io_uring` falls back to `epoll`, with a line in the log, if the
        /// kernel lacks a feature that it needs. `epoll` forces that, as against a kernel's bug.
        multiplexing_api: MultiplexingApi = MultiplexingApi::IoUring => OneOf, settled();

        /// The TCP port, on the `bind` addresses, that serves `/metrics` for Prometheus and `/health`
        /// over plain HTTP, with no password. 0 turns it off.
        metrics_port: u16 = 0 => Integer(0, 65_535), settled();
    }

    "TLS" {
        /// The port for TLS, on each `bind` address. 0 turns TLS off.
        tls_port: u16 = 0 => Integer(0, 65_535);

        /// The server's certificate in PEM form, followed by any intermediate ones.
        tls_cert_file: String = String::new() => PATH_IN_DIR;

        /// That certificate's private key in PEM form.
        tls_key_file: String = String::new() => PATH_IN_DIR;

        /// A key with a passphrase is not supported, so this must be empty.
        tls_key_file_pass: String = String::new() => Line("TEXT", "only the empty text");

        /// Whether a client must show a trusted certificate. With `optional` it may show none, but
        /// not a bad one.
        tls_auth_clients: ClientCertificates = ClientCertificates::Yes => OneOf;

        /// The authorities that clients' certificates are checked against, in PEM form.
        tls_ca_cert_file: String = String::new() => PATH_IN_DIR;

        /// A directory of such authorities, under the names that `openssl rehash` gives them.
        tls_ca_cert_dir: String = String::new() => PATH_IN_DIR;

        /// The versions of TLS that are allowed. Empty means both.
        tls_protocols: String = String::new() => Line("VERSIONS", "`TLSv1.2`, `TLSv1.3` or both");

        /// The cipher suites for TLS 1.3. Empty means all that are supported.
        tls_ciphersuites: String = String::new() => Line("LIST", "names with colons between them");

        /// The cipher suites for TLS 1.2. Empty means all that are supported.
        tls_ciphers: String = String::new() => Line("LIST", "a cipher list as for OpenSSL");

        /// Whether the server's order of cipher suites decides, instead of the client's.
        tls_prefer_server_ciphers: bool = false => Switch;

        /// Whether a client may resume an earlier session, which shortens its handshake.
        tls_session_caching: bool = true => Switch;

        /// How many sessions are kept for that. 0 stands for the most that is allowed.
        tls_session_cache_size: usize = 20_480 => Integer(0, MAX_TLS_SESSIONS as i64);

        /// The seconds for which a session can be resumed.
        tls_session_cache_timeout: u64 = 300 => SMALL_COUNT;
        /// Whether a replica speaks TLS to its master. The master's certificate must come from one of
        /// the trusted authorities.
        tls_replication: bool = false => Switch;
        /// The certificate that this server shows to another one, in place of `tls-cert-file`.
        tls_client_cert_file: String = String::new() => PATH_IN_DIR;
        /// That certificate's private key in PEM form.
        tls_client_key_file: String = String::new() => PATH_IN_DIR;
        /// A key with a passphrase is not supported, so this must be empty.
        tls_client_key_file_pass: String = String::new() => Line("TEXT", "only the empty text");
    }

    "Server" {
        /// How many threads serve clients, each owning a share of the keys.
        shards: usize = usable_cpus() => Integer(1, MAX_SHARDS as i64), settled(),
            implied("the number of CPUs that the process may use", "4");

        /// How many databases SELECT can choose from, numbered from 0.
        databases: usize = 16 => Integer(1, 65_536), fixed();

        /// Replies, and the commands on any one key, always keep their order. With `relaxed`, other
        /// clients may see one pipeline's writes to different shards out of order; `strict` rules
        /// that out too, at some cost in speed.
        pipeline_order: PipelineOrder = PipelineOrder::Relaxed => OneOf;

        /// How much is logged. `trace`, `info`, `warn` and `error` stand for `debug`, `notice`,
        /// `warning` and `warning`.
        loglevel: LogLevel = LogLevel::Notice => OneOf, alias("log-level");

        /// Who may run DEBUG: nobody, everybody, or clients on this machine. DEBUG OBJECT is always
        /// open.
        enable_debug_command: DebugAccess = DebugAccess::No => OneOf, fixed();

        /// Who may change `dir` and `dbfilename` with CONFIG SET, and so have the server write a file
        /// anywhere: nobody, everybody, or clients on this machine.
        enable_protected_configs: DebugAccess = DebugAccess::No => OneOf, fixed();
    }

    "Process" {
        /// Whether the server goes into the background. The command returns once the data is loaded,
        /// or with status 1 and the cause. A supervised server stays in the foreground.
        daemonize: bool = false => Switch, fixed();

        /// With `systemd` or `auto`, the socket that `NOTIFY_SOCKET` names is told when the data is
        /// loaded and when the server stops. `systemd` warns if there is none.
        supervised: Supervision = Supervision::No => OneOf, fixed();

        /// A file that holds the process's id while the server runs.
        pidfile: Option<PathBuf> = None => OutputFile, fixed();

        /// The file that the log is added to, in place of standard output. It may be renamed or
        /// deleted at any time: the next line makes a new one.
        logfile: Option<PathBuf> = None => OutputFile, fixed();

        /// With `json`, each line of the log is an object with `timestamp`, `level` and `message`.
        /// `legacy` stands for `text`.
        log_format: LogFormat = LogFormat::Text => OneOf, settled();
    }

    "Access" {
        /// The password of the default user. With none, a client needs no AUTH.
        requirepass: String = String::new() => super::kind::Password;

        /// Whether clients on other machines are turned away while the default user has no password.
        protected_mode: bool = true => Switch;

        /// A file of users, which is read at start and by ACL LOAD, and written by ACL SAVE. A
        /// relative path begins at `dir`.
        aclfile: String = String::new() => super::kind::UsersFile, fixed();

        /// How many refusals ACL LOG keeps.
        acllog_max_len: usize = 128 => COUNT;

        /// Whether a new user or selector has every channel, or none.
        acl_pubsub_default: ChannelAccess = ChannelAccess::None => OneOf;
    }

    "Clients" {
        /// How many clients may be connected at once. It is lowered at start, with a warning, if
        /// the process cannot open that many files.
        maxclients: usize = 20_000 => Integer(1, u32::MAX as i64), alias("max-clients");

        /// Seconds after which an idle client is disconnected. 0 means never.
        timeout: u64 = 0 => SMALL_COUNT;

        /// The longest argument that a client may send, and the longest string value.
        proto_max_bulk_len: usize = 512 * MB => BUFFER_SIZE;

        /// A client is disconnected when its input that has not yet run grows past this.
        client_query_buffer_limit: usize = GB => BUFFER_SIZE;

        /// A client is disconnected when its unsent replies reach the hard limit of its class, or
        /// stay above the soft limit for the given seconds. A limit of 0 is no limit. A class that
        /// is left out keeps its limits.
        client_output_buffer_limit: OutputLimits = OutputLimits::default() => ClassLimits;

        /// The memory of all clients' buffers together, as a size or a percentage of `maxmemory`. Past
        /// it the largest clients are disconnected, except those with CLIENT NO-EVICT. 0 is no limit.
        maxmemory_clients: Share = Share::Bytes(0) => BytesOrPercent;
    }

    "Scripts" {
        /// With `any`, a script may touch every key, and holds every shard while it runs. With
        /// `declared`, it holds only the shards of the keys that it declares, so scripts on different
        /// shards run side by side, and a key on another shard is refused.
        script_keys: ScriptKeys = ScriptKeys::Any => OneOf;

        /// Milliseconds after which a running script makes other clients get BUSY, and can be killed.
        /// 0 means never.
        busy_reply_threshold: u64 = 5000 => COUNT, alias("lua-time-limit");

        /// The most memory that one Lua interpreter may hold. A script that needs more fails.
        script_memory_limit: usize = GB => BUFFER_SIZE;
    }

    "Notifications" {
        /// Which keyspace events are published, by Redis's letters. `K` and `E` choose the keyspace and
        /// keyevent channels; `g`, `$`, `l`, `s`, `h`, `z` and `t` the generic commands and each type;
        /// `x` expiries, `e` evictions, and `A` all of those; `m` misses and `n` new keys.
        notify_keyspace_events: EventClasses = EventClasses::default() => ClassLetters;

        /// How many keys are remembered for clients that cache them. Past it, some are reported as
        /// changed and forgotten. 0 is no limit.
        tracking_table_max_keys: usize = 1_000_000 => COUNT;
    }

    "Statistics" {
        /// A call that takes this many microseconds or more goes into the slow log. -1 logs none. From
        /// 0 to 999, every call is timed by itself, which slows pipelines down.
        slowlog_log_slower_than: i64 = 10_000 => Integer(-1, i64::MAX);

        /// How many calls the slow log keeps.
        slowlog_max_len: usize = 128 => COUNT;

        /// Work that takes this many milliseconds or more is noted for LATENCY. 0 notes none.
        latency_monitor_threshold: u64 = 0 => COUNT;

        /// Whether each command has a histogram of its times.
        latency_tracking: bool = true => Switch;

        /// The percentiles of those times that INFO latencystats gives.
        latency_tracking_info_percentiles: Vec<f64> = vec![50.0, 99.0, 99.9]
            => Percentiles;
    }

    "Expiry" {
        /// How many times a second each shard looks for expired keys.
        hz: u32 = 10 => Clamped(1, 500), after_set(Settings::follow_hz);

        /// The time between two looks for expired keys: `hz` said another way. Whichever of the two
        /// is set last wins.
        auto_delete_frequency: Duration = Duration::from_millis(100) => Period(HOUR),
            after_set(Settings::follow_period), implied("one second divided by `hz`", "100ms");

        /// The time to live of every key that is created or overwritten without one.
        default_ttl: Option<Duration> = None => PeriodOrOff(CENTURY);
    }

    "Eviction" {
        /// The memory budget of the whole server. 0 is no limit.
        maxmemory: usize = 0 => Bytes(0, usize::MAX);

        /// The most keys that the whole server holds. 0 is no limit.
        keys_limit: usize = 0 => COUNT;

        /// Which keys go when a limit is reached. `allkeys-` policies choose among all keys and
        /// `volatile-` ones among keys with a time to live: the least recently used (`lru`), the
        /// least often used (`lfu`), any (`random`) or the next to expire (`ttl`). `simple-first`
        /// takes the key that is cheapest to find, and `noeviction` refuses the write. `lru`, `lfu`
        /// and `random` alone mean the `allkeys-` policies.
        maxmemory_policy: Option<EvictionPolicy> = None => OneOfOr(EvictionPolicy::NoEviction),
            alias("eviction"),
            implied("`noeviction` for `maxmemory`, `simple-first` for `keys-limit`", "allkeys-lru");

        /// How many keys are examined to choose one to evict. More is more exact, and slower.
        maxmemory_samples: usize = 5 => Integer(1, 64);

        /// How many of the best candidates a shard remembers from one eviction to the next.
        eviction_pool_size: usize = 16 => Integer(1, 1024);

        /// The share of the keys that is evicted at once when a limit is reached. 0 evicts only as
        /// many as are needed.
        eviction_ratio: f64 = 0.0 => Fraction;

        /// How slowly a key's use counter climbs under the `lfu` policies. A larger factor tells
        /// busier keys apart.
        lfu_log_factor: u32 = 10 => SMALL_COUNT;

        /// The idle minutes that take one off a key's use counter. 0 means that it never falls.
        lfu_decay_time: u32 = 1 => SMALL_COUNT;
    }

    "Persistence" {
        /// The directory for the server's files. It must exist.
        dir: PathBuf = start_directory().into() => Directory, protected(),
            implied("the directory that the server is started in", "/var/lib/slotwise");

        /// When to write a snapshot: each pair is the seconds since the last one, and the changes
        /// that there must have been. With any rule, a snapshot is also written at shutdown.
        save: Vec<SaveRule> = SaveRule::DEFAULTS.into() => SaveRules;

        /// The snapshot's name in `dir`.
        dbfilename: String = "dump.rdb".into() => FileName("dbfilename"), protected();

        /// Whether writes are refused while there are `save` rules and the last background save has
        /// failed.
        stop_writes_on_bgsave_error: bool = true => Switch;

        /// Whether a snapshot ends with a checksum. One that is there is always checked.
        rdbchecksum: bool = true => Switch, fixed();

        /// Whether strings in snapshots and dumps are compressed with LZF.
        rdbcompression: bool = true => Switch;

        /// Whether every write is logged before it is answered. The log is then what a start loads.
        appendonly: bool = false => Switch;

        /// When the log is synced to the disk: each second, before every reply, or when the kernel
        /// chooses.
        appendfsync: Fsync = Fsync::EverySecond => OneOf;

        /// The name of the log's folder in `dir`.
        appenddirname: String = "appendonlydir".into() => FileName("appenddirname"), fixed();

        /// What the names of the log's files begin with.
        appendfilename: String = "appendonly.aof".into() => FileName("appendfilename"), fixed();

        /// The log is rewritten once it has grown by this many percent since the last time. 0 means
        /// never.
        auto_aof_rewrite_percentage: u64 = 100 => SMALL_COUNT;

        /// A log of this size or less is not rewritten unasked.
        auto_aof_rewrite_min_size: usize = 64 * MB => SIZE;

        /// Whether a log that ends within a command, as after a crash, is cut there and loaded. If
        /// not, the server refuses to start.
        aof_load_truncated: bool = true => Switch;

        /// Whether the log's base is a snapshot. It always is, so this must be `yes`.
        aof_use_rdb_preamble: bool = true => Only(Switch, true, "the base is always a snapshot");

        /// Whether syncing pauses during a rewrite. It never does, so this must be `no`.
        no_appendfsync_on_rewrite: bool = false => Only(Switch, false, "syncing never pauses");

        /// For tests: microseconds that a background save or rewrite pauses for each key.
        rdb_key_save_delay: u64 = 0 => SMALL_COUNT, hidden();

        /// For tests: microseconds that loading pauses for each key or command.
        key_load_delay: u64 = 0 => SMALL_COUNT, hidden();
    }

    "Replication" {
        /// The master that this server is a replica of. REPLICAOF changes it.
        replicaof: Option<MasterAddress> = None => HostAndPort, alias("slaveof"), fixed();
        /// The password that a replica gives its master.
        masterauth: String = String::new() => super::kind::Password, alias("primaryauth");
        /// The user that a replica logs in as. Empty means the default user.
        masteruser: String = String::new() => Line("NAME", "a user's name"), alias("primaryuser");
        /// Whether a replica refuses its clients' writes. Those that it takes reach no other server.
        replica_read_only: bool = true => Switch, alias("slave-read-only");
        /// Whether a replica answers from the data that it has while its link is down. If not, it
        /// answers MASTERDOWN.
        replica_serve_stale_data: bool = true => Switch, alias("slave-serve-stale-data");
        /// Sentinel promotes the replica with the lowest priority, and never one with 0.
        replica_priority: u32 = 100 => SMALL_COUNT, alias("slave-priority");
        /// Whether Sentinel tells its clients of this replica.
        replica_announced: bool = true => Switch;
        /// The address that the master gives for this replica, in place of the one that it sees.
        replica_announce_ip: String = String::new() => Host, alias("slave-announce-ip");
        /// The port that the master gives for this replica. 0 means the one that it listens on.
        replica_announce_port: u16 = 0 => Integer(0, 65_535), alias("slave-announce-port");
        /// Whether a replica leaves eviction to its master. It always does, so this must be `yes`.
        replica_ignore_maxmemory: bool = true => Only(Switch, true, "only a master evicts"),
            alias("slave-ignore-maxmemory");
        /// A master refuses writes while it has fewer replicas than this. 0 turns that off.
        min_replicas_to_write: usize = 0 => SMALL_COUNT, alias("min-slaves-to-write");
        /// A replica counts for that if it was heard within this many seconds. 0 turns it off too.
        min_replicas_max_lag: u64 = 10 => SMALL_COUNT, alias("min-slaves-max-lag");
        /// How much of the stream of changes is kept, so that a replica that lacks no more than this
        /// needs no snapshot.
        repl_backlog_size: usize = MB => Bytes(1, i64::MAX as usize);
        /// The seconds without a replica after which a master frees that backlog. 0 means never.
        repl_backlog_ttl: u64 = 3600 => COUNT;
        /// The seconds of silence after which either end gives a link up.
        repl_timeout: u64 = 60 => Integer(1, i32::MAX as i64);
        /// The seconds between a master's signs of life. It must be less than the replicas'
        /// `repl-timeout`.
        repl_ping_replica_period: u64 = 10 => Integer(1, i32::MAX as i64),
            alias("repl-ping-slave-period");
        /// Whether a master sends a snapshot as it is made. If not, it writes a temporary file first.
        repl_diskless_sync: bool = true => Switch;
        /// The seconds that such a transfer waits for more replicas to share it.
        repl_diskless_sync_delay: u64 = 5 => SMALL_COUNT;
        /// With this many replicas it waits no longer. 0 means that it always waits.
        repl_diskless_sync_max_replicas: usize = 0 => SMALL_COUNT;
        /// Where a replica keeps its master's snapshot until all of it has come: in a file in `dir`,
        /// in memory if it has no keys (`on-empty-db`), or always in memory (`swapdb`).
        repl_diskless_load: DisklessLoad = DisklessLoad::Never => OneOf;
        /// That file becomes the replica's snapshot. With this, no `save` rules and no `appendonly`,
        /// it is deleted instead.
        rdb_del_sync_files: bool = false => Switch;
        /// The seconds that a shutdown waits for replicas to catch up.
        shutdown_timeout: u64 = 10 => SMALL_COUNT;
        /// The options of the SHUTDOWN that SIGINT stands for.
        shutdown_on_sigint: ShutdownOptions = ShutdownOptions::default() => ShutdownWords;
        /// The same for SIGTERM.
        shutdown_on_sigterm: ShutdownOptions = ShutdownOptions::default() => ShutdownWords;
    }

    "Cluster" {
        /// With `yes` the server is a node of a Redis Cluster, and has one database. With `emulated`
        /// it stands alone, and answers cluster clients as the owner of every slot.
        cluster_enabled: ClusterMode = ClusterMode::No => OneOf, fixed();

        /// Whether the node still answers reads of its own slots while the cluster is down.
        cluster_allow_reads_when_down: bool = false => Switch;

        /// Whether the node still serves its own shard channels while the cluster is down.
        cluster_allow_pubsubshard_when_down: bool = true => Switch;

        /// How nodes are named to clients: by address, by announced host name, or by port alone.
        cluster_preferred_endpoint_type: EndpointType = EndpointType::Ip => OneOf;

        /// Where the node keeps its identity and its view of the cluster. It writes the file itself.
        cluster_config_file: String = "nodes.conf".into() => PATH_IN_DIR, fixed();

        /// The port of the bus between nodes, on the `bind` addresses. 0 stands for 10,000 above the
        /// clients' port.
        cluster_port: u16 = 0 => Integer(0, 65_535), fixed();

        /// Whether the bus and MIGRATE use TLS. Nodes must then show each other trusted certificates.
        tls_cluster: bool = false => Switch, settled();

        /// The milliseconds for which a node may be out of reach before it is taken to have failed.
        cluster_node_timeout: u64 = 15_000 => COUNT;

        /// The milliseconds between pings to each node. 0 stands for half of the node timeout.
        cluster_ping_interval: u64 = 0 => COUNT, hidden();

        /// Whether the whole cluster is down while any slot has no working master.
        cluster_require_full_coverage: bool = true => Switch;

        /// Whether this replica leaves it to others to replace a failed master.
        cluster_replica_no_failover: bool = false => Switch, alias("cluster-slave-no-failover");

        /// A replica does not replace a master that it lost more than this many node timeouts before
        /// that failed. With 0 it always may.
        cluster_replica_validity_factor: u64 = 10 => SMALL_COUNT,
            alias("cluster-slave-validity-factor");

        /// Whether a spare replica moves to a master that has none left, and whether a master that
        /// has given away its last slot becomes a replica.
        cluster_allow_replica_migration: bool = true => Switch;

        /// How many working replicas a master must keep for another one to count as spare.
        cluster_migration_barrier: usize = 1 => SMALL_COUNT;

        /// A link of the bus is closed when this much waits to be sent on it. 0 stands for 1 GiB.
        cluster_link_sendbuf_limit: usize = 0 => SIZE;

        /// The address that other nodes and clients are to use, as behind NAT. If it is empty, each
        /// node takes the one that it sees.
        cluster_announce_ip: String = String::new() => NodeName::Host;

        /// The clients' port that is announced. 0 stands for `port`.
        cluster_announce_port: u16 = 0 => Integer(0, 65_535);

        /// The clients' TLS port that is announced. 0 stands for `tls-port`.
        cluster_announce_tls_port: u16 = 0 => Integer(0, 65_535);

        /// The bus's port that is announced. 0 stands for the one that it listens on.
        cluster_announce_bus_port: u16 = 0 => Integer(0, 65_535);

        /// The host name that is announced to clients, as for checking a certificate.
        cluster_announce_hostname: String = String::new() => NodeName::Hostname;

        /// What other nodes call this one in their logs.
        cluster_announce_human_nodename: String = String::new() => NodeName::Nickname;
    }

    "Encodings" {
        /// The most fields that a hash holds in its compact encoding.
        hash_max_listpack_entries: usize = 512 => COUNT, alias("hash-max-ziplist-entries");

        /// The longest field or value that a hash holds in its compact encoding.
        hash_max_listpack_value: usize = 64 => SIZE, alias("hash-max-ziplist-value");

        /// The size of one node of a list. A positive number counts elements; -1, -2, -3, -4 and -5
        /// stand for 4, 8, 16, 32 and 64 KiB.
        list_max_listpack_size: i32 = -2 => Integer(i32::MIN as i64, i32::MAX as i64),
            alias("list-max-ziplist-size");

        /// How many nodes at each end of a list stay plain. The rest are compressed with LZF, unless
        /// this is 0. A change reaches each existing node when a write next touches it.
        list_compress_depth: u32 = 0 => SMALL_COUNT;

        /// The most members that a set of integers holds as a sorted array.
        set_max_intset_entries: usize = 512 => COUNT;

        /// The most members that any other set holds in its compact encoding.
        set_max_listpack_entries: usize = 128 => COUNT;

        /// The longest member, in bytes, that a set holds in its compact encoding.
        set_max_listpack_value: usize = 64 => COUNT;

        /// The most members that a sorted set holds in its compact encoding.
        zset_max_listpack_entries: usize = 128 => COUNT, alias("zset-max-ziplist-entries");

        /// The longest member that a sorted set holds in its compact encoding.
        zset_max_listpack_value: usize = 64 => SIZE, alias("zset-max-ziplist-value");

        /// The size at which a stream begins a new node. 0 is no limit.
        stream_node_max_bytes: usize = 4096 => SIZE;

        /// The number of entries at which a stream begins a new node. 0 is no limit.
        stream_node_max_entries: usize = 100 => COUNT;

        /// The size past which a HyperLogLog changes from its sparse encoding to the dense one.
        hll_sparse_max_bytes: usize = 3000 => SIZE;
    }

    "Freeing" {
        /// Either value is accepted: large evicted values are always freed in the background, which
        /// no client can tell from freeing them at once.
        lazyfree_lazy_eviction: bool = false => Switch;

        /// Either value is accepted: large expired values are always freed in the background, which
        /// no client can tell from freeing them at once.
        lazyfree_lazy_expire: bool = false => Switch;

        /// Either value is accepted: large overwritten values are always freed in the background,
        /// which no client can tell from freeing them at once.
        lazyfree_lazy_server_del: bool = false => Switch;

        /// Either value is accepted: large deleted values are always freed in the background, which
        /// no client can tell from freeing them at once.
        lazyfree_lazy_user_del: bool = false => Switch;

        /// Either value is accepted: large flushed values are always freed in the background, which
        /// no client can tell from freeing them at once.
        lazyfree_lazy_user_flush: bool = false => Switch;
        /// Either value is accepted: the data that a master's snapshot replaces is always freed in
        /// the background, which no client can tell from freeing it at once.
        replica_lazy_flush: bool = false => Switch, alias("slave-lazy-flush");
    }
}

impl Settings {
    /// The time between two runs of the expiry cron, by whichever of `hz` and
    /// `auto-delete-frequency` was set last.
    pub fn cron_period(&self) -> Duration {
        self.auto_delete_frequency
    }

    /// `maxmemory-clients` in bytes, or 0 for no limit.
    #[inline]
    pub fn client_memory_limit(&self) -> usize {
        match self.maxmemory_clients.of(self.maxmemory) {
            0 => 0,
            bytes => bytes.max(crate::base::limits::MIN_CLIENT_MEMORY_BYTES),
        }
    }

    /// Whether there is a service manager to notify.
    pub fn is_supervised(&self) -> bool {
        self.supervised != Supervision::No && std::env::var_os("NOTIFY_SOCKET").is_some()
    }

    fn follow_hz(&mut self) {
        self.auto_delete_frequency = period_of(self.hz);
    }

    fn follow_period(&mut self) {
        // Several rates share a period in whole milliseconds; one that fits is left alone.
        if period_of(self.hz) != self.auto_delete_frequency {
            let rate = self.auto_delete_frequency.as_secs_f64().recip().round();
            self.hz = (rate as u32).clamp(1, 500);
        }
    }
}

fn period_of(hz: u32) -> Duration {
    Duration::from_millis(1000 / u64::from(hz.max(1)))
}

/// As of the first call, on the main thread. A pinned core, as in CONFIG REWRITE, would count one.
fn usable_cpus() -> usize {
    static COUNT: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| {
        std::thread::available_parallelism().map_or(1, |count| count.get().min(MAX_SHARDS))
    });
    *COUNT
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_later_of_hz_and_auto_delete_frequency_wins() {
        let mut settings = Settings::default();
        assert_eq!(settings.cron_period(), period_of(settings.hz));
        for (name, value, hz, milliseconds) in [
            ("auto-delete-frequency", "5s", 1, 5000),
            ("hz", "1", 1, 1000),
            ("hz", "0", 1, 1000),
            ("hz", "9999", 500, 2),
            ("auto-delete-frequency", "50ms", 20, 50),
            ("auto-delete-frequency", "1ms", 500, 1),
            ("hz", "400", 400, 2),
            ("auto-delete-frequency", "2ms", 400, 2),
        ] {
            settings.set_at_start(name, value).unwrap();
            assert_eq!((settings.hz, settings.cron_period().as_millis()), (hz, milliseconds));
        }
    }
}
