//! The arithmetic of INCRBYFLOAT and HINCRBYFLOAT.
//!
//! Redis on x86-64 adds in the x87's 80-bit format and prints 17 decimal places, which is why 0.1
//! and 0.2 make 0.3. Doing the same in software gives those replies on every processor.

use rustc_apfloat::ieee::X87DoubleExtended;
use rustc_apfloat::{Float, Round};

use super::literal::{Literal, Magnitude};
use super::parse_i64;

/// Redis refuses longer text, and the limit bounds the time that parsing takes.
const LONGEST_TEXT: usize = 5119;
const DECIMAL_PLACES: usize = 17;
const FRACTION_UNIT: u128 = 10u128.pow(DECIMAL_PLACES as u32);

/// A number with a 64-bit significand. It may be infinite but is never NaN.
#[derive(Clone, Copy, Debug)]
pub struct LongDouble(X87DoubleExtended);

impl LongDouble {
    /// Accepts the spellings that [`super::parse_f64`] does, over this format's wider range.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if let Some(integer) = parse_i64(text) {
            return Some(Self::from_i64(integer));
        }
        if text.len() > LONGEST_TEXT {
            return None;
        }
        let round =
            |text: String| text.parse().ok().filter(|x: &X87DoubleExtended| x.is_finite_non_zero());
        let literal = Literal::scan(text)?;
        let magnitude = match literal.magnitude {
            Magnitude::Zero => X87DoubleExtended::ZERO,
            Magnitude::Infinite => X87DoubleExtended::INFINITY,
            Magnitude::Decimal(digits) => round(digits.decimal_text())?,
            Magnitude::Hexadecimal(digits) => round(digits.hexadecimal_text())?,
        };
        Some(Self(if literal.negative { -magnitude } else { magnitude }))
    }

    fn from_i64(integer: i64) -> Self {
        Self(X87DoubleExtended::from_i128(integer.into()).value)
    }

    pub fn is_infinite(self) -> bool {
        self.0.is_infinite()
    }

    /// The sum, unless it is infinite or NaN.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        let sum = (self.0 + other.0).value;
        sum.is_finite().then_some(Self(sum))
    }

    /// A thousand times the number, rounded up. It stops at `i64::MIN` and fails past `i64::MAX`.
    pub fn thousandths(self) -> Option<i64> {
        let product = (self.0 * Self::from_i64(1000).0).value;
        product
            .to_i128_r(128, Round::TowardPositive, &mut false)
            .value
            .max(i64::MIN.into())
            .try_into()
            .ok()
    }

    /// The number rounded to 17 places, with no exponent, trailing zero or negative zero.
    pub fn to_text(self) -> Vec<u8> {
        let mut text = Vec::with_capacity(40);
        if self.0.is_negative() {
            text.push(b'-');
        }
        let (significand, exponent) = self.parts();
        if self.is_infinite() {
            text.extend_from_slice(b"inf");
        } else if exponent >= 0 {
            push_shifted_left(&mut text, significand, exponent.unsigned_abs());
        } else {
            push_shifted_right(&mut text, significand, exponent.unsigned_abs());
        }
        if text == b"-0" {
            text.remove(0);
        }
        text
    }

    /// The magnitude as an integer and the power of two that multiplies it.
    fn parts(self) -> (u64, i32) {
        const BIAS: i32 = 16383 + 63;
        let bits = self.0.to_bits();
        (bits as u64, ((bits >> 64) as i32 & 0x7fff).max(1) - BIAS)
    }
}

/// Prints `significand * 2^shift` by doubling a number held in limbs of 19 decimal digits.
fn push_shifted_left(text: &mut Vec<u8>, significand: u64, mut shift: u32) {
    const LIMB_DIGITS: usize = 19;
    const LIMB: u128 = 10u128.pow(LIMB_DIGITS as u32);
    let mut limbs: Vec<u64> = Vec::new();
    let mut carry = u128::from(significand);
    loop {
        while carry > 0 {
            limbs.push((carry % LIMB) as u64);
            carry /= LIMB;
        }
        if shift == 0 {
            break;
        }
        let step = shift.min(63);
        shift -= step;
        for limb in &mut limbs {
            carry += u128::from(*limb) << step;
            *limb = (carry % LIMB) as u64;
            carry /= LIMB;
        }
    }
    for (index, &limb) in limbs.iter().rev().enumerate() {
        push_padded(text, limb, if index == 0 { 0 } else { LIMB_DIGITS });
    }
}

