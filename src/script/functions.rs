//! Loading function libraries and calling their functions. The host of a change holds every
//! latch, so changes come one at a time.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use ahash::AHashMap;

use super::api::{self, Registrations};
use super::catalog::{self, Catalog, Function, Library};
use super::interpreter::{Interpreter, Job};
use super::machine::Slot;
use super::{Arguments, Failure, Host, Kind, RestorePolicy, Result, Scripts, sandbox, shebang};
use crate::base::limits::MAX_LIBRARIES_BYTES;
use crate::persist::rdb::{LibraryError, Payload};

/// An interpreter, made when first needed, and the libraries that it has run.
#[derive(Default)]
pub struct FunctionEngine {
    interpreter: Option<Interpreter>,
    /// By their slots' numbers.
    loaded: AHashMap<u64, Arc<Library>>,
    catalog: Arc<Catalog>,
    catalog_version: u64,
}

impl Failure {
    pub fn no_function() -> Self {
        "ERR Function not found".into()
    }
}

impl Scripts {
    /// Runs a function, and writes its result to the host's reply.
    pub fn call_function(
        &self,
        host: &mut dyn Host,
        name: &[u8],
        arguments: Arguments,
    ) -> Result<()> {
        self.at_station(host, Kind::Function, |engines, job| {
            let engine = &mut engines.functions;
            engine.follow(self);
            let (library, function) =
                engine.catalog.function(name).ok_or_else(Failure::no_function)?;
            job.host.admit(Some(function.flags))?;
            let interpreter = Interpreter::started(&mut engine.interpreter, job, Kind::Function)?;
            if let Entry::Vacant(entry) = engine.loaded.entry(library.slot.0) {
                run_library(interpreter, job, &library.source, library.slot)?;
                entry.insert(library.clone());
            }
            let result = interpreter.run(job, None, |frame| {
                frame.stack.load(library.slot);
                frame.stack.push_bytes(&function.name);
                frame.stack.get(1);
                arguments.push(frame.stack);
                frame.spend(arguments.request.bytes.len());
                frame.call(2, 1);
                api::write_result(frame);
            });
            result.map_err(|fault| fault.within(&function.name))
        })
    }

    /// Returns the library's name.
    pub fn load_library(
        &self,
        host: &mut dyn Host,
        source: &[u8],
        may_replace: bool,
    ) -> Result<Arc<[u8]>> {
        self.change_library(host, |engine, job| {
            let library = engine.load(self, job, &self.catalog(), source, may_replace)?;
            engine.edit(self, |catalog| catalog.put(library.clone()))?;
            Ok(library.name.clone())
        })
    }

    pub fn restore_libraries(
        &self,
        host: &mut dyn Host,
        payload: &[u8],
        policy: RestorePolicy,
    ) -> Result<()> {
        let payload =
            Payload::verify(payload).ok_or("ERR DUMP payload version or checksum are wrong")?;
        self.change_catalog(host, |catalog, engine, job| {
            let mut restored = Catalog::default();
            for source in payload.libraries() {
                let source = source.map_err(|error| match error {
                    LibraryError::Damaged => "ERR Failed loading library payload",
                    LibraryError::Early => "ERR Pre-GA function format not supported",
                    LibraryError::NotALibrary => "ERR given type is not a function",
                })?;
                restored.put(engine.load(self, job, &restored, &source, false)?)?;
            }
            catalog.merge(restored, policy)
        })
    }

    pub fn delete_library(&self, host: &mut dyn Host, name: &[u8]) -> Result<()> {
        self.change_library(host, |engine, _| {
            engine.edit(self, |catalog| {
                Ok(Some(catalog.remove(name).ok_or("ERR Library not found")?))
            })
        })
    }

    pub fn flush_libraries(&self, host: &mut dyn Host) -> Result<()> {
        self.change_catalog(host, |catalog, _, _| {
            catalog.merge(Catalog::default(), RestorePolicy::Flush)
        })
    }

    /// For a change to one library, whose time should not depend on how many others there are.
    fn change_library<T>(
        &self,
        host: &mut dyn Host,
        change: impl FnOnce(&mut FunctionEngine, &mut Job) -> Result<T>,
    ) -> Result<T> {
        self.at_station(host, Kind::Function, |engines, job| {
            let engine = &mut engines.functions;
            change(engine, job).inspect_err(|_| engine.catch_up(self))
        })
    }

