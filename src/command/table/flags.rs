//! A command's flags and ACL categories, and a key's flags, written in rows by their wire names.

/// Each type is a set of bits, the first of `NAMES` being the lowest. The order is COMMAND's.
macro_rules! named_bits {
    ($(#[$doc:meta])* $type:ident: $names:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $type(u32);

        impl $type {
            const NAMES: &str = $names;

            /// Reads names between spaces. An unknown one fails the build.
            pub const fn parse(names: &str) -> Self {
                Self(parse_bits(Self::NAMES.as_bytes(), names.as_bytes()))
            }

            /// Whether it has any of `other`.
            #[inline]
            pub const fn has(self, other: Self) -> bool {
                self.0 & other.0 != 0
            }

            pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
                let all = Self::NAMES.split(' ').enumerate();
                all.filter(move |(bit, _)| self.0 & 1 << bit != 0).map(|(_, name)| name)
            }
        }
    };
}

named_bits! {
    Flags: "write readonly denyoom admin pubsub noscript blocking loading stale skip_monitor \
        skip_slowlog asking fast no_auth no_mandatory_keys no_async_loading no_multi movablekeys \
        allow_busy"
}

named_bits! {
    Categories: "@keyspace @read @write @set @sortedset @list @hash @string @bitmap @hyperloglog \
        @geo @stream @pubsub @admin @fast @slow @blocking @dangerous @connection @transaction \
        @scripting"
}

named_bits! {
    /// What a command does with a key.
    KeyFlags: "RO RW OW RM access update insert delete not_key incomplete variable_flags"
}

impl Flags {
    pub const WRITE: Self = Self::parse("write");
    pub const DENY_OOM: Self = Self::parse("denyoom");
    pub const READ_ONLY: Self = Self::parse("readonly");
    pub const NO_AUTH: Self = Self::parse("no_auth");
    pub const NO_MULTI: Self = Self::parse("no_multi");
    pub const ALLOW_BUSY: Self = Self::parse("allow_busy");
    pub const SKIP_MONITOR: Self = Self::parse("skip_monitor");
    pub const PUBSUB: Self = Self::parse("pubsub");
    pub const ADMIN: Self = Self::parse("admin");
    pub const BLOCKING: Self = Self::parse("blocking");
    pub const LOADING: Self = Self::parse("loading");
    pub const STALE: Self = Self::parse("stale");
    pub const NO_SCRIPT: Self = Self::parse("noscript");
    pub const ASKING: Self = Self::parse("asking");
    pub const FAST: Self = Self::parse("fast");
    pub const SKIP_SLOWLOG: Self = Self::parse("skip_slowlog");

    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// A command's `own` categories, with those that follow from these flags.
    pub const fn categories(self, own: Categories) -> Categories {
        const IMPLIED: [(Flags, Categories); 5] = [
            (Flags::WRITE, Categories::parse("@write")),
            (Flags::ADMIN, Categories::parse("@admin @dangerous")),
            (Flags::PUBSUB, Categories::parse("@pubsub")),
            (Flags::FAST, Categories::parse("@fast")),
            (Flags::BLOCKING, Categories::parse("@blocking")),
        ];
        let mut categories =
            own.with(Categories::parse(if self.has(Self::FAST) { "" } else { "@slow" }));
        // Leave to read is not leave to run scripts.
        if self.has(Self::READ_ONLY) && !own.has(Categories::parse("@scripting")) {
            categories = categories.with(Categories::parse("@read"));
        }
        let mut index = 0;
        while index < IMPLIED.len() {
            if self.has(IMPLIED[index].0) {
                categories = categories.with(IMPLIED[index].1);
            }
            index += 1;
        }
        categories
    }
}

impl Categories {
    pub const ALL: Self = Self::parse(Self::NAMES);

    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl KeyFlags {
    /// A key that is only read, or only taken from.
    pub const NEVER_CREATED: Self = Self::parse("RO delete");
}

const fn parse_bits(all: &[u8], mut names: &[u8]) -> u32 {
    let mut bits = 0;
    while !names.is_empty() {
        let (name, rest) = first_word(names);
        let (mut candidates, mut bit) = (all, 1);
        loop {
            assert!(!candidates.is_empty(), "an unknown flag or category");
            let (candidate, others) = first_word(candidates);
            if candidate.eq_ignore_ascii_case(name) {
                break;
            }
            (candidates, bit) = (others, bit << 1);
        }
        (bits, names) = (bits | bit, rest);
    }
    bits
}

const fn first_word(text: &[u8]) -> (&[u8], &[u8]) {
    let mut end = 0;
    while end < text.len() && text[end] != b' ' {
        end += 1;
    }
    let (word, rest) = text.split_at(end);
    (word, rest.trim_ascii_start())
}
