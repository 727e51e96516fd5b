//! The fields of an X.509 certificate (RFC 5280), for the checks that rustls leaves out or cannot
//! make on version 1.

use std::ops::RangeInclusive;

use rustls::pki_types::SignatureVerificationAlgorithm;

pub const BIT_STRING: u8 = 0x03;
pub const SEQUENCE: u8 = 0x30;
const BOOLEAN: u8 = 0x01;
const INTEGER: u8 = 0x02;
const OCTET_STRING: u8 = 0x04;
const IDENTIFIER: u8 = 0x06;
const UTC_TIME: u8 = 0x17;
const GENERALIZED_TIME: u8 = 0x18;
const VERSION: u8 = 0xa0;
const UNIQUE_IDENTIFIERS: [u8; 2] = [0x81, 0x82];
const EXTENSIONS: u8 = 0xa3;

const KEY_USAGE: &[u8] = &[0x55, 0x1d, 0x0f];
const BASIC_CONSTRAINTS: &[u8] = &[0x55, 0x1d, 0x13];
const EXTENDED_KEY_USAGE: &[u8] = &[0x55, 0x1d, 0x25];
const CLIENT_AUTHENTICATION: &[u8] = &[0x2b, 0x06, 0x01, 0x05, 0x05, 0x07, 0x03, 0x02];
const SERVER_AUTHENTICATION: &[u8] = &[0x2b, 0x06, 0x01, 0x05, 0x05, 0x07, 0x03, 0x01];
const NETSCAPE_TYPE: &[u8] = &[0x60, 0x86, 0x48, 0x01, 0x86, 0xf8, 0x42, 0x01, 0x01];

/// Names and algorithms are the contents of their sequences, as rustls keeps them.
pub struct Certificate<'a> {
    pub is_version_1: bool,
    /// The bytes that `signature` covers.
    pub signed: &'a [u8],
    pub algorithm: &'a [u8],
    pub signature: &'a [u8],
    pub issuer: &'a [u8],
    pub subject: &'a [u8],
    /// In seconds since 1970.
    pub validity: RangeInclusive<i64>,
    /// The whole SubjectPublicKeyInfo, and what it holds.
    pub key_info: &'a [u8],
    pub key: PublicKey<'a>,
    /// What its basic constraints say, if it has any.
    is_authority: Option<bool>,
    /// How many authorities may stand between it and a client.
    pub most_intermediates: usize,
    /// The first eight bits of each, if it has them.
    key_usage: Option<u8>,
    netscape_type: Option<u8>,
    /// For each `End`: it has an extended key usage, and that is not among its purposes.
    excludes: [bool; 2],
}

/// Which end of a connection a certificate is shown for.
#[derive(Clone, Copy, Debug)]
pub enum End {
    Client,
    Server,
}

#[derive(Clone, Copy)]
pub struct PublicKey<'a> {
    algorithm: &'a [u8],
    bits: &'a [u8],
}

/// The DER elements that are still to be read.
struct Elements<'a>(&'a [u8]);

impl<'a> Certificate<'a> {
    pub fn parse(der: &'a [u8]) -> Option<Self> {
        let mut file = Elements(der);
        let mut outer = Elements(file.take(SEQUENCE)?);
        let (signed, mut fields) = outer.take_sequence()?;
        let (algorithm, signature) = (outer.take(SEQUENCE)?, outer.take_bytes()?);
        let is_version_1 = fields.take(VERSION).is_none();
        fields.take(INTEGER)?;
        fields.take(SEQUENCE).filter(|&inner| inner == algorithm)?;
        let (issuer, mut times) = (fields.take(SEQUENCE)?, Elements(fields.take(SEQUENCE)?));
        let (subject, (key_info, mut key)) = (fields.take(SEQUENCE)?, fields.take_sequence()?);
        let mut certificate = Self {
            is_version_1,
            signed,
            algorithm,
            signature,
            issuer,
            subject,
            validity: times.take_time()?..=times.take_time()?,
            key_info,
            key: PublicKey { algorithm: key.take(SEQUENCE)?, bits: key.take_bytes()? },
            is_authority: None,
            most_intermediates: usize::MAX,
            key_usage: None,
            netscape_type: None,
            excludes: [false; 2],
        };
        if !is_version_1 {
            UNIQUE_IDENTIFIERS.into_iter().for_each(|tag| _ = fields.take(tag));
            if let Some(extensions) = fields.take(EXTENSIONS) {
                certificate.read_extensions(Elements(Elements(extensions).take(SEQUENCE)?))?;
            }
        }
        [file, outer, fields, times, key]
            .iter()
            .all(|rest| rest.0.is_empty())
            .then_some(certificate)
    }

