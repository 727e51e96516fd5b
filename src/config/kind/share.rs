//! A size that may be given as a share of another.

use super::number::{parse_size, with_unit};
use super::{Kind, Refusal, Syntax};
use crate::base::number::parse_i64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Share {
    Bytes(usize),
    Percent(u8),
}

pub struct BytesOrPercent;

impl Share {
    #[inline]
    pub fn of(self, whole: usize) -> usize {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => (whole as u128 * u128::from(percent) / 100) as usize,
        }
    }
}

impl Kind<Share> for BytesOrPercent {
    fn syntax(&self) -> Syntax {
        Syntax::new(
            "SIZE",
            "a size in bytes, or in k, kb, m, mb, g or gb, or a percentage such as 5%",
        )
    }

    fn parse(&self, text: &str, _: &Share) -> Result<Share, Refusal> {
        let refusal = |words: &str| Refusal::NotAllowed(words.into());
        match text.strip_suffix('%').and_then(|number| parse_i64(number.as_bytes())) {
            Some(0) => Ok(Share::Bytes(0)),
            Some(percent @ 1..=100) => Ok(Share::Percent(percent as u8)),
            Some(101..) => Err(refusal("percentage argument must be less or equal to 100")),
            _ => parse_size(text)
                .map(Share::Bytes)
                .ok_or_else(|| refusal("argument must be a memory or percent value")),
        }
    }

    fn show(&self, value: &Share) -> String {
        match value {
            Share::Bytes(bytes) => bytes.to_string(),
            Share::Percent(percent) => format!("{percent}%"),
        }
    }

    fn show_to_people(&self, value: &Share) -> String {
        if let Share::Bytes(bytes) = value { with_unit(*bytes) } else { self.show(value) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_is_a_size_or_up_to_a_hundred_percent() {
        let parse = |text| BytesOrPercent.parse(text, &Share::Bytes(0));
        for (text, bytes) in [("2kb", 2048), ("0%", 0), ("5%", 50), ("100%", 1000)] {
            assert_eq!(parse(text).map(|share| share.of(1000)), Ok(bytes));
        }
        for text in ["101%", "-1%", "%", "1.5%", "1kb%", ""] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
