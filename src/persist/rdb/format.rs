//! The numbers that the format is made of.

use super::Cause;

pub const WRITTEN_VERSION: u16 = 10;
pub const FIRST_VERSION_WITH_CHECKSUM: u16 = 5;

/// The first byte of a record that is not a key.
pub mod opcode {
    /// Valkey's only.
    pub const SLOT_IMPORT: u8 = 243;
    pub const SLOT_INFO: u8 = 244;
    pub const LIBRARY: u8 = 245;
    /// What the release candidates of Redis 7.0 wrote.
    pub const EARLY_LIBRARY: u8 = 246;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const RESIZE_DATABASE: u8 = 251;
    pub const DEADLINE_MILLISECONDS: u8 = 252;
    pub const DEADLINE_SECONDS: u8 = 253;
    pub const SELECT_DATABASE: u8 = 254;
    pub const END: u8 = 255;
}

/// The first byte of a length. Below 0x40 it is the length, and below 0x80 the top of 14 bits.
pub mod prefix {
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    /// From here on, it starts a string that is not stored as its bytes.
    pub const INTEGER_8: u8 = 0xc0;
    pub const INTEGER_16: u8 = 0xc1;
    pub const INTEGER_32: u8 = 0xc2;
    pub const COMPRESSED: u8 = 0xc3;
}

/// What a node of a [`Layout::Quicklist2`] holds.
pub mod container {
    pub const ONE_MEMBER: u64 = 1;
    pub const LISTPACK: u64 = 2;
}

/// In place of the length of a score's text.
pub mod score {
    pub const NOT_A_NUMBER: u8 = 253;
    pub const INFINITY: u8 = 254;
    pub const NEGATIVE_INFINITY: u8 = 255;
}

/// After version 11, Redis and Valkey gave the same numbers different meanings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Redis,
    Valkey,
}

/// How a value is stored. The numbers are the type bytes, but for the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Layout {
    String = 0,
    List = 1,
    Set = 2,
    SortedSetWithTextScores = 3,
    Hash = 4,
    SortedSet = 5,
    Module = 7,
    HashZipmap = 9,
    ListZiplist = 10,
    IntSet = 11,
    SortedSetZiplist = 12,
    HashZiplist = 13,
    Quicklist = 14,
    Stream = 15,
    HashListpack = 16,
    SortedSetListpack = 17,
    Quicklist2 = 18,
    Stream2 = 19,
    SetListpack = 20,
    Stream3 = 21,
    EarlyHashWithDeadlines = 22,
    EarlyHashListpackWithDeadlines = 23,
    HashWithDeadlines = 24,
    HashListpackWithDeadlines = 25,
    ValkeyHashWithDeadlines,
}

impl Dialect {
    pub fn of_version(version: u16) -> Option<Dialect> {
        match version {
            1..=12 => Some(Dialect::Redis),
            80 => Some(Dialect::Valkey),
            _ => None,
        }
    }
}

impl Layout {
    #[inline]
    pub fn of(byte: u8, dialect: Dialect) -> Result<Layout, Cause> {
        Ok(match (byte, dialect) {
            (0, _) => Layout::String,
            (1, _) => Layout::List,
            (2, _) => Layout::Set,
            (3, _) => Layout::SortedSetWithTextScores,
            (4, _) => Layout::Hash,
            (5, _) => Layout::SortedSet,
            (6 | 7, _) => Layout::Module,
            (9, _) => Layout::HashZipmap,
            (10, _) => Layout::ListZiplist,
            (11, _) => Layout::IntSet,
            (12, _) => Layout::SortedSetZiplist,
            (13, _) => Layout::HashZiplist,
            (14, _) => Layout::Quicklist,
            (15, _) => Layout::Stream,
            (16, _) => Layout::HashListpack,
            (17, _) => Layout::SortedSetListpack,
            (18, _) => Layout::Quicklist2,
            (19, _) => Layout::Stream2,
            (20, _) => Layout::SetListpack,
            (21, _) => Layout::Stream3,
            (22, Dialect::Redis) => Layout::EarlyHashWithDeadlines,
            (23, Dialect::Redis) => Layout::EarlyHashListpackWithDeadlines,
            (24, Dialect::Redis) => Layout::HashWithDeadlines,
            (25, Dialect::Redis) => Layout::HashListpackWithDeadlines,
            (22, Dialect::Valkey) => Layout::ValkeyHashWithDeadlines,
            _ => return Err(Cause::UnknownType(byte)),
        })
    }
}

/// The name in a module type's id: nine characters of six bits, above ten bits of version.
pub fn module_name(id: u64) -> String {
    const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (0..9).map(|place| char::from(ALPHABET[(id >> (58 - 6 * place)) as usize & 63])).collect()
}
