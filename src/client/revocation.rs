//! A core's part in a change of users, so that no command runs on a right that has been taken away
//! once the command that took it has been answered.
//!
//! A request is checked when it is planned. Its part of a batch remembers the version of the users
//! that it met, and is checked again if there is a newer one when its latches have been taken. The
//! reply to the change waits until every core has begun a pass that knows of it, which ends all that
//! was running by the old rules.

use std::sync::atomic::Ordering::SeqCst;

use super::batch::{Call, Part, Requests};
use super::worker::Worker;
use crate::acl::Scene;
use crate::command::{Context, Denial};

impl Worker {
    /// A pass within a script does not count, since the script goes on by the old rules.
    #[inline]
    pub(super) fn follow_user_changes(&self) {
        let version = self.server.access.users.version();
        let known = &self.server.core(self.home).known_users;
        if known.load(SeqCst) < version.0 && !self.is_in_script {
            known.store(version.0, SeqCst);
            if self.server.all_cores_know(version) {
                self.server.wake_all();
            }
        }
    }
}

impl Part {
    /// Refuses the calls at its start that its user may no longer make. Gives the end of the calls
    /// that may run after those. The rest is sent again, and comes here again.
    #[cold]
    pub(super) fn check_again(
        &mut self,
        cx: &mut Context,
        requests: &Requests,
        calls: &mut [Call],
        reply_ends: &mut [usize],
    ) -> usize {
        let Some(user) = cx.restricted_user() else { return self.calls.end };
        for (index, call) in calls.iter_mut().enumerate().take(self.calls.end).skip(self.done) {
            let Some(denial) = Denial::of(&user, call.command, requests.of(call)) else { continue };
            if index > self.done {
                return index;
            }
            cx.keyspace.select(call.database);
            denial.record(cx, Scene::TopLevel, call.command.name);
            call.refuse(&denial.error(), cx.reply, cx.server, cx.keyspace.home());
            reply_ends[index] = cx.reply.len();
            self.done += 1;
        }
        self.calls.end
    }
}
