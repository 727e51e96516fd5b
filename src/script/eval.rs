//! Running and loading the scripts of EVAL and EVALSHA.

use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ahash::AHashMap;

use super::cache::Script;
use super::interpreter::{Interpreter, Job};
use super::{Arguments, Digest, Failure, Host, Kind, Result, Scripts, api, sandbox, shebang};
use crate::base::limits::MAX_SCRIPT_BYTES;

#[derive(Clone, Copy)]
pub enum Source<'a> {
    Text(&'a [u8]),
    Cached(Digest),
}

/// An interpreter, made when first needed, and the cached scripts that it has compiled.
#[derive(Default)]
pub struct EvalEngine {
    interpreter: Option<Interpreter>,
    compiled: AHashMap<Digest, Arc<Script>>,
    cache_version: u64,
}

impl Failure {
    pub fn no_script() -> Self {
        "NOSCRIPT No matching script. Please use EVAL.".into()
    }
}

impl Scripts {
    /// Runs a script, and writes its result to the host's reply.
    pub fn eval(&self, host: &mut dyn Host, source: Source, arguments: Arguments) -> Result<()> {
        self.at_station(host, Kind::Eval, |engines, job| {
            let (interpreter, script) = engines.eval.prepare(self, job, source)?;
            job.host.admit(script.flags)?;
            let result = interpreter.run(job, None, |frame| {
                sandbox::set_arguments(frame.stack, |stack| arguments.push(stack));
                frame.spend(arguments.request.bytes.len());
                frame.stack.load(script.slot);
                frame.call(0, 1);
                api::write_result(frame);
            });
            result.map_err(|fault| fault.within(&script.digest.0))
        })
    }

    pub fn load_script(&self, host: &mut dyn Host, text: &[u8]) -> Result<Digest> {
        self.at_station(host, Kind::Eval, |engines, job| {
            let (_, script) = engines.eval.prepare(self, job, Source::Text(text))?;
            script.is_loaded.store(true, Relaxed);
            Ok(script.digest)
        })
    }

    /// `None` for a script that declares no flags, is not cached, or has a faulty first line.
    pub fn flags_of(&self, source: Source) -> Option<super::Flags> {
        match source {
            Source::Text(text) => shebang::script_flags(text).ok()?,
            Source::Cached(digest) => self.cache.get(&digest)?.flags,
        }
    }

    pub fn has_script(&self, digest: &Digest) -> bool {
        self.cache.get(digest).is_some()
    }

    /// Other stations than the host's let go of their interpreters when next used.
    pub fn flush_scripts(&self, host: &mut dyn Host) -> Result<()> {
        self.at_station(host, Kind::Eval, |engines, _| {
            self.cache.clear();
            engines.eval = EvalEngine::default();
            Ok(())
        })
    }
}

impl EvalEngine {
    pub fn used_bytes(&mut self) -> usize {
        self.interpreter.as_mut().map_or(0, Interpreter::used_bytes)
    }

    /// Finds the script, caching and compiling it if need be.
    #[inline]
    fn prepare(
        &mut self,
        scripts: &Scripts,
        job: &mut Job,
        source: Source,
    ) -> Result<(&mut Interpreter, &Script)> {
        self.drop_stale(scripts, job.host.memory_limit());
        let interpreter = Interpreter::started(&mut self.interpreter, job, Kind::Eval)?;
        let digest = match source {
            Source::Text(text) => Digest::of(text),
            Source::Cached(digest) => digest,
        };
        let script = match self.compiled.entry(digest) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                entry.insert(compile(interpreter, scripts, job, digest, source)?)
            }
        };
        scripts.cache.touch(script);
        Ok((interpreter, script))
    }

    /// Forgets the scripts that have left the cache, or all if they crowd the memory limit.
    #[inline]
    fn drop_stale(&mut self, scripts: &Scripts, memory_limit: usize) {
        let Some(interpreter) = &mut self.interpreter else { return };
        let version = scripts.cache.version();
        let has_changed = std::mem::replace(&mut self.cache_version, version) != version;
        if has_changed {
            let removed = self.compiled.extract_if(|_, script| script.is_removed());
            removed.for_each(|(_, script)| interpreter.clear(script.slot));
        }
        if has_changed && self.compiled.is_empty() || interpreter.live_bytes() > memory_limit / 2 {
            *self = Self { cache_version: version, ..Self::default() };
        }
    }
}

#[cold]
fn compile(
    interpreter: &mut Interpreter,
    scripts: &Scripts,
    job: &mut Job,
    digest: Digest,
    source: Source,
) -> Result<Arc<Script>> {
    let (script, is_new) = match (scripts.cache.get(&digest), source) {
        (Some(script), _) => (script, false),
        (None, Source::Cached(_)) => return Err(Failure::no_script()),
        (None, Source::Text(text)) if text.len() > MAX_SCRIPT_BYTES => {
            return Err(Failure(
                format!("ERR a script may have at most {MAX_SCRIPT_BYTES} bytes").into(),
            ));
        }
        (None, Source::Text(text)) => (
            Arc::new(Script::new(digest, text, shebang::script_flags(text)?, scripts.new_slot())),
            true,
        ),
    };
    let context = "ERR Error compiling script (new function): ";
    interpreter.compile(
        job,
        shebang::code(&script.source),
        "@user_script",
        script.slot,
        context,
    )?;
    if is_new {
        scripts.cache.insert(&script);
    }
    Ok(script)
}