    pub fn is_self_issued(&self) -> bool {
        self.issuer == self.subject
    }

    /// Whether none of its stated uses rules out that end.
    pub fn suits(&self, end: End) -> bool {
        const SIGNS_OR_AGREES: u8 = 0x88;
        const ENCIPHERS_KEYS: u8 = 0x20;
        const SSL_CLIENT: u8 = 0x80;
        const SSL_SERVER: u8 = 0x40;
        let (uses, kinds) = match end {
            End::Client => (SIGNS_OR_AGREES, SSL_CLIENT),
            End::Server => (SIGNS_OR_AGREES | ENCIPHERS_KEYS, SSL_SERVER),
        };
        !self.excludes[end as usize]
            && self.key_usage.is_none_or(|usage| usage & uses != 0)
            && self.netscape_type.is_none_or(|kind| kind & kinds != 0)
    }

    /// Whether it may sign that end's certificate, or an authority's on the way to one. Without basic
    /// constraints only a root may, if it is too old to have extensions or its key usage says so.
    pub fn may_vouch_for(&self, end: End) -> bool {
        const SIGNS_CERTIFICATES: u8 = 0x04;
        let is_old_root = self.is_self_issued() && (self.is_version_1 || self.key_usage.is_some());
        !self.excludes[end as usize]
            && self.key_usage.is_none_or(|usage| usage & SIGNS_CERTIFICATES != 0)
            && self.is_authority.unwrap_or(is_old_root)
    }

    fn read_extensions(&mut self, mut extensions: Elements) -> Option<()> {
        while !extensions.0.is_empty() {
            let mut extension = Elements(extensions.take(SEQUENCE)?);
            let (name, _is_critical) = (extension.take(IDENTIFIER)?, extension.take(BOOLEAN));
            let mut value = Elements(extension.take(OCTET_STRING)?);
            match name {
                KEY_USAGE => self.key_usage = Some(value.take_flags()?),
                NETSCAPE_TYPE => self.netscape_type = Some(value.take_flags()?),
                EXTENDED_KEY_USAGE => {
                    let mut list = Elements(value.take(SEQUENCE)?);
                    let purposes: Vec<_> = std::iter::from_fn(|| list.take(IDENTIFIER)).collect();
                    self.excludes[End::Client as usize] |=
                        !purposes.contains(&CLIENT_AUTHENTICATION);
                    self.excludes[End::Server as usize] |=
                        !purposes.contains(&SERVER_AUTHENTICATION);
                }
                BASIC_CONSTRAINTS => {
                    let mut constraints = Elements(value.take(SEQUENCE)?);
                    self.is_authority = Some(matches!(constraints.take(BOOLEAN), Some([1..=0xff])));
                    // A length of several bytes is beyond any chain that is followed.
                    if let Some(&[length]) = constraints.take(INTEGER) {
                        self.most_intermediates = usize::try_from(length as i8).ok()?;
                    }
                }
                _ => {}
            }
        }
        Some(())
    }
}

impl PublicKey<'_> {
    pub fn has_signed(
        &self,
        message: &[u8],
        signature: &[u8],
        algorithm: &dyn SignatureVerificationAlgorithm,
    ) -> bool {
        algorithm.public_key_alg_id().as_ref() == self.algorithm
            && algorithm.verify_signature(self.bits, message, signature).is_ok()
    }
}

