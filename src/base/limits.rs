//! The fixed limits that clients and operators can meet. `docs/limits.md` lists them for users.

use std::time::Duration;

pub const MAX_SHARDS: usize = 256;

/// One configuration file, all the files that it includes, and how deeply those nest.
pub const MAX_CONFIG_BYTES: usize = 1 << 20;
pub const MAX_INCLUDED_FILES: usize = 256;
pub const MAX_INCLUDE_DEPTH: usize = 16;

/// An inline command, or the header line of an array or bulk string.
pub const MAX_LINE_BYTES: usize = 64 * 1024;
pub const MAX_ARGUMENTS: usize = i32::MAX as usize;
/// One request, whatever `client-query-buffer-limit` allows: arguments have 32-bit offsets.
pub const MAX_REQUEST_BYTES: usize = u32::MAX as usize;
/// The reply of one command that only reads, or twice `proto-max-bulk-len` if that is more.
pub const MAX_REPLY_BYTES: usize = if cfg!(fuzzing) { 1 << 20 } else { 1 << 30 };
/// Under a cap on the process's memory, what grows in many small steps may take this part of it:
/// the allocator needs several times the size of a buffer that doubles.
pub const MEMORY_CAP_DIVISOR: usize = 8;
/// With this much unsent output, and no higher `client-output-buffer-limit`, a client's commands
/// wait until it reads.
pub const OUTPUT_PAUSE_BYTES: usize = 64 << 20;

/// Messages, invalidations and MONITOR's lines cannot wait. A client with this many unsent, and no
/// hard `client-output-buffer-limit` for its class, is disconnected.
pub const MAX_MAIL_BYTES: usize = 256 << 20;

/// While all clients' mail together takes too much of a cap on memory, one may still have this much.
pub const ASSURED_MAIL_BYTES: usize = 4096;
/// A transaction or a script sends its invalidations before its end once they hold this much.
pub const HELD_INVALIDATION_BYTES: usize = 1 << 20;

/// A lower `maxmemory-clients` counts as this, so that a client can still connect and raise it.
pub const MIN_CLIENT_MEMORY_BYTES: usize = 128 * 1024;
/// What `maxmemory-clients` counts for one client is less than this from what it holds.
pub const CLIENT_MEMORY_DRIFT_BYTES: usize = 1024;
/// The words of one request and the size of each, and the unsent replies, before authentication.
pub const MAX_UNAUTHENTICATED_ARGUMENTS: usize = 10;
pub const MAX_UNAUTHENTICATED_BULK_BYTES: usize = 16 * 1024;
pub const MAX_UNAUTHENTICATED_OUTPUT_BYTES: usize = 256 * 1024;

pub const MAX_USERS: usize = 65_536;
pub const MAX_USER_NAME_BYTES: usize = 1024;
/// One user's rules, as ACL LIST shows them.
pub const MAX_USER_RULES: usize = 16_384;
pub const MAX_USER_BYTES: usize = 256 * 1024;
pub const MAX_ACL_FILE_BYTES: usize = 64 << 20;
/// A longer key, channel, user's name or client's description is cut in ACL LOG.
pub const MAX_ACL_LOG_TEXT_BYTES: usize = 4096;

/// A string of this size is neither copied out of its request nor into the reply of GET.
pub const LARGE_STRING_BYTES: usize = 128 * 1024;

/// With this much input waiting to run, a connection is not read until its commands catch up.
pub const INPUT_PAUSE_BYTES: usize = 1 << 20;

/// How many commands, and how many bytes of them, one connection has under way at a time.
pub const WINDOW_COMMANDS: usize = 1024;
pub const WINDOW_BYTES: usize = 256 * 1024;
/// After replies of this size, a connection's other commands wait for the shard's next batch.
pub const WINDOW_REPLY_BYTES: usize = 1 << 20;
/// Batches that one core has sent to one other and not yet got back.
pub const BATCHES_IN_FLIGHT: usize = 4;

/// A connection to `tls-port` that has not finished its handshake by then is closed.
pub const TLS_HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// How much of a connection's replies is encrypted ahead of its socket.
pub const TLS_SEND_BYTES: usize = 128 * 1024;
/// A file of certificates, or a key's.
pub const MAX_TLS_FILE_BYTES: usize = 4 << 20;
/// The sessions that can be resumed, and one of them with its client's certificates.
pub const MAX_TLS_SESSIONS: usize = 1 << 20;
pub const MAX_TLS_SESSION_BYTES: usize = 8 * 1024;

/// The source of one script, or of one chunk that a script loads.
pub const MAX_SCRIPT_BYTES: usize = 32 << 20;
/// Past this the cache of scripts drops those used least recently.
pub const SCRIPT_CACHE_BYTES: usize = 64 << 20;
/// The sources, names and descriptions of all function libraries.
pub const MAX_LIBRARIES_BYTES: usize = 64 << 20;
pub const MAX_FUNCTIONS: usize = 65_536;
/// Tables within tables in a script's result.
pub const MAX_SCRIPT_REPLY_DEPTH: usize = 1000;
/// A longer message of `redis.log` or DEBUG LOG is cut.
pub const MAX_SCRIPT_LOG_BYTES: usize = 4096;
/// The keys and values that one DEBUG POPULATE may ask for.
pub const MAX_POPULATED_BYTES: usize = 1 << 30;

