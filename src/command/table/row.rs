//! One command's row: all that routing, checks and COMMAND know of it.

use super::flags::{Categories, Flags, KeyFlags};
use super::keys::{Begin, Find, Keys};
use crate::base::shard_set::ShardSet;
use crate::command::{Args, Context, Result};
use crate::config::ScriptKeys;
use crate::keyspace::Keyspace;
use crate::resp::Request;

pub type Handler = fn(&mut Context, Args) -> Result;
/// Calls back with each key's index and flags.
pub type KeyFinder = fn(Request, &mut dyn FnMut(usize, KeyFlags));

#[derive(Clone, Copy)]
pub struct Command {
    /// In lower case. A subcommand's is like `config|get`.
    pub name: &'static str,
    /// The count of words, the name included. If negative, the least count.
    pub arity: isize,
    pub handler: Handler,
    pub flags: Flags,
    pub categories: Categories,
    pub keys: &'static [Keys],
    pub subcommands: &'static [Command],
    /// COMMAND's hints for cluster clients, between spaces.
    pub tips: &'static str,
    /// A subcommand's arguments and purpose, for its parent's HELP.
    pub help: Option<(&'static str, &'static str)>,
    /// The index of the command's key, if it always has exactly one.
    pub only_key: Option<u8>,
    /// Its place among all commands and subcommands, which the table gives it.
    pub number: u16,
    /// How many words its name has.
    pub depth: u8,
    /// It may take so long that the clock must be read again after it.
    pub is_slow: bool,
    pub adds_keys: AddsKeys,
    pub in_transaction: InTransaction,
    pub is_script: bool,
    /// Although it has keys, its handler works on the connection.
    pub needs_session: bool,
    /// A subscriber may send it in RESP2.
    pub serves_subscribers: bool,
    is_shardless: bool,
    key_finder: Option<KeyFinder>,
    needs_every_shard: Option<fn(Request) -> bool>,
}

/// What a command does between MULTI and EXEC.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InTransaction {
    IsQueued,
    Runs,
    /// It is MULTI.
    Begins,
    /// It is EXEC.
    Executes,
}

/// How a command bears on `keys-limit`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AddsKeys {
    No,
    /// It may create those of the keys that it writes that are missing.
    IfMissing,
    /// It may create one key that the selected database does not show.
    One,
}

impl Command {
    /// `flags` and `categories` are Redis's names, between spaces. Categories that follow from
    /// the flags, such as `@write` and `@slow`, are added.
    pub const fn new(
        name: &'static str,
        arity: isize,
        handler: Handler,
        flags: &str,
        categories: &str,
    ) -> Self {
        let (flags, own) = (Flags::parse(flags), Categories::parse(categories));
        Self {
            name,
            arity,
            handler,
            flags,
            categories: flags.categories(own),
            keys: &[],
            subcommands: &[],
            tips: "",
            help: None,
            only_key: None,
            number: 0,
            depth: 1 + has_bar(name.as_bytes()) as u8,
            is_slow: !flags.has(Flags::FAST) && !own.has(Categories::parse("@string")),
            adds_keys: if flags.has(Flags::DENY_OOM) { AddsKeys::IfMissing } else { AddsKeys::No },
            in_transaction: InTransaction::IsQueued,
            is_script: false,
            needs_session: false,
            serves_subscribers: false,
            is_shardless: true,
            key_finder: None,
            needs_every_shard: None,
        }
    }

    /// The handler may touch these keys and no others.
    pub const fn keys(mut self, keys: &'static [Keys]) -> Self {
        (self.keys, self.is_shardless) = (keys, false);
        if let [Keys { begin: Begin::Index(index), find: Find::Range { last: 0, .. }, .. }] = keys {
            self.only_key = Some(*index as u8);
        }
        self
    }

    /// For a command whose options can fool its key specifications.
    pub const fn find_keys_with(mut self, finder: KeyFinder) -> Self {
        (self.key_finder, self.only_key) = (Some(finder), None);
        self
    }

    /// For a command whose one key stays in place, but whose options decide what is done to it.
    pub const fn vary_flags_with(mut self, finder: KeyFinder) -> Self {
        self.key_finder = Some(finder);
        self
    }