/// Prints `significand / 2^shift`, rounding a tie in the last place to even.
fn push_shifted_right(text: &mut Vec<u8>, significand: u64, shift: u32) {
    // The product is below 2^121, so every shift from 122 on rounds it to zero.
    let (scaled, shift) = (u128::from(significand) * FRACTION_UNIT, shift.min(122));
    let (truncated, remainder) = (scaled >> shift, scaled & ((1 << shift) - 1));
    let rounded = truncated + u128::from(remainder + (truncated & 1) > 1 << (shift - 1));
    push_padded(text, (rounded / FRACTION_UNIT) as u64, 0);
    let fraction = (rounded % FRACTION_UNIT) as u64;
    if fraction > 0 {
        text.push(b'.');
        push_padded(text, fraction, DECIMAL_PLACES);
        while text.pop_if(|digit| *digit == b'0').is_some() {}
    }
}

fn push_padded(text: &mut Vec<u8>, number: u64, width: usize) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number).as_bytes();
    text.resize(text.len() + width.saturating_sub(digits.len()), b'0');
    text.extend_from_slice(digits);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn parse(text: &str) -> Option<LongDouble> {
        LongDouble::parse(text.as_bytes())
    }

    fn sum(left: &str, right: &str) -> Option<String> {
        String::from_utf8(parse(left)?.checked_add(parse(right)?)?.to_text()).ok()
    }

    #[test]
    fn sums_print_with_seventeen_places_at_most() {
        for (left, right, expected) in [
            ("0.1", "0.2", "0.3"),
            ("1000", "0.1", "1000.09999999999999998"),
            ("-2.5", "0x.4", "-2.25"),
            ("9223372036854775807", "1", "9223372036854775808"),
            ("1e30", "0", "1000000000000000000024696061952"),
            ("0.999999999999999999", "0", "1"),
            ("0x1p-18", "0", "0.00000381469726562"),
            ("0x3p-18", "0", "0.00001144409179688"),
            ("-1e-18", "-0", "0"),
            ("1e-4950", "0", "0"),
        ] {
            assert_eq!(sum(left, right).as_deref(), Some(expected), "{left} + {right}");
        }
    }

    #[test]
    fn infinity_is_read_but_is_never_a_sum() {
        assert!(parse("-inf").unwrap().is_infinite());
        assert_eq!(parse("-inf").unwrap().to_text(), b"-inf");
        for (left, right) in [("inf", "1"), ("inf", "-inf"), ("1e4932", "1e4932")] {
            assert!(parse(left).unwrap().checked_add(parse(right).unwrap()).is_none());
        }
    }

    #[test]
    fn malformed_overlong_and_unrepresentable_text_is_refused() {
        let overlong = "0".repeat(LONGEST_TEXT + 1);
        for text in
            ["", " 1", "1\0", "nan", "2e4932", "1e-4952", "1e99999999999999999999", &overlong]
        {
            assert!(parse(text).is_none(), "{text:?}");
        }
        assert!(parse(&overlong[1..]).is_some());
    }

    #[test]
    fn the_largest_number_reads_back() {
        let largest = LongDouble(X87DoubleExtended::largest());
        assert_eq!(LongDouble::parse(&largest.to_text()).unwrap().parts(), largest.parts());
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(2000))]

        #[test]
        fn doubles_print_as_the_standard_library_rounds_them(
            significand in 1u64..1 << 53,
            exponent in -130..300,
        ) {
            let exact = format!("{:.17}", significand as f64 * 2f64.powi(exponent));
            let printed = sum(&format!("{significand:#x}p{exponent}"), "0").unwrap();
            prop_assert_eq!(printed, exact.trim_end_matches('0').trim_end_matches('.'));
        }
    }
}
