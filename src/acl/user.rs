//! One user: whether and how it logs in, and its selectors.

use ahash::RandomState;
use indexmap::IndexSet;

use super::password::PasswordHash;
use super::rules::{Fault, Grammar, RuleError, is_one_word, join_selectors};
use super::selector::Selector;
use crate::base::ids::UserId;
use crate::base::limits::{MAX_USER_BYTES, MAX_USER_NAME_BYTES, MAX_USER_RULES};

pub const DEFAULT_USER: &str = "default";

#[derive(Clone)]
pub struct User {
    /// Given when it is registered.
    pub id: UserId,
    pub name: Box<str>,
    is_enabled: bool,
    takes_any_password: bool,
    /// Only remembered: RESTORE always checks its payload.
    skips_sanitizing: bool,
    passwords: IndexSet<PasswordHash, RandomState>,
    /// The first has the rules that stand outside parentheses.
    selectors: Vec<Selector>,
}

impl User {
    /// One that is off and may do nothing.
    pub fn new(name: &str, opens_channels: bool) -> Self {
        Self {
            id: UserId::NOBODY,
            name: name.into(),
            is_enabled: false,
            takes_any_password: false,
            skips_sanitizing: false,
            passwords: IndexSet::default(),
            selectors: vec![Selector::new(opens_channels)],
        }
    }

    /// The default user, as it is until some rule names it.
    pub fn initial(requirepass: &str) -> Self {
        let (id, selectors) = (UserId::DEFAULT, vec![Selector::all()]);
        let mut user = Self { id, is_enabled: true, selectors, ..Self::new(DEFAULT_USER, true) };
        user.require(requirepass);
        user
    }

    /// Lets no name through that could break a line of CLIENT LIST, of a file or of the log.
    pub fn check_name(name: &[u8]) -> Result<&str, String> {
        if !is_one_word(name) {
            return Err("Usernames can't contain spaces or null characters".into());
        }
        let is_fit = |name: &&str| {
            (1..=MAX_USER_NAME_BYTES).contains(&name.len()) && !name.contains(char::is_control)
        };
        str::from_utf8(name).ok().filter(is_fit).ok_or_else(|| {
            format!("A username must be 1 to {MAX_USER_NAME_BYTES} bytes of printable UTF-8")
        })
    }

    /// Makes this its only password. With an empty one it needs none.
    pub fn require(&mut self, password: &str) {
        self.takes_any_password = password.is_empty();
        self.passwords.clear();
        self.passwords
            .extend((!password.is_empty()).then(|| PasswordHash::of(password.as_bytes())));
    }

    pub fn with_rules<'a>(
        mut self,
        words: impl Iterator<Item = &'a [u8]> + Clone,
        grammar: Grammar,
    ) -> Result<Self, RuleError> {
        let too_large = || RuleError { rule: b"...".into(), fault: Fault::TooLarge };
        if !are_within_limits(words.clone()) {
            return Err(too_large());
        }
        for rule in join_selectors(words)? {
            self.apply(&rule, grammar).map_err(|fault| RuleError { rule: rule.into(), fault })?;
        }
        if are_within_limits([&self.describe()[..]]) { Ok(self) } else { Err(too_large()) }
    }

    pub fn takes_any_password(&self) -> bool {
        self.takes_any_password
    }

    pub fn is_open(&self) -> bool {
        self.is_enabled && self.takes_any_password
    }

    pub fn is_unrestricted(&self) -> bool {
        self.selectors.iter().any(Selector::is_all)
    }

    /// There is at least one.
    #[inline]
    pub fn selectors(&self) -> &[Selector] {
        &self.selectors
    }

    pub fn allows_channel(&self, channel: &[u8], is_pattern: bool) -> bool {
        self.selectors.iter().any(|selector| selector.allows_channel(channel, is_pattern))
    }

    pub fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.is_enabled { "on" } else { "off" }];
        flags.extend(self.takes_any_password.then_some("nopass"));
        flags.push(if self.skips_sanitizing {
            "skip-sanitize-payload"
        } else {
            "sanitize-payload"
        });
        flags
    }

    pub fn password_hashes(&self) -> impl ExactSizeIterator<Item = String> {
        self.passwords.iter().map(PasswordHash::digits)
    }

    /// Its name, and the rules that make a new user equal to it.
    pub fn describe(&self) -> Vec<u8> {
        let mut parts: Vec<Vec<u8>> = vec![self.name.as_bytes().into()];
        parts.extend(self.flags().into_iter().map(Vec::from));
        parts.extend(self.password_hashes().map(|digits| format!("#{digits}").into()));
        let mut selectors = self.selectors.iter().map(Selector::describe);
        parts.extend(selectors.next());
        parts.extend(selectors.map(|rules| [b"(", &rules[..], b")"].concat()));
        parts.join(&b' ')
    }

    pub(super) fn admits(&self, password: &PasswordHash) -> bool {
        (password.is_among(&self.passwords) | self.takes_any_password) & self.is_enabled
    }

    fn apply(&mut self, rule: &[u8], grammar: Grammar) -> Result<(), Fault> {
        let hash = |digits| PasswordHash::parse(digits).ok_or(Fault::BadHash);
        match &rule.to_ascii_lowercase()[..] {
            b"" => {}
            b"on" => self.is_enabled = true,
            b"off" => self.is_enabled = false,
            b"sanitize-payload" => self.skips_sanitizing = false,
            b"skip-sanitize-payload" => self.skips_sanitizing = true,
            b"nopass" => (self.takes_any_password, self.passwords) = (true, IndexSet::default()),
            b"resetpass" => {
                (self.takes_any_password, self.passwords) = (false, IndexSet::default())
            }
            b"clearselectors" => self.selectors.truncate(1),
            b"reset" => {
                *self = Self { id: self.id, ..Self::new(&self.name, grammar.opens_channels) }
            }
            [b'>', ..] => self.add_password(PasswordHash::of(&rule[1..])),
            [b'#', ..] => self.add_password(hash(&rule[1..])?),
            [b'<', ..] => self.remove_password(PasswordHash::of(&rule[1..]))?,
            [b'!', ..] => self.remove_password(hash(&rule[1..])?)?,
            [b'(', .., b')'] => {
                self.selectors.push(Selector::parse(&rule[1..rule.len() - 1], grammar)?)
            }
            _ => self.selectors[0].apply(rule, grammar.table)?,
        }
        Ok(())
    }

    fn add_password(&mut self, hash: PasswordHash) {
        self.takes_any_password = false;
        self.passwords.insert(hash);
    }

    fn remove_password(&mut self, hash: PasswordHash) -> Result<(), Fault> {
        self.passwords.shift_remove(&hash).then_some(()).ok_or(Fault::NoSuchPassword)
    }
}

/// A request is checked against its user's patterns one by one, so their count bounds that time.
fn are_within_limits<'a>(words: impl IntoIterator<Item = &'a [u8]>) -> bool {
    let (mut bytes, mut rules) = (0, 0);
    words.into_iter().all(|word| {
        bytes += word.len();
        rules += word.split(|&byte| byte <= b' ').take(MAX_USER_RULES + 1).count();
        bytes <= MAX_USER_BYTES && rules <= MAX_USER_RULES
    })
}
