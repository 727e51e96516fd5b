//! Makes room for the clients' sockets under the process's limit on open files.

use rlimit::Resource;

/// Descriptors kept for the server itself: standard streams, listeners, rings and wake-ups.
const RESERVED: u64 = 32;
const RESERVED_PER_SHARD: u64 = 12;

/// Raises the limit as far as `maxclients` needs and the system allows, and never lowers it.
/// Returns how many of those clients fit.
pub fn fit_file_limit(maxclients: usize, shards: usize) -> usize {
    let reserved = RESERVED + RESERVED_PER_SHARD * shards as u64;
    let limit = raise_towards(reserved.saturating_add(maxclients as u64));
    limit.saturating_sub(reserved).min(maxclients as u64) as usize
}

/// Returns the limit that is in force afterwards.
fn raise_towards(wanted: u64) -> u64 {
    const CUSTOMARY_LIMIT: u64 = 1024;
    let Ok((soft, hard)) = Resource::NOFILE.get() else { return CUSTOMARY_LIMIT };
    // Only a privileged process may pass the hard limit.
    let mut higher = [wanted, hard.min(wanted)].into_iter().filter(|&limit| limit > soft);
    higher.find(|&limit| Resource::NOFILE.set(limit, limit.max(hard)).is_ok()).unwrap_or(soft)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn as_many_clients_fit_as_the_limit_leaves_room_for() {
        assert_eq!(fit_file_limit(10, 2), 10);
        let most = fit_file_limit(usize::MAX, 2) as u64;
        let (soft, hard) = Resource::NOFILE.get().unwrap();
        assert_eq!((most + 56, soft), (hard, hard));
    }
}