    /// The handler sees the whole keyspace, and nothing else runs meanwhile.
    pub const fn whole_keyspace(self) -> Self {
        self.whole_keyspace_if(|_| true)
    }

    pub const fn whole_keyspace_if(mut self, condition: fn(Request) -> bool) -> Self {
        (self.needs_every_shard, self.only_key) = (Some(condition), None);
        self.is_shardless = false;
        self
    }

    /// For a string command that may take long; others are told by their lack of `fast`.
    pub const fn slow(mut self) -> Self {
        self.is_slow = true;
        self
    }

    /// Shard channels, which COMMAND describes like keys.
    pub const fn channels(mut self, channels: &'static [Keys]) -> Self {
        self.keys = channels;
        self
    }

    /// It runs a script, whose shards `script-keys` decides.
    pub const fn script(mut self) -> Self {
        (self.is_script, self.is_shardless, self.only_key) = (true, false, None);
        self
    }

    pub const fn with_session(mut self) -> Self {
        self.needs_session = true;
        self
    }

    pub const fn serves_subscribers(mut self) -> Self {
        self.serves_subscribers = true;
        self
    }

    pub const fn in_transaction(mut self, in_transaction: InTransaction) -> Self {
        self.in_transaction = in_transaction;
        self
    }

    pub const fn adds_keys(mut self, adds_keys: AddsKeys) -> Self {
        self.adds_keys = adds_keys;
        self
    }

    pub const fn subcommands(mut self, subcommands: &'static [Command]) -> Self {
        self.subcommands = subcommands;
        self
    }

    pub const fn tips(mut self, tips: &'static str) -> Self {
        self.tips = tips;
        self
    }

    pub const fn help(mut self, arguments: &'static str, purpose: &'static str) -> Self {
        self.help = Some((arguments, purpose));
        self
    }

    #[inline]
    pub fn accepts(&self, words: usize) -> bool {
        words as isize == self.arity || self.arity < 0 && words as isize >= -self.arity
    }

    #[inline]
    pub fn for_each_key<'a>(
        &self,
        request: Request<'a>,
        mut visit: impl FnMut(&'a [u8], KeyFlags),
    ) {
        let mut visit_index = |index, flags| {
            if let Some(key) = request.get(index) {
                visit(key, flags);
            }
        };
        if let Some(finder) = self.key_finder {
            return finder(request, &mut visit_index);
        }
        for keys in if self.is_shardless { &[] } else { self.keys } {
            keys.indexes(request).for_each(|index| visit_index(index, keys.flags));
        }
    }

    pub fn may_write(&self) -> bool {
        self.flags.has(Flags::WRITE) || self.is_script && !self.flags.has(Flags::READ_ONLY)
    }

    /// Whether it may send replicas anything: a write, a message or a refreshed count.
    #[inline]
    pub fn may_replicate(&self) -> bool {
        self.flags.has(Flags::WRITE) || matches!(self.name, "publish" | "spublish" | "pfcount")
    }

    pub fn needs_data(&self) -> bool {
        !self.flags.has(Flags::LOADING)
    }

    /// Whether it may change its connection's user, that user's rules, or its subscriptions.
    #[inline]
    pub fn bears_on_login(&self) -> bool {
        self.flags.has(const { Flags::parse("admin no_auth pubsub") })
    }

    /// Whether it runs with no latch, beside its connection's session.
    #[inline]
    pub fn is_shardless(&self) -> bool {
        self.is_shardless
    }

    #[inline]
    pub fn needs_every_shard(&self, request: Request) -> bool {
        self.needs_every_shard.is_some_and(|condition| condition(request))
    }

    /// The shards that must be held to run the request. None, if it names no key.
    #[inline]
    pub fn shards(&self, request: Request, keyspace: &Keyspace) -> ShardSet {
        let shards = keyspace.shards();
        if self.needs_every_shard(request)
            || self.is_script && keyspace.settings().script_keys == ScriptKeys::Any
        {
            return shards.all();
        }
        let mut set = ShardSet::default();
        self.for_each_key(request, |key, _| set.insert(shards.slots.shard_of(key)));
        set
    }
}

const fn has_bar(name: &[u8]) -> bool {
    match name {
        [] => false,
        [first, rest @ ..] => *first == b'|' || has_bar(rest),
    }
}
