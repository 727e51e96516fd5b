//! Numbers as C reads them, which is looser than JSON's grammar.

/// The number that `strtod` finds at the start of `text`, and its length.
pub fn parse(text: &[u8]) -> Option<(f64, usize)> {
    let sign = usize::from(matches!(text.first(), Some(b'+' | b'-')));
    let unsigned = &text[sign..];
    let (magnitude, length) =
        hexadecimal(unsigned).or_else(|| decimal(unsigned)).or_else(|| named(unsigned))?;
    Some((if text[0] == b'-' { -magnitude } else { magnitude }, sign + length))
}

/// Whether `text` starts like one of the numbers that C knows and JSON does not.
pub fn is_extension(text: &[u8]) -> bool {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    text.starts_with(b"+")
        || matches!(unsigned, [b'0', b'x' | b'X' | b'0'..=b'9', ..])
        || named(unsigned).is_some()
}

fn starts_with(text: &[u8], word: &[u8]) -> bool {
    text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
}

fn span(text: &[u8], belongs: impl Fn(&u8) -> bool) -> usize {
    text.iter().take_while(|byte| belongs(byte)).count()
}

/// The length of the digits with their optional point, if there is a digit.
fn mantissa_length(text: &[u8], is_digit: impl Fn(&u8) -> bool) -> Option<usize> {
    let whole = span(text, &is_digit);
    let point = usize::from(text.get(whole) == Some(&b'.'));
    let fraction = span(&text[whole + point..], &is_digit);
    (whole + fraction > 0).then_some(whole + point + fraction)
}

/// The length of a complete exponent after the letter `marker`, or 0.
fn exponent_length(text: &[u8], marker: u8) -> usize {
    if !starts_with(text, &[marker]) {
        return 0;
    }
    let prefix = 1 + usize::from(matches!(text.get(1), Some(b'+' | b'-')));
    let digits = span(&text[prefix..], u8::is_ascii_digit);
    if digits == 0 { 0 } else { prefix + digits }
}

fn decimal(text: &[u8]) -> Option<(f64, usize)> {
    let mantissa = mantissa_length(text, u8::is_ascii_digit)?;
    let length = mantissa + exponent_length(&text[mantissa..], b'e');
    Some((str::from_utf8(&text[..length]).ok()?.parse().ok()?, length))
}

fn hexadecimal(text: &[u8]) -> Option<(f64, usize)> {
    let [b'0', b'x' | b'X', text @ ..] = text else { return None };
    let (digits, rest) = text.split_at(mantissa_length(text, u8::is_ascii_hexdigit)?);
    let suffix = exponent_length(rest, b'p');
    let mut exponent: f64 = match suffix {
        0 => 0.0,
        _ => str::from_utf8(&rest[1..suffix]).ok()?.parse().ok()?,
    };
    let (mut bits, mut in_fraction) = (0_u64, false);
    for &byte in digits {
        let Some(digit) = char::from(byte).to_digit(16) else {
            in_fraction = true;
            continue;
        };
        if bits >> 60 == 0 {
            bits = bits << 4 | u64::from(digit);
        } else {
            // A digit that no longer fits can still break a tie in rounding.
            bits |= u64::from(digit != 0);
            exponent += 4.0;
        }
        exponent -= if in_fraction { 4.0 } else { 0.0 };
    }
    // Scaling in two steps keeps each factor finite and above zero.
    let exponent = exponent.clamp(-2000.0, 2000.0) as i32;
    let value = bits as f64 * 2_f64.powi(exponent / 2) * 2_f64.powi(exponent - exponent / 2);
    Some((value, 2 + digits.len() + suffix))
}

fn named(text: &[u8]) -> Option<(f64, usize)> {
    if starts_with(text, b"inf") {
        return Some((f64::INFINITY, if starts_with(text, b"infinity") { 8 } else { 3 }));
    }
    if starts_with(text, b"nan(") {
        let end = 4 + span(&text[4..], |byte| byte.is_ascii_alphanumeric() || *byte == b'_');
        if text.get(end) == Some(&b')') {
            return Some((f64::NAN, end + 1));
        }
    }
    starts_with(text, b"nan").then_some((f64::NAN, 3))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parsing_takes_the_longest_number() {
        assert_eq!(parse(b"-1.5e2,"), Some((-150.0, 6)));
        assert_eq!(parse(b"1e+"), Some((1.0, 1)));
        assert_eq!(parse(b"0x1.8p1"), Some((3.0, 7)));
        assert_eq!(parse(b"0xg"), Some((0.0, 1)));
        assert_eq!(parse(b"+Infinite"), Some((f64::INFINITY, 4)));
        assert_eq!(parse(b"-."), None);
    }
}
