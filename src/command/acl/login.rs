//! Who a connection acts as, and its copy of what that user may do.

use std::sync::Arc;

use crate::acl::{User, Version};
use crate::base::ids::UserId;
use crate::command::{Context, Session};
use crate::server::{Server, Topic};

#[derive(Clone)]
pub struct Login {
    pub user: UserId,
    /// It has given a password, or came when the default user needed none.
    is_authenticated: bool,
    /// The version of the users that the two fields below follow.
    pub version: Version,
    /// It must authenticate before anything else.
    pub is_locked: bool,
    /// Its user, unless that may do everything.
    pub restricted: Option<Arc<User>>,
}

impl Default for Login {
    fn default() -> Self {
        Self {
            user: UserId::DEFAULT,
            is_authenticated: false,
            version: Version::default(),
            is_locked: true,
            restricted: None,
        }
    }
}

impl Login {
    /// Whether its commands need no check.
    #[inline]
    pub fn is_free(&self) -> bool {
        !self.is_locked & self.restricted.is_none()
    }
}

impl Session {
    /// What a new connection begins as.
    pub fn log_in_by_default(&mut self, server: &Server) {
        let user = server.access.users.default_user();
        self.log_in(&user, user.is_open(), server);
    }

    pub fn log_in(&mut self, user: &User, is_authenticated: bool, server: &Server) {
        self.login = Login { user: user.id, is_authenticated, ..Login::default() };
        let mut status = self.client.status();
        (status.user, status.user_id) = (user.name.clone(), user.id);
        drop(status);
        self.read_user(server, false);
    }

    /// Catches up with the users, if `version` is newer than the one that it has seen.
    #[inline]
    pub fn follow_users(&mut self, version: Version, server: &Server) {
        if self.login.version < version {
            self.read_user(server, true);
        }
    }

    /// Whoever changes a user disconnects the clients that it finds in the registers. One that was
    /// just then logging in or subscribing, and the one that made the change, close here.
    #[cold]
    fn read_user(&mut self, server: &Server, checks_channels: bool) {
        let (users, login) = (&server.access.users, &mut self.login);
        login.version = users.version();
        let Some(user) = users.get(login.user) else {
            (login.is_locked, self.is_closing) = (true, true);
            return;
        };
        login.is_locked = !login.is_authenticated && !user.is_open();
        login.restricted = (!user.is_unrestricted()).then(|| Arc::clone(&user));
        if let Some(subscriptions) = self.subscriptions.as_ref().filter(|_| checks_channels) {
            let mut topics = Topic::ALL.into_iter().zip(&subscriptions.names);
            self.is_closing |= topics.any(|(topic, names)| {
                names.iter().any(|name| !user.allows_channel(name, topic == Topic::Pattern))
            });
        }
    }
}

impl Context<'_> {
    /// Follows a command of a transaction that may have changed the caller's user or its rules.
    pub fn follow_users(&mut self) {
        let server = self.server;
        if let Ok(session) = self.session() {
            session.follow_users(server.access.users.version(), server);
            self.caller.user = session.login.user;
        }
    }
}
