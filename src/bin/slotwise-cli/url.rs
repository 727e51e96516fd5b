//! `redis://[[user:]password@]host[:port][/database]`, and `rediss://` for TLS.

use crate::request::hexadecimal_byte;

/// An error never repeats the URL, which may hold a password.
type Result<T> = std::result::Result<T, &'static str>;

#[derive(Debug, Default, PartialEq)]
pub struct Url {
    pub is_tls: bool,
    pub user: Option<Vec<u8>>,
    pub password: Option<Vec<u8>>,
    pub host: Option<String>,
    pub port: Option<u16>,
    pub database: Option<u32>,
}

impl Url {
    pub fn parse(text: &str) -> Result<Self> {
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let is_tls = scheme.eq_ignore_ascii_case("rediss");
        if !is_tls && !scheme.eq_ignore_ascii_case("redis") {
            return Err("it must start with redis:// or rediss://");
        }
        let (credentials, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (user, password) = credentials.split_once(':').unwrap_or(("", credentials));
        if rest.contains(['?', '#']) {
            return Err("it cannot have a query or a fragment");
        }
        let (place, database) = rest.split_once('/').unwrap_or((rest, ""));
        let (host, port) = split_place(place)?;
        let host = decode(host)?.map(String::from_utf8).transpose();
        Ok(Self {
            is_tls,
            user: decode(user)?,
            password: decode(password)?,
            host: host.map_err(|_| "its host is not UTF-8")?,
            port: number(port, "its port is not a number up to 65535")?,
            database: number(database, "its database is not a number")?,
        })
    }
}

fn split_place(place: &str) -> Result<(&str, &str)> {
    let Some(bracketed) = place.strip_prefix('[') else {
        return Ok(place.split_once(':').unwrap_or((place, "")));
    };
    let whole = || Some((bracketed.strip_suffix(']')?, ""));
    bracketed.split_once("]:").or_else(whole).ok_or("its IPv6 address must end in ]")
}

fn number<T: std::str::FromStr>(text: &str, error: &'static str) -> Result<Option<T>> {
    (!text.is_empty()).then(|| text.parse().map_err(|_| error)).transpose()
}

fn decode(text: &str) -> Result<Option<Vec<u8>>> {
    let mut pieces = text.as_bytes().split(|&byte| byte == b'%');
    let mut bytes = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        bytes.push(hexadecimal_byte(piece).ok_or("a % must have two hexadecimal digits after it")?);
        bytes.extend(&piece[2..]);
    }
    Ok((!bytes.is_empty()).then_some(bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_part_is_read_and_may_be_left_out() {
        let whole = Url {
            is_tls: true,
            user: Some(b"a:n".into()),
            password: Some(b"p@/:\xff".into()),
            host: Some("::1".into()),
            port: Some(7),
            database: Some(3),
        };
        assert_eq!(Url::parse("rediss://a%3An:p%40%2f:%FF@[::1]:7/3"), Ok(whole));
        assert_eq!(Url::parse("redis://"), Ok(Url::default()));
        for text in ["redis://secret@", "REDIS://:secret@/"] {
            assert_eq!(
                Url::parse(text),
                Ok(Url { password: Some(b"secret".into()), ..Url::default() })
            );
        }
    }

    #[test]
    fn a_bad_part_is_refused() {
        assert!(Url::parse("http://h").is_err());
        for rest in ["h:65536", "h/x", "h/-1", "%4@h", "%zz@h", "[::1", "[::1]7", "h/0?a=b"] {
            assert!(Url::parse(&format!("redis://{rest}")).is_err(), "{rest}");
        }
    }
}
