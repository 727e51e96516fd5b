//! The function libraries' sources and what they register.

use std::collections::BTreeMap;
use std::sync::Arc;

use ahash::AHashMap;
use smallvec::SmallVec;

use super::machine::Slot;
use super::{Failure, Flags, Result};
use crate::base::limits::{MAX_FUNCTIONS, MAX_LIBRARIES_BYTES};

pub const FULL: &str = "ERR the function libraries would exceed their limit of size or number";

#[derive(Clone, Default)]
pub struct Catalog {
    libraries: BTreeMap<Arc<[u8]>, Arc<Library>>,
    /// By name in lower case: a library, and an index among its functions.
    functions: AHashMap<Arc<[u8]>, (Arc<Library>, usize)>,
    bytes: usize,
}

pub struct Library {
    pub name: Arc<[u8]>,
    pub source: Box<[u8]>,
    pub functions: Vec<Function>,
    /// Where each interpreter keeps its callbacks, in a table by their names.
    pub(super) slot: Slot,
}

pub struct Function {
    pub name: Box<[u8]>,
    pub description: Option<Box<[u8]>>,
    pub flags: Flags,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RestorePolicy {
    Append,
    Replace,
    Flush,
}

impl Catalog {
    /// In the order of their names.
    pub fn libraries(&self) -> impl ExactSizeIterator<Item = &Arc<Library>> + Clone {
        self.libraries.values()
    }

    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Finds a function by its name in any case.
    #[inline]
    pub fn function(&self, name: &[u8]) -> Option<(&Arc<Library>, &Function)> {
        let lowered: SmallVec<[u8; 64]> = name.iter().map(u8::to_ascii_lowercase).collect();
        let (library, index) = self.functions.get(&lowered[..])?;
        Some((library, &library.functions[*index]))
    }

    pub(super) fn library(&self, name: &[u8]) -> Option<&Arc<Library>> {
        self.libraries.get(name)
    }

    /// Gives back the library of the same name that it replaces. A failure changes nothing.
    pub(super) fn put(&mut self, library: Arc<Library>) -> Result<Option<Arc<Library>>> {
        let replaced = self.remove(&library.name);
        if let Err(failure) = self.check_room(&library) {
            replaced.into_iter().for_each(|replaced| self.insert(replaced));
            return Err(failure);
        }
        self.insert(library);
        Ok(replaced)
    }

    pub(super) fn remove(&mut self, name: &[u8]) -> Option<Arc<Library>> {
        let library = self.libraries.remove(name)?;
        for function in &library.functions {
            self.functions.remove(&function.name.to_ascii_lowercase()[..]);
        }
        self.bytes -= library.bytes();
        Some(library)
    }

    /// A failure leaves it half changed.
    pub(super) fn merge(&mut self, other: Self, policy: RestorePolicy) -> Result<()> {
        if policy == RestorePolicy::Flush {
            *self = other;
            return Ok(());
        }
        for name in other.libraries.keys() {
            if self.remove(name).is_some() && policy == RestorePolicy::Append {
                return Err(Failure::quoting("ERR Library ", name, " already exists"));
            }
        }
        other.libraries.into_values().try_for_each(|library| self.put(library).map(drop))
    }

    fn check_room(&self, library: &Library) -> Result<()> {
        let mut names = library.functions.iter().map(|function| &function.name);
        if let Some(name) = names.find(|name| self.function(name).is_some()) {
            return Err(Failure::quoting("ERR Function ", name, " already exists"));
        }
        let fits = self.bytes + library.bytes() <= MAX_LIBRARIES_BYTES
            && self.functions.len() + library.functions.len() <= MAX_FUNCTIONS;
        if fits { Ok(()) } else { Err(FULL.into()) }
    }

    fn insert(&mut self, library: Arc<Library>) {
        for (index, function) in library.functions.iter().enumerate() {
            let lowered = function.name.to_ascii_lowercase().into();
            self.functions.insert(lowered, (library.clone(), index));
        }
        self.bytes += library.bytes();
        self.libraries.insert(library.name.clone(), library);
    }
}

impl Library {
    fn bytes(&self) -> usize {
        self.source.len() + self.functions.iter().map(Function::bytes).sum::<usize>()
    }
}

impl Function {
    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>()
            + 2 * self.name.len()
            + self.description.as_ref().map_or(0, |text| text.len())
    }
}
