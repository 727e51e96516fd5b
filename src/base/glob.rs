//! The patterns of KEYS, SCAN, PSUBSCRIBE and CONFIG GET.
//!
//! `*` is any run of bytes, `?` any byte, `[a-c]` and `[^a-c]` are classes, and `\` makes the next
//! byte literal. No pattern is malformed: an unclosed class runs to the end of the pattern, a
//! reversed range is turned around, and a final `\` stands for itself.
//!
//! Everything but a star matches exactly one byte, so the earliest place where the stretch between
//! two stars fits is as good as any later one. Only the latest star is ever retried, which takes
//! constant space, and at worst time in proportion to the product of the two lengths.

/// As in Redis, a pattern that resumes after more runs of stars than this matches nothing.
const MOST_STARS: usize = 1000;

/// Whether all of `text` fits `pattern`. As with KEYS, the empty text fits only the empty pattern
/// and a lone `*`.
pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    matches_folded(pattern, text, |byte| byte)
}

/// Like [`matches`], but blind to ASCII case, except for a byte that is escaped inside a class.
pub fn matches_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    matches_folded(pattern, text, |byte| byte.to_ascii_lowercase())
}

fn matches_folded(mut pattern: &[u8], mut text: &[u8], fold: impl Fn(u8) -> u8 + Copy) -> bool {
    if text.is_empty() {
        return matches!(pattern, b"" | b"*");
    }
    let mut stars = 0;
    let mut retry = None;
    while let [byte, rest_of_text @ ..] = text {
        if pattern.first() == Some(&b'*') {
            pattern = skip_stars(pattern);
            stars += 1;
            if pattern.is_empty() || stars > MOST_STARS {
                return pattern.is_empty();
            }
            retry = Some((pattern, text));
        } else if let Some(rest_of_pattern) = accept(pattern, *byte, fold) {
            (pattern, text) = (rest_of_pattern, rest_of_text);
        } else if let Some((after_star, [_, later @ ..])) = retry {
            (pattern, text) = (after_star, later);
            retry = Some((pattern, text));
        } else {
            return false;
        }
    }
    skip_stars(pattern).is_empty()
}

fn skip_stars(pattern: &[u8]) -> &[u8] {
    &pattern[pattern.iter().take_while(|&&byte| byte == b'*').count()..]
}

/// What follows the first element of `pattern`, if that element accepts `byte`.
#[inline]
fn accept(pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> Option<&[u8]> {
    let (accepted, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (found, rest) = search_class(class, byte, fold);
            (!found, rest)
        }
        [b'[', class @ ..] => search_class(class, byte, fold),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (fold(*literal) == fold(byte), rest),
    };
    accepted.then_some(rest)
}

/// Whether the class holds `byte`, and the pattern after the class.
fn search_class(mut class: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (accepted, rest) = match class {
            [] => return (found, class),
            [b']', rest @ ..] => return (found, rest),
            [b'\\', escaped, rest @ ..] => (*escaped == byte, rest),
            [from, b'-', to, rest @ ..] => (in_range([*from, *to], byte, &fold), rest),
            [literal, rest @ ..] => (fold(*literal) == fold(byte), rest),
        };
        found |= accepted;
        class = rest;
    }
}

/// Bytes are ordered as signed numbers, as Redis on x86-64 orders them.
fn in_range(ends: [u8; 2], byte: u8, fold: impl Fn(u8) -> u8) -> bool {
    let [from, to] = ends.map(u8::cast_signed);
    let [low, high, byte] = [from.min(to), from.max(to), byte.cast_signed()]
        .map(|signed| fold(signed.cast_unsigned()).cast_signed());
    (low..=high).contains(&byte)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn check(pattern: &str, fitting: &[&str], others: &[&str]) {
        for text in fitting.iter().chain(others) {
            let fits = matches(pattern.as_bytes(), text.as_bytes());
            assert_eq!(fits, fitting.contains(text), "{pattern:?} on {text:?}");
        }
    }

    #[test]
    fn wildcards_classes_and_escapes() {
        check("user:*:n?", &["user::na", "user:1:n:nb"], &["user:1:n", "User:1:na", "user:1:nab"]);
        check("[a-cx]", &["a", "c", "x"], &["d", "-", "ax"]);
        check("[^a-c]", &["d", "^"], &["b", ""]);
        check(r"\*[\]]", &["*]"], &["a]", r"*\"]);
    }

    #[test]
    fn odd_patterns_have_a_meaning() {
        check("[z-x]", &["y"], &["a"]);
        check("[ab*", &["a", "*"], &["[", "ab"]);
        check("[", &[], &["[", "a"]);
        check("[^", &["a"], &["ab"]);
        check("[]a]", &[], &["]", "a", "a]"]);
        check("[a-]b", &["]", "_", "b"], &["-b", "ab"]);
        check("a\\", &["a\\"], &["a"]);
        assert!(matches(b"[\xf0-\x05]", b"\0") && !matches(b"[\xf0-\x05]", b"a"));
    }

    #[test]
    fn the_empty_text_fits_two_patterns() {
        check("", &[""], &["a"]);
        check("*", &["", "a"], &[]);
        check("**", &["a"], &[""]);
    }

    #[test]
    fn case_can_be_ignored() {
        assert!(matches_ignoring_case(br"MAX\M*[N-P][r]y", b"maxmemORY"));
        assert!(!matches_ignoring_case(br"[\A]", b"a"));
    }

    #[test]
    fn many_stars_neither_explode_nor_pass_the_limit() {
        let text = "a".repeat(2000);
        check(&("a*".repeat(500) + "b"), &[], &[&text]);
        check(&("*?".repeat(MOST_STARS) + "*"), &[&text], &[]);
        check(&"*?".repeat(MOST_STARS + 1), &[], &[&text]);
    }

    fn fits_by_trying_everything(pattern: &[u8], text: &[u8]) -> bool {
        match (pattern, text) {
            ([b'*', rest @ ..], _) => {
                (0..=text.len()).any(|skip| fits_by_trying_everything(rest, &text[skip..]))
            }
            ([wanted, pattern @ ..], [byte, text @ ..]) => {
                (*wanted == b'?' || wanted == byte) && fits_by_trying_everything(pattern, text)
            }
            _ => pattern.is_empty() && text.is_empty(),
        }
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(2000))]

        #[test]
        fn retrying_only_the_latest_star_loses_no_match(
            pattern in prop::collection::vec(prop::sample::select(&b"ab**?"[..]), 0..8),
            text in prop::collection::vec(b'a'..=b'b', 1..10),
        ) {
            prop_assert_eq!(matches(&pattern, &text), fits_by_trying_everything(&pattern, &text));
        }
    }
}
