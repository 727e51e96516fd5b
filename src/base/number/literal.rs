//! The floating-point literals of C, which Redis accepts wherever it reads a fraction.

/// No tie between two neighbouring long doubles has more significant digits than this.
const DECIMAL_DIGITS_KEPT: usize = 12_000;
const HEXADECIMAL_DIGITS_KEPT: usize = 20;
/// Far enough that any kept digits overflow, or underflow to zero, in every format.
const EXPONENT_LIMIT: i64 = 30_000;

/// A well-formed number other than NaN, not yet rounded to any format.
pub struct Literal<'a> {
    pub negative: bool,
    pub magnitude: Magnitude<'a>,
}

pub enum Magnitude<'a> {
    Zero,
    Infinite,
    Decimal(Digits<'a>),
    Hexadecimal(Digits<'a>),
}

/// The digits on either side of the point, not all of them zero, and the written exponent.
pub struct Digits<'a> {
    whole: &'a [u8],
    fraction: &'a [u8],
    exponent: i64,
}

impl<'a> Literal<'a> {
    /// Reads all of `text`, which may not start or end with a space.
    pub fn scan(text: &'a [u8]) -> Option<Self> {
        let (negative, text) = split_sign(text);
        let magnitude = match text {
            _ if text.eq_ignore_ascii_case(b"inf") || text.eq_ignore_ascii_case(b"infinity") => {
                Magnitude::Infinite
            }
            [b'0', b'x' | b'X', rest @ ..] => Digits::scan(rest, u8::is_ascii_hexdigit, b'p')?
                .unless_zero()
                .map_or(Magnitude::Zero, Magnitude::Hexadecimal),
            _ => Digits::scan(text, u8::is_ascii_digit, b'e')?
                .unless_zero()
                .map_or(Magnitude::Zero, Magnitude::Decimal),
        };
        Some(Self { negative, magnitude })
    }
}

impl<'a> Digits<'a> {
    /// A decimal spelling of bounded length and exponent that rounds as these digits do.
    pub fn decimal_text(&self) -> String {
        self.bounded_text("", DECIMAL_DIGITS_KEPT, 'e', 1)
    }

    /// A hexadecimal spelling of bounded length and exponent that rounds as these digits do.
    pub fn hexadecimal_text(&self) -> String {
        self.bounded_text("0x", HEXADECIMAL_DIGITS_KEPT, 'p', 4)
    }

    fn scan(text: &'a [u8], is_digit: impl Fn(&u8) -> bool, marker: u8) -> Option<Self> {
        let split = |text: &'a [u8]| text.split_at(text.iter().take_while(|b| is_digit(b)).count());
        let (whole, rest) = split(text);
        let (fraction, rest) = rest.strip_prefix(b".").map_or((&[][..], rest), split);
        let exponent = match rest {
            [] => 0,
            [first, rest @ ..] if first.to_ascii_lowercase() == marker => scan_exponent(rest)?,
            _ => return None,
        };
        (whole.len() + fraction.len() > 0).then_some(Self { whole, fraction, exponent })
    }

    fn unless_zero(self) -> Option<Self> {
        self.whole.iter().chain(self.fraction).any(|&digit| digit != b'0').then_some(self)
    }

    /// Digits past the first `kept` can only break a tie, so a single 1 stands in for them all.
    fn bounded_text(&self, prefix: &str, kept: usize, marker: char, per_digit: i64) -> String {
        let mut digits = self.whole.iter().chain(self.fraction).skip_while(|&&digit| digit == b'0');
        let mut text = String::with_capacity(32);
        text.push_str(prefix);
        text.extend(digits.by_ref().take(kept).map(|&digit| char::from(digit)));
        let mut places = digits.clone().count() as i64 - self.fraction.len() as i64;
        if digits.any(|&digit| digit != b'0') {
            text.push('1');
            places -= 1;
        }
        let exponent = self.exponent.saturating_add(places * per_digit);
        text.push(marker);
        text.push_str(itoa::Buffer::new().format(exponent.clamp(-EXPONENT_LIMIT, EXPONENT_LIMIT)));
        text
    }
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [sign @ (b'-' | b'+'), rest @ ..] => (*sign == b'-', rest),
        _ => (false, text),
    }
}

/// Reads a signed decimal exponent of any length, saturating.
pub fn scan_exponent(text: &[u8]) -> Option<i64> {
    let (negative, digits) = split_sign(text);
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let append =
        |sum: i64, digit: &u8| sum.saturating_mul(10).saturating_add((digit - b'0').into());
    let magnitude = digits.iter().fold(0, append);
    Some(if negative { -magnitude } else { magnitude })
}
