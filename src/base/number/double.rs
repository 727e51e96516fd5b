//! Doubles as Redis reads them.

use rustc_apfloat::Float;
use rustc_apfloat::ieee::Double;

use super::literal::{Literal, Magnitude};
use super::parse_i64;
use crate::base::c_text::{skip_spaces, until_nul};

/// Up to this length, a decimal cannot make up for an exponent that the standard parser saturates.
const SHORT_DECIMAL: usize = 1024;

/// Reads a score, weight or coordinate: a decimal or hexadecimal number or an infinity. Refuses
/// NaN, spaces, and a number that overflows or that underflows to zero.
#[inline]
pub fn parse_f64(text: &[u8]) -> Option<f64> {
    if let Some(integer) = parse_i64(text) {
        return Some(integer as f64);
    }
    let literal = Literal::scan(text)?;
    let number = round(&literal, text)?;
    let in_range = number.is_finite() && number != 0.0;
    (in_range || matches!(literal.magnitude, Magnitude::Zero | Magnitude::Infinite))
        .then_some(number)
}

/// Reads a bound of a score range, after any `(`. Beyond what [`parse_f64`] accepts, the text ends
/// at a NUL, may start with spaces, is zero if empty, and may overflow or underflow.
pub fn parse_f64_lenient(text: &[u8]) -> Option<f64> {
    let text = until_nul(text);
    if text.is_empty() {
        return Some(0.0);
    }
    let text = skip_spaces(text);
    round(&Literal::scan(text)?, text)
}

/// The double nearest to `literal`, which was scanned from `text`.
fn round(literal: &Literal, text: &[u8]) -> Option<f64> {
    let magnitude = match &literal.magnitude {
        Magnitude::Zero => 0.0,
        Magnitude::Infinite => f64::INFINITY,
        Magnitude::Decimal(_) if text.len() <= SHORT_DECIMAL => {
            return str::from_utf8(text).ok()?.parse().ok();
        }
        Magnitude::Decimal(digits) => digits.decimal_text().parse().ok()?,
        Magnitude::Hexadecimal(digits) => {
            f64::from_bits(digits.hexadecimal_text().parse::<Double>().ok()?.to_bits() as u64)
        }
    };
    Some(if literal.negative { -magnitude } else { magnitude })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bits(text: &str) -> Option<u64> {
        parse_f64(text.as_bytes()).map(f64::to_bits)
    }

    #[test]
    fn every_spelling_of_a_score_is_read() {
        for (text, number) in [
            ("12", 12.0),
            ("-0", -0.0),
            ("+007.50", 7.5),
            (".5", 0.5),
            ("5.E-1", 0.5),
            ("0e99999999999999999999", 0.0),
            ("9007199254740993", 9007199254740992.0),
            ("3e-324", 5e-324),
            ("+Inf", f64::INFINITY),
            ("-INFINITY", f64::NEG_INFINITY),
            ("0x1e", 30.0),
            ("-0X.8P+2", -2.0),
            ("0x1p-1074", 5e-324),
        ] {
            assert_eq!(bits(text), Some(f64::to_bits(number)), "{text}");
        }
    }

    #[test]
    fn malformed_and_unrepresentable_scores_are_refused() {
        let malformed = ["", ".", "-", "e1", "1e", "1e+", "--1", " 1", "1 ", "1\0", "0x", "0x1p"];
        let unrepresentable = ["nan", "infin", "1e309", "2e-324", "0x1p1024", "0x1p-1075"];
        for text in malformed.into_iter().chain(unrepresentable) {
            assert_eq!(bits(text), None, "{text:?}");
        }
    }

    #[test]
    fn a_distant_digit_breaks_a_tie() {
        let zeros = "0".repeat(20_000);
        for tie in ["9007199254740993", "0x20000000000001"] {
            assert_eq!(bits(&format!("{tie}.{zeros}")), bits("9007199254740992"));
            assert_eq!(bits(&format!("{tie}.{zeros}1")), bits("9007199254740994"));
        }
    }

    #[test]
    fn a_long_fraction_makes_up_for_a_huge_exponent() {
        assert_eq!(bits(&format!("0.{}25e700001", "0".repeat(700_000))), bits("2.5"));
    }

    #[test]
    fn bounds_are_read_leniently() {
        for (text, number) in [
            ("", Some(0.0)),
            (" \x0b1.5", Some(1.5)),
            ("2\0junk", Some(2.0)),
            ("-1e999", Some(f64::NEG_INFINITY)),
            ("1e-999", Some(0.0)),
            (" ", None),
            ("1 ", None),
            ("nan", None),
        ] {
            assert_eq!(parse_f64_lenient(text.as_bytes()), number, "{text:?}");
        }
    }
}
