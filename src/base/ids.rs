//! Numbers that name a database, a client and a user.

use std::os::fd::RawFd;

use super::shard_set::ShardId;

/// An index below the `databases` setting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DatabaseId(pub u16);

impl DatabaseId {
    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// What CLIENT ID answers. None is used twice, and the first is 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub u64);

/// None is used twice, so the clients of a deleted user gain nothing from a new one of its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct UserId(pub u64);

impl UserId {
    /// It may do nothing.
    pub const NOBODY: Self = Self(0);
    /// The server itself, as it replays its files. No rule binds it.
    pub const SERVER: Self = Self(1);
    pub const DEFAULT: Self = Self(2);
}

/// All that is needed to reach a client from any core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caller {
    pub id: ClientId,
    /// The core that serves its connection.
    pub home: ShardId,
    /// Its socket, which is also its connection's index at home. A later client may get the same.
    pub descriptor: RawFd,
    /// Whose rules bind its commands.
    pub user: UserId,
    pub standing: Standing,
    /// Its replies may never be sent, so no limit on its output applies while they are written.
    pub is_muted: bool,
}

impl Caller {
    /// The server itself, on one of its cores.
    pub fn server(home: ShardId) -> Self {
        let (id, user) = (ClientId(0), UserId::SERVER);
        Self { id, home, descriptor: -1, user, standing: Standing::default(), is_muted: true }
    }
}

/// What a cluster node needs to know of a client to route its commands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Standing {
    pub is_tls: bool,
    /// It has said READONLY.
    pub reads_replicas: bool,
    /// It has just said ASKING.
    pub is_asking: bool,
}
