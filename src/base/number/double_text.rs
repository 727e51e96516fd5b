//! Doubles as Redis prints them.
//!
//! Redis takes its digits from Grisu2. They always read back as the same double, but for about one
//! double in 300 they are not the shortest or nearest such digits, so an exact printer such as Ryū
//! or the standard library's gives different replies. The `compact` feature of
//! `lexical-write-float` selects a Grisu2 that rounds as Redis's does; the layout is ours.

use lexical_write_float::ToLexical;

use super::literal::scan_exponent;

/// Whole numbers up to this magnitude print with all their digits.
const LARGEST_EXACT_INTEGER: u64 = 1 << 62;

/// The text of a score in a reply.
#[derive(Clone, Copy)]
pub struct DoubleText {
    bytes: [u8; 31],
    length: u8,
}

impl DoubleText {
    #[inline]
    pub fn new(number: f64) -> Self {
        let mut text = Self { bytes: [0; 31], length: 0 };
        if number.is_nan() {
            text.push(b"nan");
            return text;
        }
        if number.is_sign_negative() {
            text.push(b"-");
        }
        let magnitude = number.abs();
        let integer = magnitude as u64;
        if integer <= LARGEST_EXACT_INTEGER && integer as f64 == magnitude {
            text.push_integer(integer);
        } else if magnitude.is_infinite() {
            text.push(b"inf");
        } else {
            text.push_rounded(magnitude);
        }
        text
    }

    /// Like `new`, but a whole number too has only its significant digits, as in `1e+8`.
    pub fn rounded(number: f64) -> Self {
        if !number.is_finite() || number == 0.0 {
            return Self::new(number);
        }
        let mut text = Self { bytes: [0; 31], length: 0 };
        if number < 0.0 {
            text.push(b"-");
        }
        text.push_rounded(number.abs());
        text
    }

    /// As C's `%g` prints it, with a `precision` from 1 to 17.
    pub fn with_digits(number: f64, precision: usize) -> Self {
        if !number.is_normal() && !number.is_subnormal() {
            return Self::new(number);
        }
        let mut text = Self { bytes: [0; 31], length: 0 };
        let scientific = format!("{number:.*e}", precision - 1);
        let (mantissa, exponent) = scientific.split_once('e').expect("an exponent");
        let exponent: i32 = exponent.parse().expect("a whole exponent");
        let is_plain = (-4..precision as i32).contains(&exponent);
        let plain =
            is_plain.then(|| format!("{number:.*}", (precision as i32 - 1 - exponent) as usize));
        let digits = plain.as_deref().unwrap_or(mantissa);
        let digits = if digits.contains('.') { digits.trim_end_matches('0') } else { digits };
        text.push(digits.trim_end_matches('.').as_bytes());
        if !is_plain {
            text.push(format!("e{exponent:+03}").as_bytes());
        }
        text
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..usize::from(self.length)]
    }

    fn push_rounded(&mut self, magnitude: f64) {
        const ZEROS: &[u8] = b"0000000";
        let mut buffer = [0; 64];
        let (digits, scale) = significant_digits(magnitude, &mut buffer);
        let before_point = digits.len() as i64 + scale;
        let exponent = before_point - 1;
        if (0..=7).contains(&scale) {
            self.push(digits);
            self.push(&ZEROS[..scale as usize]);
        } else if scale > 0 || (scale < -6 && exponent.abs() > 3) {
            self.push_with_point(digits, 1);
            self.push(if exponent < 0 { b"e-" } else { b"e+" });
            self.push_integer(exponent.unsigned_abs());
        } else if before_point > 0 {
            self.push_with_point(digits, before_point as usize);
        } else {
            self.push(b"0.");
            self.push(&ZEROS[..-before_point as usize]);
            self.push(digits);
        }
    }

    fn push_with_point(&mut self, digits: &[u8], before_point: usize) {
        let (whole, fraction) = digits.split_at(before_point);
        self.push(whole);
        if !fraction.is_empty() {
            self.push(b".");
            self.push(fraction);
        }
    }

    #[inline]
    fn push_integer(&mut self, integer: u64) {
        self.push(itoa::Buffer::new().format(integer).as_bytes());
    }

    #[inline]
    fn push(&mut self, bytes: &[u8]) {
        self.bytes[usize::from(self.length)..][..bytes.len()].copy_from_slice(bytes);
        self.length += bytes.len() as u8;
    }
}

