//! What lasts for one script's run, and how a long one is watched.
//!
//! Work is counted in steps, each about one Lua instruction. The hook counts instructions, and
//! native functions count what they do themselves. Every so many steps the run checks whether it
//! must stop. From then on the hook comes far more often, because one instruction on large data can
//! be slow. Once stopped it stays so: every check throws, and no `pcall` keeps the error.

use std::time::{Duration, Instant};

use super::api::Registrations;
use super::machine::Frame;
use super::{Activity, Host};
use crate::resp::{OwnedRequest, Protocol, Reply};

pub const STEPS_BETWEEN_CHECKS: usize = 100_000;
/// The instructions between a watched run's hooks double while they take less than `SLOW`.
const FEWEST_INSTRUCTIONS: usize = 8;
const MOST_INSTRUCTIONS: usize = 1024;
const SLOW: Duration = Duration::from_millis(1);
/// Buffers that have held more are freed after the run.
const KEPT_BUFFER_BYTES: usize = 64 * 1024;

pub struct Run<'a> {
    pub host: &'a mut dyn Host,
    pub activity: &'a Activity,
    pub workspace: &'a mut Workspace,
    pub memory_limit: usize,
    /// The protocol in which the script sees its commands' replies.
    pub protocol: Protocol,
    /// There while a library's own code runs, which must end by the deadline.
    pub loading: Option<(&'a mut Registrations, Instant)>,
    /// The error reply of a run that must end.
    pub stop: Option<&'static str>,
    /// The error that the script did not catch.
    pub error: Vec<u8>,
    /// Where that was thrown, as `source:line`.
    pub error_place: Vec<u8>,
    pub has_run_out: bool,
    pub has_tuned_collector: bool,
    /// When it was last checked, and how many instructions may pass until the next hook.
    pub watch: Option<(Instant, usize)>,
    steps: usize,
}

/// What an interpreter keeps outside Lua from one run to the next.
#[derive(Default)]
pub struct Workspace {
    pub request: OwnedRequest,
    pub reply: Reply,
    /// Strings under construction, the innermost last.
    pub text: Vec<u8>,
    /// The state of `math.random`.
    pub random: u64,
}

impl<'a> Run<'a> {
    pub fn new(
        host: &'a mut dyn Host,
        activity: &'a Activity,
        workspace: &'a mut Workspace,
    ) -> Self {
        Self {
            memory_limit: host.memory_limit(),
            host,
            activity,
            workspace,
            protocol: Protocol::Resp2,
            loading: None,
            stop: None,
            error: Vec::new(),
            error_place: Vec::new(),
            has_run_out: false,
            has_tuned_collector: false,
            watch: None,
            steps: 0,
        }
    }

    /// Counts work, and tells whether the script may go on.
    #[inline]
    pub fn spend(&mut self, steps: usize) -> bool {
        self.steps = self.steps.saturating_add(steps);
        if self.steps >= STEPS_BETWEEN_CHECKS {
            self.check();
        }
        self.stop.is_none()
    }

    #[cold]
    pub fn check(&mut self) {
        let now = Instant::now();
        let instructions = match self.watch {
            Some((checked, last)) if now - checked < SLOW => MOST_INSTRUCTIONS.min(last * 2),
            _ => FEWEST_INSTRUCTIONS,
        };
        (self.steps, self.watch) = (0, Some((now, instructions)));
        if self.stop.is_some() {
            return;
        }
        if !self.host.attend(self.activity) {
            self.stop = Some("ERR Script ended because the server is shutting down.");
        } else if self.activity.is_killed() {
            self.stop = Some("ERR Script killed by user with SCRIPT KILL...");
        } else if self.loading.as_ref().is_some_and(|(_, deadline)| now > *deadline) {
            self.stop = Some("ERR FUNCTION LOAD timeout");
        }
    }
}

impl Workspace {
    pub fn tidy(&mut self) {
        self.text.clear();
        self.text.shrink_to(KEPT_BUFFER_BYTES);
        self.reply.truncate(0);
        self.reply.bytes_mut().shrink_to(KEPT_BUFFER_BYTES);
        if self.request.capacity() > KEPT_BUFFER_BYTES {
            self.request = OwnedRequest::default();
        }
    }
}

impl Frame<'_> {
    /// Counts work, and throws if the script must stop.
    #[inline]
    pub fn spend(&mut self, steps: usize) {
        self.run().spend(steps);
        if let Some((_, instructions)) = self.run().watch {
            self.stack.hook_every(instructions);
            self.throw_if_stopped();
        }
    }

    #[inline]
    pub fn throw_if_stopped(&mut self) {
        if let Some(reason) = self.run().stop {
            self.stack.fail_with_reply(reason);
        }
    }

    /// Throws unless a buffer outside Lua may hold this much.
    #[inline]
    pub fn expect_room(&mut self, bytes: usize) {
        if bytes > self.run().memory_limit {
            self.run_out();
        }
    }

    #[cold]
    fn run_out(&mut self) {
        self.run().has_run_out = true;
        self.stack.fail(&[b"not enough memory"]);
    }

    /// Where the next string under construction starts.
    pub fn text_end(&mut self) -> usize {
        self.run().workspace.text.len()
    }

    pub fn append_text(&mut self, bytes: &[u8]) {
        let len = self.text_end() + bytes.len();
        self.expect_room(len);
        if self.run().workspace.text.try_reserve(bytes.len()).is_err() {
            self.run_out();
        }
        self.run().workspace.text.extend_from_slice(bytes);
        self.spend(1 + bytes.len() / 16);
    }

    /// Moves the string under construction since `start` to the stack.
    pub fn push_text(&mut self, start: usize) {
        let stack = self.stack;
        let text = &mut self.run().workspace.text;
        stack.push_bytes(&text[start..]);
        text.truncate(start);
    }

    /// Calls script code, and drops the strings that errors within it have left unfinished.
    pub fn keeping_text<T>(&mut self, call: impl FnOnce(&mut Self) -> T) -> T {
        let end = self.text_end();
        let result = call(self);
        self.run().workspace.text.truncate(end);
        result
    }
}
