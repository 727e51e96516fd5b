//! Network addresses, directories and files.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;

use super::{Kind, Refusal, Syntax};

/// One address to listen on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BindAddress {
    /// As it was written. A name is looked up when the server starts to listen.
    pub host: String,
    /// Whether the server starts even if the machine lacks the address.
    pub optional: bool,
}

/// Addresses with spaces between them. One that is given twice counts once.
pub struct Addresses;

/// A directory that exists, kept as an absolute path. A relative one starts from the present one.
pub struct Directory;

/// A name within a directory. It holds the setting's own name, for its refusal.
pub struct FileName(pub &'static str);

/// One line of text, which may be empty. It holds its placeholder and what it takes.
pub struct Line(pub &'static str, pub &'static str);

/// A file's permissions, in octal.
pub struct Permissions;

const MAX_ADDRESSES: usize = 16;

impl BindAddress {
    pub fn loopback() -> Self {
        Self { host: Ipv4Addr::LOCALHOST.to_string(), optional: false }
    }

    /// `None` for a name that must be looked up.
    pub fn ip(&self) -> Option<IpAddr> {
        match self.host.as_str() {
            "*" => Some(Ipv4Addr::UNSPECIFIED.into()),
            "::*" => Some(Ipv6Addr::UNSPECIFIED.into()),
            digits => digits.parse().ok(),
        }
    }

    fn parse(word: &str) -> Option<Self> {
        let bare = word.strip_prefix('-');
        let address = Self { host: bare.unwrap_or(word).into(), optional: bare.is_some() };
        let is_name = |text: &str| {
            text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
                && !text.is_empty()
        };
        let is_valid = match address.host.split_once('%') {
            Some((ip, zone)) => ip.parse::<Ipv6Addr>().is_ok() && is_name(zone),
            None => address.ip().is_some() || is_name(&address.host),
        };
        is_valid.then_some(address)
    }
}

impl fmt::Display for BindAddress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}{}", if self.optional { "-" } else { "" }, self.host)
    }
}

impl Kind<Vec<BindAddress>> for Addresses {
    fn syntax(&self) -> Syntax {
        let allowed = format!(
            "up to {MAX_ADDRESSES} addresses with spaces between them, \
             each an IP address, a host name, `*` or `::*`"
        );
        Syntax { takes_array: true, ..Syntax::new("ADDRESSES", allowed) }
    }

    fn parse(&self, text: &str, _: &Vec<BindAddress>) -> Result<Vec<BindAddress>, Refusal> {
        let count = text.split_whitespace().count();
        if count > MAX_ADDRESSES {
            return Err(Refusal::Because(format!("that is {count} addresses")));
        }
        let mut addresses: Vec<BindAddress> = Vec::new();
        for word in text.split_whitespace() {
            let address = BindAddress::parse(word).ok_or_else(|| {
                Refusal::Because(format!("{word:?} is no IP address or host name"))
            })?;
            match addresses.iter_mut().find(|earlier| earlier.host == address.host) {
                Some(earlier) => earlier.optional &= address.optional,
                None => addresses.push(address),
            }
        }
        Ok(addresses)
    }

    fn show(&self, value: &Vec<BindAddress>) -> String {
        value.iter().map(BindAddress::to_string).collect::<Vec<_>>().join(" ")
    }
}

impl Kind<PathBuf> for Directory {
    fn syntax(&self) -> Syntax {
        Syntax::new("DIRECTORY", "the path of an existing directory")
    }

    fn parse(&self, text: &str, current: &PathBuf) -> Result<PathBuf, Refusal> {
        match std::fs::canonicalize(if text.is_empty() { text.into() } else { current.join(text) })
        {
            Ok(path) if path.is_dir() => Ok(path),
            Ok(_) => Err(Refusal::Because("that is not a directory".into())),
            Err(error) => Err(Refusal::Because(error.to_string())),
        }
    }

    fn show(&self, value: &PathBuf) -> String {
        value.display().to_string()
    }
}

impl Kind<String> for FileName {
    fn syntax(&self) -> Syntax {
        Syntax::new("NAME", "a name without a directory")
    }

    fn parse(&self, text: &str, _: &String) -> Result<String, Refusal> {
        if matches!(text, "" | "." | "..") || text.contains(['/', '\\', '\0']) {
            return Err(Refusal::NotAllowed(format!(
                "{} can't be a path, just a filename",
                self.0
            )));
        }
        Ok(text.into())
    }

    fn show(&self, value: &String) -> String {
        value.clone()
    }
}

impl Kind<String> for Line {
    fn syntax(&self) -> Syntax {
        Syntax::new(self.0, self.1)
    }

    fn parse(&self, text: &str, _: &String) -> Result<String, Refusal> {
        if text.contains(char::is_control) {
            return Err(Refusal::Because("it holds a control character".into()));
        }
        Ok(text.into())
    }

    fn show(&self, value: &String) -> String {
        value.clone()
    }
}

impl Permissions {
    pub const PLACEHOLDER: &str = "OCTAL";
}

impl Kind<u32> for Permissions {
    fn syntax(&self) -> Syntax {
        Syntax::new(Self::PLACEHOLDER, "an octal number from 0 to 777")
    }

    fn parse(&self, text: &str, _: &u32) -> Result<u32, Refusal> {
        let mode = u32::from_str_radix(text, 8).ok().filter(|&mode| mode <= 0o777);
        mode.ok_or_else(|| {
            Refusal::NotAllowed("argument must be between 0 and 777 inclusive".into())
        })
    }

    fn show(&self, value: &u32) -> String {
        format!("{value:o}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_may_be_named_optional_or_repeated() {
        for (text, shown) in [
            ("* -::*", "* -::*"),
            ("", ""),
            (" my-host  -fe80::1%eth0", "my-host -fe80::1%eth0"),
            ("-127.0.0.1 127.0.0.1", "127.0.0.1"),
        ] {
            assert_eq!(Addresses.show(&Addresses.parse(text, &Vec::new()).unwrap()), shown);
        }
        for text in ["-", "127.0.0.1:80", "127.0.0.1,::1", "a%b", &"::1 ".repeat(17)] {
            assert!(Addresses.parse(text, &Vec::new()).is_err(), "{text}");
        }
    }

    #[test]
    fn a_directory_must_exist_and_becomes_absolute() {
        let parse = |text| Directory.parse(text, &PathBuf::new());
        assert_eq!(parse("src/..").unwrap(), std::env::current_dir().unwrap());
        for text in ["", "Cargo.toml", "no/such/directory", "nul\0"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