    /// The change is made to a copy, which replaces the catalog only if all of it succeeds.
    fn change_catalog<T>(
        &self,
        host: &mut dyn Host,
        change: impl FnOnce(&mut Catalog, &mut FunctionEngine, &mut Job) -> Result<T>,
    ) -> Result<T> {
        self.at_station(host, Kind::Function, |engines, job| {
            let mut catalog = Catalog::clone(&self.catalog());
            let result = change(&mut catalog, &mut engines.functions, job);
            if result.is_ok() {
                self.edit_catalog(|current| *current = catalog);
            }
            engines.functions.catch_up(self);
            result
        })
    }
}

impl FunctionEngine {
    pub fn used_bytes(&mut self) -> usize {
        self.interpreter.as_mut().map_or(0, Interpreter::used_bytes)
    }

    #[inline]
    fn follow(&mut self, scripts: &Scripts) {
        if self.catalog_version != scripts.catalog_version() {
            self.catch_up(scripts);
        }
    }

    /// Changes the catalog in place. `edit` gives the library that it has taken out.
    fn edit(
        &mut self,
        scripts: &Scripts,
        edit: impl FnOnce(&mut Catalog) -> Result<Option<Arc<Library>>>,
    ) -> Result<()> {
        let was_current = self.catalog_version == scripts.catalog_version();
        self.catalog = Arc::default();
        let removed = scripts.edit_catalog(edit)?;
        if let (Some(library), Some(interpreter)) = (removed, &mut self.interpreter)
            && self.loaded.remove(&library.slot.0).is_some()
        {
            interpreter.clear(library.slot);
        }
        (self.catalog_version, self.catalog) = (scripts.catalog_version(), scripts.catalog());
        if !was_current || self.loaded.is_empty() {
            self.catch_up(scripts);
        }
        Ok(())
    }

    /// Takes the current catalog, and forgets the libraries that are not in it.
    #[cold]
    fn catch_up(&mut self, scripts: &Scripts) {
        self.catalog_version = scripts.catalog_version();
        self.catalog = scripts.catalog();
        let Some(interpreter) = &mut self.interpreter else { return };
        let is_current = |library: &Arc<Library>| {
            self.catalog.library(&library.name).is_some_and(|current| Arc::ptr_eq(current, library))
        };
        let removed = self.loaded.extract_if(|_, library| !is_current(library));
        removed.for_each(|(_, library)| interpreter.clear(library.slot));
        if self.loaded.is_empty() {
            self.interpreter = None;
        }
    }

    fn load(
        &mut self,
        scripts: &Scripts,
        job: &mut Job,
        catalog: &Catalog,
        source: &[u8],
        may_replace: bool,
    ) -> Result<Arc<Library>> {
        let name: Arc<[u8]> = shebang::library_name(source)?.into();
        if catalog.library(&name).is_some() && !may_replace {
            return Err(Failure::quoting("ERR Library '", &name, "' already exists"));
        }
        if source.len() > MAX_LIBRARIES_BYTES {
            return Err(catalog::FULL.into());
        }
        let slot = scripts.new_slot();
        let interpreter = Interpreter::started(&mut self.interpreter, job, Kind::Function)?;
        let functions = run_library(interpreter, job, source, slot)?;
        let library = Arc::new(Library { name, source: source.into(), functions, slot });
        self.loaded.insert(slot.0, library.clone());
        if library.functions.is_empty() {
            return Err("ERR No functions registered".into());
        }
        Ok(library)
    }
}

/// Runs a library's own code, and leaves the table of its callbacks in `slot`.
#[cold]
fn run_library(
    interpreter: &mut Interpreter,
    job: &mut Job,
    source: &[u8],
    slot: Slot,
) -> Result<Vec<Function>> {
    interpreter.compile(
        job,
        shebang::code(source),
        "@user_function",
        slot,
        "ERR Error compiling function: ",
    )?;
    let mut registrations = Registrations::new(slot);
    let result = interpreter.run(job, Some(&mut registrations), |frame| {
        frame.run().check();
        frame.throw_if_stopped();
        frame.stack.load(slot);
        frame.stack.push_table(0, 0);
        frame.stack.store(slot);
        sandbox::call_as_library(frame);
    });
    if let Err(fault) = result {
        interpreter.clear(slot);
        return Err(Failure::quoting("ERR Error registering functions: ", &fault.text, ""));
    }
    Ok(registrations.into_functions())
}
