//! Network addresses, directories and files.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;

use super::{Kind, Refusal, Syntax};

/// One address to listen on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BindAddress {
    pub ip: IpAddr,
    /// Whether the server starts even if the machine lacks the address.
    pub optional: bool,
}

/// Addresses with spaces between them. One that is given twice counts once.
pub struct Addresses;

/// A directory that exists, kept as an absolute path.
pub struct Directory;

/// A name within a directory. It holds the setting's own name, for its refusal.
pub struct FileName(pub &'static str);

const MAX_ADDRESSES: usize = 16;

impl BindAddress {
    pub const LOOPBACK: Self = Self { ip: IpAddr::V4(Ipv4Addr::LOCALHOST), optional: false };

    fn parse(word: &str) -> Option<Self> {
        let bare = word.strip_prefix('-');
        let ip = match bare.unwrap_or(word) {
            "*" => Ipv4Addr::UNSPECIFIED.into(),
            "::*" => Ipv6Addr::UNSPECIFIED.into(),
            name if name.eq_ignore_ascii_case("localhost") => Self::LOOPBACK.ip,
            digits => digits.parse().ok()?,
        };
        Some(Self { ip, optional: bare.is_some() })
    }
}

impl fmt::Display for BindAddress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}{}", if self.optional { "-" } else { "" }, self.ip)
    }
}

impl Kind<Vec<BindAddress>> for Addresses {
    fn syntax(&self) -> Syntax {
        let allowed = format!(
            "1 to {MAX_ADDRESSES} addresses with spaces between them, \
             each an IP address, `localhost`, `*` or `::*`"
        );
        Syntax { takes_array: true, ..Syntax::new("ADDRESSES", allowed) }
    }

    fn parse(&self, text: &str, _: &Vec<BindAddress>) -> Result<Vec<BindAddress>, Refusal> {
        let count = text.split_whitespace().count();
        if !(1..=MAX_ADDRESSES).contains(&count) {
            return Err(Refusal::Because(format!("that is {count} addresses")));
        }
        let mut addresses: Vec<BindAddress> = Vec::new();
        for word in text.split_whitespace() {
            let address = BindAddress::parse(word)
                .ok_or_else(|| Refusal::Because(format!("{word:?} is not an IP address")))?;
            match addresses.iter_mut().find(|earlier| earlier.ip == address.ip) {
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

    fn parse(&self, text: &str, _: &PathBuf) -> Result<PathBuf, Refusal> {
        match std::fs::canonicalize(text) {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_may_be_named_optional_or_repeated() {
        for (text, shown) in [
            ("* -::*", "0.0.0.0 -::"),
            (" LocalHost  -::1", "127.0.0.1 -::1"),
            ("-127.0.0.1 localhost", "127.0.0.1"),
        ] {
            assert_eq!(Addresses.show(&Addresses.parse(text, &Vec::new()).unwrap()), shown);
        }
        for text in ["", "-", "127.0.0.1:80", "127.0.0.1,::1", "my-host", &"::1 ".repeat(17)] {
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
