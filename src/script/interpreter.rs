//! One sandboxed Lua state: making it, running code in it, and keeping its memory low.

use mlua::{Lua, LuaOptions, StdLib};

use super::machine::{Ending, Frame, Machine, Slot, Stack, Type};
use super::run::{Run, Workspace};
use super::{Activity, Arguments, Failure, Host, Kind, Result, api, libraries, sandbox};
use crate::base::c_text::until_nul;

/// A run that leaves the state this much larger is followed by a full collection.
const GARBAGE_BYTES: usize = 16 << 20;
/// How many calls up from an error to look for a line of Lua.
const ERROR_LEVELS: i32 = 8;

pub struct Interpreter {
    machine: Machine,
    workspace: Workspace,
    /// What the last full collection left.
    live_bytes: usize,
}

/// Whom code runs for.
pub struct Job<'a> {
    pub host: &'a mut dyn Host,
    pub activity: &'a Activity,
}

/// An error that no script caught.
pub struct Fault {
    pub text: Vec<u8>,
    /// `source:line`, or nothing.
    place: Vec<u8>,
}

impl Interpreter {
    /// The one in `place`, which is made if there is none yet.
    #[inline]
    pub fn started<'a>(
        place: &'a mut Option<Self>,
        job: &mut Job,
        kind: Kind,
    ) -> Result<&'a mut Self> {
        match place {
            Some(interpreter) => Ok(interpreter),
            empty => Ok(empty.insert(Self::new(job, kind)?)),
        }
    }

    fn new(job: &mut Job, kind: Kind) -> Result<Self> {
        let start = || {
            let lua =
                Lua::new_with(StdLib::TABLE | StdLib::STRING | StdLib::MATH, LuaOptions::new())?;
            libraries::install(&lua)?;
            Machine::new(lua, record_error)
        };
        let machine =
            start().map_err(|error| Failure(format!("ERR cannot start Lua: {error}").into()))?;
        let workspace = Workspace { random: fastrand::u64(..), ..Workspace::default() };
        let mut interpreter = Self { machine, workspace, live_bytes: 0 };
        interpreter.run(job, None, |frame| {
            api::install(frame.stack, kind);
            sandbox::install(frame);
            frame.stack.collect_garbage();
        })?;
        Ok(interpreter)
    }

    /// Runs `body`, which must keep the rules of `machine`. With `registrations` it is a library's
    /// own code, whose time is limited.
    pub fn run(
        &mut self,
        job: &mut Job,
        registrations: Option<&mut api::Registrations>,
        mut body: impl FnMut(&mut Frame),
    ) -> std::result::Result<(), Fault> {
        let mut run = Run::new(job.host, job.activity, &mut self.workspace);
        run.loading =
            registrations.map(|found| (found, std::time::Instant::now() + api::LOAD_TIME));
        let ending = self.machine.enter(&mut run, &mut body);
        let text = match (run.stop, ending) {
            (Some(reason), _) => Some(reason.into()),
            (None, Ending::Returned) => None,
            (None, Ending::Threw) => Some(std::mem::take(&mut run.error)),
            (None, Ending::Overflowed) => Some("ERR stack overflow".into()),
            (None, Ending::OutOfMemory) => {
                Some("ERR not enough memory: the script reached 'script-memory-limit'".into())
            }
        };
        let fault = text.map(|text| Fault { text, place: std::mem::take(&mut run.error_place) });
        let allowed = self.live_bytes + GARBAGE_BYTES.min(run.memory_limit / 4);
        if run.has_tuned_collector {
            self.machine.enter(&mut run, &mut |frame| frame.stack.reset_collector());
        }
        if ending == Ending::OutOfMemory || run.has_run_out || self.machine.used_bytes() > allowed {
            // The collector itself needs a little memory.
            run.memory_limit = 0;
            self.machine.enter(&mut run, &mut |frame| {
                sandbox::reset(frame.stack);
                frame.stack.collect_garbage();
            });
            self.live_bytes = self.machine.used_bytes();
        }
        self.workspace.tidy();
        fault.map_or(Ok(()), Err)
    }

    /// Compiles `source` into `slot`. The text of a syntax error follows `context`.
    pub fn compile(
        &mut self,
        job: &mut Job,
        source: &[u8],
        name: &str,
        slot: Slot,
        context: &str,
    ) -> Result<()> {
        let mut refusal = None;
        self.run(job, None, |frame| {
            if frame.compile(source, name.as_bytes()) {
                frame.stack.store(slot);
            } else {
                refusal =
                    frame.stack.bytes(-1).map(|message| Failure::quoting(context, message, ""));
            }
        })?;
        refusal.map_or(Ok(()), Err)
    }

    pub fn clear(&mut self, slot: Slot) {
        self.machine.clear(slot);
    }

    pub fn used_bytes(&mut self) -> usize {
        self.machine.used_bytes()
    }

    pub fn live_bytes(&self) -> usize {
        self.live_bytes
    }
}

impl Fault {
    /// The reply for an error within the script or function of this name.
    pub fn within(self, name: &[u8]) -> Failure {
        if self.place.is_empty() {
            return self.into();
        }
        Failure([&self.text[..], b" script: ", name, b", on ", &self.place, b"."].concat())
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self(fault.text)
    }
}

impl Arguments<'_> {
    /// Pushes a table of the keys and one of the other arguments.
    pub(super) fn push(self, stack: Stack) {
        let keys_end = 3 + self.key_count;
        for indexes in [3..keys_end, keys_end..self.request.len()] {
            stack.push_table(indexes.len(), 0);
            for (position, index) in indexes.enumerate() {
                stack.push_bytes(self.request.get(index).unwrap_or_default());
                stack.set_item(-2, position as i32 + 1);
            }
        }
    }
}

fn record_error(frame: &mut Frame) -> i32 {
    let stack = frame.stack;
    let (code, message) = match stack.type_of(1) {
        Type::Table => {
            stack.get_field(1, "err");
            stack.bytes(-1).map_or(("ERR ", &b"unknown error"[..]), |text| ("", text))
        }
        _ => ("ERR ", sandbox::error_text(frame, 1)),
    };
    let mut places = (1..=ERROR_LEVELS).filter_map(|level| stack.place(level));
    // The bundled libraries throw from a Lua shim of that name.
    let place = places.find(|(source, _)| source != b"=library");
    let run = frame.run();
    run.error = [code.as_bytes(), until_nul(message)].concat();
    if let Some((source, line)) = place {
        run.error_place = [source, b":", itoa::Buffer::new().format(line).as_bytes()].concat();
    }
    1
}
