//! Protocol versions and cipher suites, chosen by OpenSSL's names among those that rustls has.

use rustls::crypto::ring::cipher_suite::*;
use rustls::version::{TLS12, TLS13};
use rustls::{SupportedCipherSuite, SupportedProtocolVersion};

use crate::config::Settings;

type Version = &'static SupportedProtocolVersion;

struct Suite {
    name: &'static str,
    /// OpenSSL's groups that it is in, besides [`COMMON_GROUPS`].
    groups: &'static str,
    value: &'static SupportedCipherSuite,
}

const COMMON_GROUPS: &str = "ALL DEFAULT HIGH TLSv1.2 ECDH ECDHE EECDH kECDHE kEECDH";

static FOR_TLS_13: [Suite; 3] = [
    suite("TLS_AES_256_GCM_SHA384", "", &TLS13_AES_256_GCM_SHA384),
    suite("TLS_CHACHA20_POLY1305_SHA256", "", &TLS13_CHACHA20_POLY1305_SHA256),
    suite("TLS_AES_128_GCM_SHA256", "", &TLS13_AES_128_GCM_SHA256),
];

static FOR_TLS_12: [Suite; 6] = [
    suite(
        "ECDHE-ECDSA-AES256-GCM-SHA384",
        "aECDSA ECDSA AES AESGCM AES256 FIPS",
        &TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
    ),
    suite(
        "ECDHE-RSA-AES256-GCM-SHA384",
        "aRSA AES AESGCM AES256 FIPS",
        &TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
    ),
    suite(
        "ECDHE-ECDSA-CHACHA20-POLY1305",
        "aECDSA ECDSA CHACHA20",
        &TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
    ),
    suite(
        "ECDHE-RSA-CHACHA20-POLY1305",
        "aRSA CHACHA20",
        &TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
    ),
    suite(
        "ECDHE-ECDSA-AES128-GCM-SHA256",
        "aECDSA ECDSA AES AESGCM AES128 FIPS",
        &TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
    ),
    suite(
        "ECDHE-RSA-AES128-GCM-SHA256",
        "aRSA AES AESGCM AES128 FIPS",
        &TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
    ),
];

pub fn versions(text: &str) -> Result<Vec<Version>, String> {
    let named = text.split_whitespace().map(|word| match &*word.to_ascii_lowercase() {
        "tlsv1.2" => Ok(&TLS12),
        "tlsv1.3" => Ok(&TLS13),
        _ => Err(format!("tls-protocols: {word:?} is not supported; use TLSv1.2, TLSv1.3 or both")),
    });
    let named: Vec<_> = named.collect::<Result<_, _>>()?;
    Ok(if named.is_empty() { vec![&TLS13, &TLS12] } else { named })
}

/// In order of preference. A list may name suites that rustls lacks, as long as one is left.
pub fn chosen(
    settings: &Settings,
    versions: &[Version],
) -> Result<Vec<SupportedCipherSuite>, String> {
    let mut chosen = Vec::new();
    if versions.contains(&&TLS13) {
        let text = &settings.tls_ciphersuites;
        let find = |name: &str| FOR_TLS_13.iter().find(|suite| suite.name == name.trim());
        let listed = text.split(':').filter_map(find).collect();
        chosen.extend(settle("tls-ciphersuites", text, listed, &FOR_TLS_13)?);
    }
    if versions.contains(&&TLS12) {
        let text = &settings.tls_ciphers;
        chosen.extend(settle("tls-ciphers", text, evaluate(text)?, &FOR_TLS_12)?);
    }
    Ok(chosen.iter().map(|suite| *suite.value).collect())
}

fn settle(
    setting: &str,
    text: &str,
    listed: Vec<&'static Suite>,
    all: &'static [Suite],
) -> Result<Vec<&'static Suite>, String> {
    if text.is_empty() {
        Ok(all.iter().collect())
    } else if listed.is_empty() {
        let names: Vec<_> = all.iter().map(|suite| suite.name).collect();
        Err(format!("{setting} {text:?} allows none of the supported ones: {}", names.join(":")))
    } else {
        Ok(listed)
    }
}

/// Follows OpenSSL's cipher list: a word adds suites, `-` removes them, `!` removes them for good,
/// and `+` moves them to the end.
fn evaluate(text: &str) -> Result<Vec<&'static Suite>, String> {
    let mut listed: Vec<&Suite> = Vec::new();
    let mut unlisted: Vec<&Suite> = FOR_TLS_12.iter().collect();
    for word in text.split([':', ',', ';', ' ']).flat_map(split_before_command) {
        let pattern = word.trim_start_matches(['!', '-', '+']);
        let take = |from: &mut Vec<&'static Suite>| -> Vec<&'static Suite> {
            from.extract_if(.., |suite| suite.matches(pattern)).collect()
        };
        match word.as_bytes() {
            b"@STRENGTH" => listed.sort_by_key(|suite| suite.matches("AES128")),
            b"@SECLEVEL=0" | b"@SECLEVEL=1" | b"@SECLEVEL=2" => {}
            [b'@', ..] => return Err(format!("tls-ciphers: {word:?} is not supported")),
            [b'!', ..] => drop((take(&mut listed), take(&mut unlisted))),
            [b'-', ..] => drop(unlisted.splice(..0, take(&mut listed))),
            [b'+', ..] => {
                let moved = take(&mut listed);
                listed.extend(moved);
            }
            _ => listed.extend(take(&mut unlisted)),
        }
    }
    Ok(listed)
}

/// A command needs no separator, as in `DEFAULT@SECLEVEL=2`.
fn split_before_command(word: &str) -> [&str; 2] {
    word.split_at(word.find('@').unwrap_or(word.len())).into()
}

const fn suite(
    name: &'static str,
    groups: &'static str,
    value: &'static SupportedCipherSuite,
) -> Suite {
    Suite { name, groups, value }
}

impl Suite {
    /// `A+B` is what is in both groups.
    fn matches(&self, pattern: &str) -> bool {
        let names = [self.name, self.groups, COMMON_GROUPS];
        let names = names.iter().flat_map(|names| names.split_whitespace());
        pattern.split('+').all(|part| names.clone().any(|name| name == part))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cipher_list_adds_removes_and_reorders() {
        for (text, indices) in [
            ("DEFAULT:!MEDIUM", &[0, 1, 2, 3, 4, 5][..]),
            ("HIGH:!aNULL:!ECDSA@SECLEVEL=2", &[1, 3, 5]),
            ("EECDH+AESGCM+aRSA,DHE-RSA-AES128-SHA", &[1, 5]),
            ("ECDHE-RSA-AES128-GCM-SHA256:CHACHA20", &[5, 2, 3]),
            ("AES128 CHACHA20 @STRENGTH", &[2, 3, 4, 5]),
            ("aRSA:+AES256", &[3, 5, 1]),
            ("aRSA:-AES:!AES128:AES+aRSA", &[3, 1]),
            ("RSA:RC4:SHA256", &[]),
        ] {
            let names: Vec<_> = evaluate(text).unwrap().iter().map(|suite| suite.name).collect();
            let expected: Vec<_> = indices.iter().map(|&index| FOR_TLS_12[index].name).collect();
            assert_eq!(names, expected, "{text}");
        }
        assert!(evaluate("ALL:@SECLEVEL=4").is_err());
    }
}
