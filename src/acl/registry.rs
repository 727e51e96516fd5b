//! All users, in one register for all cores.
//!
//! Each change gives the register a new version before it returns. Connections and threads keep
//! what they have read with its version, so only a change makes them take the lock again.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use ahash::HashMap;

use super::password::PasswordHash;
use super::user::{DEFAULT_USER, User};
use crate::base::ids::UserId;
use crate::base::lock::lock;

pub struct Users {
    register: Mutex<Register>,
    version: AtomicU64,
}

/// Later ones are greater, and no two changes in one process share one, even on different servers.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(pub u64);

#[derive(Default)]
struct Register {
    by_name: BTreeMap<Box<str>, Arc<User>>,
    by_id: HashMap<UserId, Arc<User>>,
    last_id: u64,
}

/// Nothing has changed, so there is only the default user, who may do everything.
const FIRST_VERSION: Version = Version(1);

static NEXT_VERSION: AtomicU64 = AtomicU64::new(FIRST_VERSION.0 + 1);

type Copies = HashMap<UserId, Option<Rc<User>>>;

thread_local! {
    static COPIES: RefCell<(Version, Copies)> = RefCell::default();
}

impl Users {
    pub fn new(requirepass: &str) -> Self {
        let mut register = Register { last_id: UserId::DEFAULT.0, ..Register::default() };
        register.put(User::initial(requirepass));
        Self { register: Mutex::new(register), version: FIRST_VERSION.0.into() }
    }

    #[inline]
    pub fn version(&self) -> Version {
        Version(self.version.load(SeqCst))
    }

    pub fn get(&self, id: UserId) -> Option<Arc<User>> {
        lock(&self.register).by_id.get(&id).cloned()
    }

    pub fn named(&self, name: &[u8]) -> Option<Arc<User>> {
        lock(&self.register).by_name.get(str::from_utf8(name).ok()?).cloned()
    }

    pub fn default_user(&self) -> Arc<User> {
        self.get(UserId::DEFAULT).expect("the default user, who is never removed")
    }

    /// In the order of their names.
    pub fn all(&self) -> Vec<Arc<User>> {
        lock(&self.register).by_name.values().cloned().collect()
    }

    /// This thread's copy of the user, unless it may do everything. A deleted one may do nothing.
    #[inline]
    pub fn restricted(&self, id: UserId) -> Option<Rc<User>> {
        let version = self.version();
        if version == FIRST_VERSION || id == UserId::SERVER { None } else { self.copy(id, version) }
    }

    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<Arc<User>> {
        // Hashing comes first, so that its time does not tell which names exist.
        let hash = PasswordHash::of(password);
        self.named(name).filter(|user| user.admits(&hash))
    }

    /// Registers what `edit` makes of the user with this name, or of none. If another core changes
    /// that user meanwhile, `edit` runs again, so that nobody waits for it.
    pub fn change<E>(
        &self,
        name: &str,
        edit: impl Fn(Option<User>) -> Result<User, E>,
    ) -> Result<(), E> {
        loop {
            let before = self.named(name.as_bytes());
            let after = edit(before.as_deref().cloned())?;
            let mut register = lock(&self.register);
            if register.by_name.get(name).map(Arc::as_ptr) == before.as_ref().map(Arc::as_ptr) {
                register.put(after);
                self.advance();
                return Ok(());
            }
        }
    }

    /// Says whether there was such a user, other than the default one.
    pub fn remove(&self, name: &[u8]) -> bool {
        let mut register = lock(&self.register);
        let name = str::from_utf8(name).ok().filter(|&name| name != DEFAULT_USER);
        let Some(user) = name.and_then(|name| register.by_name.remove(name)) else { return false };
        register.by_id.remove(&user.id);
        self.advance();
        true
    }

    /// Deletes every user and adds these. `requirepass` counts if the default user is not among them.
    pub fn replace(&self, users: Vec<User>, requirepass: &str) {
        let mut register = lock(&self.register);
        *register = Register { last_id: register.last_id, ..Register::default() };
        register.put(User::initial(requirepass));
        users.into_iter().for_each(|user| register.put(user));
        self.advance();
    }

    pub fn len(&self) -> usize {
        lock(&self.register).by_name.len()
    }

    /// The register is locked.
    fn advance(&self) {
        self.version.store(NEXT_VERSION.fetch_add(1, SeqCst), SeqCst);
    }

    fn copy(&self, id: UserId, version: Version) -> Option<Rc<User>> {
        let read = || match self.get(id) {
            Some(user) => (!user.is_unrestricted()).then(|| Rc::new(User::clone(&user))),
            None => Some(Rc::new(User::new("", false))),
        };
        COPIES.with_borrow_mut(|(seen, copies)| {
            if std::mem::replace(seen, version) != version {
                copies.clear();
            }
            copies.entry(id).or_insert_with(read).clone()
        })
    }
}

impl Register {
    /// It takes the place and the id of any user with its name.
    fn put(&mut self, mut user: User) {
        if let Some(earlier) = self.by_name.get(&user.name) {
            user.id = earlier.id;
        } else if user.id == UserId::NOBODY {
            self.last_id += 1;
            user.id = UserId(self.last_id);
        }
        let user = Arc::new(user);
        self.by_id.insert(user.id, Arc::clone(&user));
        self.by_name.insert(user.name.clone(), user);
    }
}