/// What a snapshot's writer gathers before it writes.
pub const SNAPSHOT_BUFFER_BYTES: usize = 256 * 1024;
/// A longer string goes into a snapshot or a DUMP payload uncompressed, so that it is never copied.
pub const MAX_COMPRESSED_STRING_BYTES: usize = 4 << 20;
/// What one script may add to the log of changes.
pub const MAX_SCRIPT_EFFECT_BYTES: usize = 1 << 30;
/// A snapshot's walk pauses while this much waits to be written.
pub const SNAPSHOT_WINDOW_BYTES: usize = 4 << 20;
/// Writes wait while a snapshot holds this much beyond the data's own size.
pub const SNAPSHOT_MEMORY_BYTES: usize = 16 << 20;

/// The list of the append-only file's parts.
pub const MAX_MANIFEST_BYTES: usize = 16 << 20;
/// A file is handed to the shards in chunks of about this size, and this many at a time.
pub const LOAD_CHUNK_BYTES: usize = 512 * 1024;
pub const LOAD_CHUNKS_IN_FLIGHT: usize = 8;

/// A record that lists members or ids for the log ends at this many, or once it has these bytes.
pub const EFFECT_BATCH_ITEMS: usize = 1024;
pub const EFFECT_BATCH_BYTES: usize = 1 << 20;

/// MIGRATE is refused while this many are under way, or while those hold this much.
pub const MAX_MIGRATIONS: usize = 1024;
pub const MAX_MIGRATION_BYTES: usize = 1 << 30;
/// How many of MIGRATE's connections are kept for another use, and for how long.
pub const MAX_IDLE_MIGRATE_LINKS: usize = 64;
pub const MIGRATE_LINK_TIME: Duration = Duration::from_secs(10);

/// The lists of field names that small hashes share, and the size of each.
pub const MAX_FIELD_LISTS: usize = 1024;
pub const MAX_FIELD_LIST_BYTES: usize = 1024;

/// A request to `metrics-port`, with its headers.
pub const MAX_METRICS_REQUEST_BYTES: usize = 8192;
/// Past this many connections to `metrics-port`, a new one takes the place of the oldest.
pub const MAX_METRICS_CONNECTIONS: usize = 16;
/// For one of them to send its request and read the response.
pub const METRICS_EXCHANGE_TIME: Duration = Duration::from_secs(10);
/// A core that has not run its loop for this long fails the health check.
pub const STUCK_AFTER: Duration = Duration::from_secs(3);
/// What the slow log keeps of one request.
pub const MAX_SLOW_LOG_WORDS: usize = 32;
pub const MAX_SLOW_LOG_WORD_BYTES: usize = 128;
/// The spikes that the latency monitor keeps for each event.
pub const MAX_LATENCY_SAMPLES: usize = 160;
pub const MAX_PERCENTILES: usize = 64;
/// Error codes that are counted apart, besides the server's usual ones, and the length of each.
pub const MAX_OTHER_ERROR_CODES: usize = 128;
pub const MAX_ERROR_CODE_BYTES: usize = 32;

/// Of each kind of warning that clients can cause, the log takes this many in a period.
pub const WARNINGS_IN_A_PERIOD: u64 = 20;
pub const WARNING_PERIOD: Duration = Duration::from_secs(60);

/// The nodes of one cluster, with those that are being met, and the nodes that stay forgotten.
pub const MAX_CLUSTER_NODES: usize = 4096;
pub const MAX_BANS: usize = 4096;
/// A node's announced host name, or its name for people.
pub const MAX_NODE_NAME_BYTES: usize = 255;
/// One message on the cluster's bus, apart from any published data in it.
pub const MAX_BUS_CONTROL_BYTES: usize = 1 << 20;
/// What may wait to be sent on one of its links, unless `cluster-link-sendbuf-limit` is set.
pub const MAX_BUS_BACKLOG_BYTES: usize = 1 << 30;
/// Past this many links on which no known node has spoken, a new one takes the place of the oldest.
pub const MAX_STRANGER_LINKS: usize = 256;
/// Such a link is closed after this much silence, or twice `cluster-node-timeout` if that is more.
pub const STRANGER_LINK_TIME: Duration = Duration::from_secs(10);
pub const MAX_CLUSTER_FILE_BYTES: usize = 16 << 20;

/// How long expiry, eviction or freeing may keep a shard from its clients.
pub const BACKGROUND_SLICE: Duration = Duration::from_millis(1);
/// Large values that wait to be freed on one shard. Past it they are freed at once.
pub const MAX_DEBRIS: usize = 4096;
/// How long a shutdown waits for clients to take their last replies.
pub const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

/// A host's name or address, of a master or as a replica announces it.
pub const MAX_HOST_BYTES: usize = 255;
/// A lower `repl-backlog-size` counts as this.
pub const MIN_BACKLOG_BYTES: usize = 16 * 1024;
/// A replica is dropped this far behind, if its class has no hard `client-output-buffer-limit`.
pub const MAX_REPLICA_LAG_BYTES: u64 = 4 << 30;
/// About how much of the stream one send to a replica carries at most.
pub const REPLICA_SEND_BYTES: usize = 1 << 20;
/// How much of a snapshot waits in memory for one replica. The rest waits in a file.
pub const TRANSFER_WINDOW_BYTES: usize = 4 << 20;
/// How much of its master's stream a replica reads at a time. One such stretch is applied while the
/// next is read.
pub const STRETCH_BYTES: usize = 256 * 1024;
/// How long commands wait for a master's snapshot to load before they get LOADING, and how long for
/// a small one.
pub const LOADING_WAIT: Duration = Duration::from_millis(100);
pub const SMALL_LOADING_WAIT: Duration = Duration::from_secs(2);
pub const SMALL_SNAPSHOT_BYTES: u64 = 2 << 20;
