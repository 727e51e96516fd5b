//! Who is let in, and who must leave when users change.

use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed, Ordering::SeqCst};

use super::{Client, Peer, Server};
use crate::acl::{DEFAULT_USER, Log, User, Users, Version};
use crate::base::clock::Timestamp;
use crate::base::ids::{ClientId, UserId};
use crate::base::lock::lock;
use crate::config::Settings;

const HTTP_WARNING_MILLIS: u64 = 60_000;

const PROTECTED_MODE: &str = "DENIED Redis is running in protected mode because protected mode is \
    enabled and no password is set for the default user. In this mode connections are only \
    accepted from the loopback interface. If you want to connect from external computers to Redis \
    you may adopt one of the following solutions: 1) Just disable protected mode sending the \
    command 'CONFIG SET protected-mode no' from the loopback interface by connecting to Redis from \
    the same host the server is running, however MAKE SURE Redis is not publicly accessible from \
    internet if you do so. Use CONFIG REWRITE to make this change permanent. 2) Alternatively you \
    can just disable the protected mode by editing the Redis configuration file, and setting the \
    protected mode option to 'no', and then restarting the server. 3) If you started the server \
    manually just for testing, restart it with the '--protected-mode no' option. 4) Set up an \
    authentication password for the default user. NOTE: You only need to do one of the above \
    things in order for the server to start accepting connections from the outside.";

pub struct Access {
    pub users: Users,
    pub log: Log,
    saving: Mutex<()>,
    warned_of_http: AtomicI64,
}

impl Access {
    pub(super) fn new(settings: &Settings) -> Self {
        let users = Users::new(&settings.requirepass);
        Self { users, log: Log::default(), saving: Mutex::default(), warned_of_http: 0.into() }
    }

    /// The error that protected mode has for a new connection, if it has one.
    pub fn objection_to(&self, peer: &Peer, settings: &Settings) -> Option<&'static str> {
        let is_exposed = settings.protected_mode && !peer.is_local();
        (is_exposed && self.users.default_user().takes_any_password()).then_some(PROTECTED_MODE)
    }

    pub fn set_requirepass(&self, password: &str) {
        let Ok(()) = self.users.change(DEFAULT_USER, |user| {
            let mut user = user.unwrap_or_else(|| User::initial(password));
            user.require(password);
            Ok::<_, std::convert::Infallible>(user)
        });
    }

    /// One save at a time, so that an older list of users never replaces a newer one.
    pub fn while_saving<R>(&self, save: impl FnOnce() -> R) -> R {
        let _turn = lock(&self.saving);
        save()
    }

    /// Once a minute at most, so that a web page cannot fill the log.
    pub fn warn_of_http(&self, peer: &Peer, now: Timestamp) {
        let if_due = |last: i64| (now.0.abs_diff(last) >= HTTP_WARNING_MILLIS).then_some(now.0);
        if self.warned_of_http.fetch_update(Relaxed, Relaxed, if_due).is_ok() {
            tracing::warn!(
                "closing {}: it sent an HTTP request, which may be an attack through a browser",
                peer.address
            );
        }
    }
}

impl Server {
    /// Whether no core is still running a command that it let pass by older rules than these.
    pub fn all_cores_know(&self, version: Version) -> bool {
        self.cores().iter().all(|core| core.known_users.load(SeqCst) >= version.0)
    }

    /// Disconnects the clients of users that are gone. `asker` sees to itself, after its reply.
    pub fn dismiss_deleted(&self, asker: ClientId) {
        for client in self.clients.all() {
            if client.id != asker && self.access.users.get(user_of(&client)).is_none() {
                self.kill(&client);
            }
        }
    }

    /// Disconnects those of the user's clients that listen to a channel that it has lost.
    pub fn dismiss_subscribers(&self, user: &User, asker: ClientId) {
        let lost = self.subscriptions.subscribers_where(|topic, name| {
            !user.allows_channel(name, topic == super::Topic::Pattern)
        });
        for client in lost.iter().filter(|client| client.id != asker && user_of(client) == user.id)
        {
            self.kill(client);
        }
    }
}

fn user_of(client: &Client) -> UserId {
    client.status().user_id
}