/// The digits of a positive number, with no zero at either end, and the power of ten of the last.
fn significant_digits(magnitude: f64, buffer: &mut [u8; 64]) -> (&[u8], i64) {
    let text = magnitude.to_lexical(buffer);
    let mut end = text.iter().position(|&byte| byte == b'e').unwrap_or(text.len());
    let mut scale = text.get(end + 1..).and_then(scan_exponent).unwrap_or(0);
    if let Some(point) = text.iter().position(|&byte| byte == b'.') {
        text.copy_within(point + 1..end, point);
        end -= 1;
        scale -= (end - point) as i64;
    }
    let mut digits = &text[..end];
    while let [rest @ .., b'0'] = digits {
        digits = rest;
        scale += 1;
    }
    while let [b'0', rest @ ..] = digits {
        digits = rest;
    }
    (digits, scale)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::parse_f64;
    use super::*;

    fn assert_prints_as_written(texts: &[&str]) {
        for text in texts {
            let printed = DoubleText::new(text.parse().unwrap());
            assert_eq!(str::from_utf8(printed.as_bytes()), Ok(*text));
        }
    }

    #[test]
    fn seventeen_digits_are_laid_out_as_in_c() {
        let plain = ["-0", "inf", "100", "-2.5", "0.10000000000000001", "10000000000000000"];
        let scientific = ["1e+17", "1.0000000000000001e-05", "-4.9406564584124654e-324"];
        for text in plain.into_iter().chain(scientific) {
            let printed = DoubleText::with_digits(text.parse().unwrap(), 17);
            assert_eq!(str::from_utf8(printed.as_bytes()), Ok(text));
        }
    }

    #[test]
    fn whole_and_special_numbers() {
        assert_prints_as_written(&["0", "-0", "-17", "inf", "-inf", "nan", "1000000000000000000"]);
        assert_prints_as_written(&["4611686018427387904", "4611686018427389000", "5e+18"]);
    }

    #[test]
    fn the_layout_depends_on_the_digit_count_and_the_exponent() {
        assert_prints_as_written(&["0.1", "-2.5", "0.000001", "1e-7", "1.5e-6", "0.001234567"]);
        assert_prints_as_written(&["1.234567e-4", "1234.1234567", "1.23451234567e+4"]);
        assert_prints_as_written(&["12345678901230000000", "1.234567890123e+20", "5e-324"]);
    }

    #[test]
    fn digits_are_grisus_where_shorter_ones_exist() {
        assert_prints_as_written(&["80269973839999990000", "25498560000000002000000"]);
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(5000))]

        #[test]
        fn text_reads_back_as_the_same_double(bits: u64) {
            let number = f64::from_bits(bits);
            let read = parse_f64(DoubleText::new(number).as_bytes());
            prop_assert_eq!(read.map(f64::to_bits), (!number.is_nan()).then_some(bits));
        }
    }

    #[test]
    fn a_count_of_digits_agrees_with_the_c_library() {
        let lua = mlua::Lua::new();
        let printf: mlua::Function = lua.load("string.format").eval().unwrap();
        for mantissa in [-0.0, 1.0, -2.5, 0.125, 1.0 / 3.0, 9.999_999_999_999_99] {
            for exponent in (-7..18).chain([-300, 300]) {
                for precision in [1, 2, 14] {
                    let number = mantissa * 10_f64.powi(exponent);
                    let expected: String =
                        printf.call((format!("%.{precision}g"), number)).unwrap();
                    assert_eq!(
                        DoubleText::with_digits(number, precision).as_bytes(),
                        expected.as_bytes()
                    );
                }
            }
        }
    }
}