impl<'a> Elements<'a> {
    /// The next element's content. It takes nothing unless that is whole and has this tag.
    fn take(&mut self, tag: u8) -> Option<&'a [u8]> {
        let (len, rest) = match self.0.strip_prefix(&[tag])? {
            [len @ 0..=0x7f, rest @ ..] => (usize::from(*len), rest),
            [0x81, len, rest @ ..] => (usize::from(*len), rest),
            [0x82, high, low, rest @ ..] => (usize::from(u16::from_be_bytes([*high, *low])), rest),
            _ => return None,
        };
        let (content, rest) = rest.split_at_checked(len)?;
        self.0 = rest;
        Some(content)
    }

    /// Gives its bytes with their header too.
    fn take_sequence(&mut self) -> Option<(&'a [u8], Self)> {
        let (before, content) = (self.0, self.take(SEQUENCE)?);
        Some((&before[..before.len() - self.0.len()], Self(content)))
    }

    /// A bit string of whole bytes.
    fn take_bytes(&mut self) -> Option<&'a [u8]> {
        self.take(BIT_STRING)?.strip_prefix(&[0])
    }

    /// The first eight bits of a bit string.
    fn take_flags(&mut self) -> Option<u8> {
        Some(self.take(BIT_STRING)?.get(1).copied().unwrap_or(0))
    }

    fn take_time(&mut self) -> Option<i64> {
        let short = self.take(UTC_TIME);
        let text = short.or_else(|| self.take(GENERALIZED_TIME))?.strip_suffix(b"Z")?;
        let pairs = text.chunks(2).map(|pair| match *pair {
            [tens @ b'0'..=b'9', ones @ b'0'..=b'9'] => {
                Some(i64::from((tens - b'0') * 10 + (ones - b'0')))
            }
            _ => None,
        });
        let mut numbers = pairs.collect::<Option<Vec<_>>>()?;
        if short.is_some() {
            numbers.insert(0, if *numbers.first()? < 50 { 20 } else { 19 });
        }
        let [
            century,
            year,
            month @ 1..=12,
            day @ 1..=31,
            hour @ ..24,
            minute @ ..60,
            second @ ..60,
        ] = numbers[..]
        else {
            return None;
        };
        let days = days_since_1970(century * 100 + year, month, day);
        Some(((days * 24 + hour) * 60 + minute) * 60 + second)
    }
}

/// Counts years from March, which puts the leap day last.
fn days_since_1970(year: i64, month: i64, day: i64) -> i64 {
    const DAYS_BEFORE_1970: i64 = 719_469;
    let (year, month) = if month < 3 { (year - 1, month + 9) } else { (year, month - 3) };
    year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - DAYS_BEFORE_1970
}

/// The fields that a certificate would sign as version 1.
#[cfg(test)]
pub fn version_1_fields(der: &[u8]) -> &[u8] {
    let certificate = Certificate::parse(der).unwrap();
    let mut fields = Elements(Elements(certificate.signed).take(SEQUENCE).unwrap());
    fields.take(VERSION);
    &fields.0[..certificate.key_info.as_ptr_range().end.addr() - fields.0.as_ptr().addr()]
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, KeyPair, date_time_ymd};

    use super::*;

    fn valid_between(first: (i32, u8, u8), last: (i32, u8, u8)) -> (Vec<u8>, RangeInclusive<i64>) {
        let mut wish = CertificateParams::new(["localhost".to_owned()]).unwrap();
        [wish.not_before, wish.not_after] =
            [first, last].map(|(year, month, day)| date_time_ymd(year, month, day));
        let der = wish.self_signed(&KeyPair::generate().unwrap()).unwrap().der().to_vec();
        (der, wish.not_before.unix_timestamp()..=wish.not_after.unix_timestamp())
    }

    #[test]
    fn dates_are_read_in_both_forms() {
        for (first, last) in [
            ((1950, 1, 1), (2049, 12, 31)),
            ((2000, 2, 29), (2100, 3, 1)),
            ((1970, 1, 1), (9999, 2, 28)),
        ] {
            let (der, validity) = valid_between(first, last);
            assert_eq!(Certificate::parse(&der).unwrap().validity, validity);
        }
    }

    #[test]
    fn a_cut_or_lengthened_certificate_is_refused_and_no_changed_byte_panics() {
        let (der, _) = valid_between((2020, 1, 1), (2060, 1, 1));
        assert!(Certificate::parse(&[&der[..], &[0]].concat()).is_none());
        for index in 0..der.len() {
            assert!(Certificate::parse(&der[..index]).is_none());
            for byte in [0, 1, 0x7f, 0x82, 0xff] {
                let mut changed = der.clone();
                changed[index] = byte;
                Certificate::parse(&changed);
            }
        }
    }
}
