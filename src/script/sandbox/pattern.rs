//! Lua 5.1's patterns.
//!
//! Matching backtracks, so a short pattern can take longer than anyone will wait. Lua's own matcher
//! cannot be interrupted, and recurses as deep as the pattern is long. This one reports its work as
//! it goes, stops when told to, and refuses to have more than `MAX_DEPTH` choices open at once.

use std::ops::Range;

use crate::base::c_text::{is_space, until_nul};

const MAX_CAPTURES: usize = 32;
const MAX_DEPTH: usize = 1000;
/// How much work passes between two reports.
const REPORTED_STEPS: usize = 4096;

/// Lua's message for a bad pattern.
pub type Result<T> = std::result::Result<T, &'static str>;
/// Hears of work done, and returns false to end the search.
pub type Meter<'a> = &'a mut dyn FnMut(usize) -> bool;

#[derive(Clone, Copy)]
pub enum Capture {
    Open(usize),
    Text(usize, usize),
    Position(usize),
}

/// A pattern, a subject, and the captures of the last match.
pub struct Matcher<'a> {
    pub subject: &'a [u8],
    pattern: &'a [u8],
    captures: [Capture; MAX_CAPTURES],
    capture_count: usize,
    steps: usize,
}

impl<'a> Matcher<'a> {
    /// The pattern has no `^` anchor, and ends at a zero byte.
    pub fn new(subject: &'a [u8], pattern: &'a [u8]) -> Self {
        let (steps, pattern) = (pattern.len() / 16, until_nul(pattern));
        Self {
            subject,
            pattern,
            captures: [Capture::Open(0); MAX_CAPTURES],
            capture_count: 0,
            steps,
        }
    }

    /// The first match that starts within `starts`.
    pub fn search(&mut self, starts: Range<usize>, meter: Meter) -> Result<Option<Range<usize>>> {
        let mut found = None;
        for start in starts {
            self.capture_count = 0;
            if let Some(end) = self.rest(start, self.pattern, 0, meter)? {
                found = Some(start..end);
                break;
            }
        }
        self.report(meter).map(|()| found)
    }

    pub fn captures(&self) -> &[Capture] {
        &self.captures[..self.capture_count]
    }

    /// Where a match of `pattern` from `at` ends.
    fn rest(
        &mut self,
        mut at: usize,
        mut pattern: &'a [u8],
        depth: usize,
        meter: Meter,
    ) -> Result<Option<usize>> {
        if depth > MAX_DEPTH {
            return Err("pattern too complex");
        }
        loop {
            self.spend(1, meter)?;
            let (end, after) = match pattern {
                [] => return Ok(Some(at)),
                [b'$'] => return Ok((at == self.subject.len()).then_some(at)),
                [b'(', b')', after @ ..] => {
                    return self.open(Capture::Position(at), at, after, depth, meter);
                }
                [b'(', after @ ..] => return self.open(Capture::Open(at), at, after, depth, meter),
                [b')', after @ ..] => return self.close(at, after, depth, meter),
                [b'%', b'b', open, close, after @ ..] => (self.balanced(at, *open, *close), after),
                [b'%', b'b', ..] => return Err("unbalanced pattern"),
                [b'%', b'f', after @ ..] => self.frontier(at, after)?,
                [b'%', digit @ b'0'..=b'9', after @ ..] => {
                    (self.repeated_capture(at, *digit)?, after)
                }
                _ => match split_class(pattern)? {
                    (class, [kind @ (b'?' | b'*' | b'+' | b'-'), after @ ..]) => {
                        if *kind == b'+' || self.accepts(class, at) {
                            return self.repetition(at, class, *kind, after, depth, meter);
                        }
                        (Some(at), after)
                    }
                    (class, after) => (self.accepts(class, at).then_some(at + 1), after),
                },
            };
            let Some(end) = end else { return Ok(None) };
            (at, pattern) = (end, after);
        }
    }

    fn repetition(
        &mut self,
        at: usize,
        class: &[u8],
        kind: u8,
        after: &'a [u8],
        depth: usize,
        meter: Meter,
    ) -> Result<Option<usize>> {
        let mut end = at;
        if kind == b'-' {
            loop {
                let found = self.rest(end, after, depth + 1, meter)?;
                if found.is_some() || !self.accepts(class, end) {
                    return Ok(found);
                }
                end += 1;
            }
        }
        while (kind != b'?' || end == at) && self.accepts(class, end) {
            self.spend(0, meter)?;
            end += 1;
        }
        for end in (at + usize::from(kind == b'+')..end + 1).rev() {
            if let Some(found) = self.rest(end, after, depth + 1, meter)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    fn open(
        &mut self,
        capture: Capture,
        at: usize,
        after: &'a [u8],
        depth: usize,
        meter: Meter,
    ) -> Result<Option<usize>> {
        *self.captures.get_mut(self.capture_count).ok_or("too many captures")? = capture;
        self.capture_count += 1;
        let found = self.rest(at, after, depth + 1, meter)?;
        self.capture_count -= usize::from(found.is_none());
        Ok(found)
    }

    fn close(
        &mut self,
        at: usize,
        after: &'a [u8],
        depth: usize,
        meter: Meter,
    ) -> Result<Option<usize>> {
        let if_open = |index| match self.captures[index] {
            Capture::Open(start) => Some((index, start)),
            _ => None,
        };
        let (index, start) =
            (0..self.capture_count).rev().find_map(if_open).ok_or("invalid pattern capture")?;
        self.captures[index] = Capture::Text(start, at);
        let found = self.rest(at, after, depth + 1, meter)?;
        if found.is_none() {
            self.captures[index] = Capture::Open(start);
        }
        Ok(found)
    }

    fn balanced(&mut self, at: usize, open: u8, close: u8) -> Option<usize> {
        let mut level = 1usize;
        let len = self.subject[at..].strip_prefix(&[open])?.iter().position(|&byte| {
            self.steps += 1;
            level = if byte == close { level - 1 } else { level + usize::from(byte == open) };
            level == 0
        })?;
        Some(at + len + 2)
    }

    fn frontier(&mut self, at: usize, pattern: &'a [u8]) -> Result<(Option<usize>, &'a [u8])> {
        if !pattern.starts_with(b"[") {
            return Err("missing '[' after '%f' in pattern");
        }
        let (set, after) = split_class(pattern)?;
        self.steps += set.len();
        let has = |index: usize| is_in_class(set, self.subject.get(index).copied().unwrap_or(0));
        Ok(((!has(at.wrapping_sub(1)) && has(at)).then_some(at), after))
    }

    fn repeated_capture(&mut self, at: usize, digit: u8) -> Result<Option<usize>> {
        match self.captures().get(usize::from(digit.wrapping_sub(b'1'))).copied() {
            Some(Capture::Text(start, end)) => {
                self.steps += (end - start) / 16;
                Ok(self.subject[at..]
                    .starts_with(&self.subject[start..end])
                    .then_some(at + end - start))
            }
            Some(Capture::Position(_)) => Ok(None),
            _ => Err("invalid capture index"),
        }
    }

    #[inline]
    fn accepts(&mut self, class: &[u8], at: usize) -> bool {
        self.steps += class.len();
        self.subject.get(at).is_some_and(|&byte| is_in_class(class, byte))
    }

    #[inline]
    fn spend(&mut self, steps: usize, meter: Meter) -> Result<()> {
        self.steps += steps;
        if self.steps < REPORTED_STEPS { Ok(()) } else { self.report(meter) }
    }

    fn report(&mut self, meter: Meter) -> Result<()> {
        if meter(std::mem::take(&mut self.steps)) { Ok(()) } else { Err("the search was stopped") }
    }
}

/// Splits off the first item, which stands for one byte.
#[inline]
fn split_class(pattern: &[u8]) -> Result<(&[u8], &[u8])> {
    let len = match pattern {
        [b'%'] => return Err("malformed pattern (ends with '%')"),
        [b'%', ..] => 2,
        [b'[', inside @ ..] => {
            let mut end = 1 + usize::from(inside.starts_with(b"^"));
            loop {
                let &byte = pattern.get(end).ok_or("malformed pattern (missing ']')")?;
                end += if byte == b'%' { 2 } else { 1 };
                if pattern.get(end) == Some(&b']') {
                    break end + 1;
                }
            }
        }
        _ => 1,
    };
    Ok(pattern.split_at(len))
}

#[inline]
fn is_in_class(class: &[u8], byte: u8) -> bool {
    match class {
        [b'.'] => true,
        [b'%', letter] => is_in_named_class(*letter, byte),
        [b'[', b'^', members @ .., b']'] => !is_in_set(members, byte),
        [b'[', members @ .., b']'] => is_in_set(members, byte),
        _ => class[0] == byte,
    }
}

fn is_in_set(mut members: &[u8], byte: u8) -> bool {
    loop {
        let (is_member, others) = match members {
            [] => return false,
            [b'%', letter, others @ ..] => (is_in_named_class(*letter, byte), others),
            [low, b'-', high, others @ ..] => ((*low..=*high).contains(&byte), others),
            [member, others @ ..] => (*member == byte, others),
        };
        if is_member {
            return true;
        }
        members = others;
    }
}

/// A capital letter names the complement, and any other byte stands for itself.
fn is_in_named_class(letter: u8, byte: u8) -> bool {
    let is_member = match letter.to_ascii_lowercase() {
        b'a' => byte.is_ascii_alphabetic(),
        b'c' => byte.is_ascii_control(),
        b'd' => byte.is_ascii_digit(),
        b'l' => byte.is_ascii_lowercase(),
        b'p' => byte.is_ascii_punctuation(),
        b's' => is_space(byte),
        b'u' => byte.is_ascii_uppercase(),
        b'w' => byte.is_ascii_alphanumeric(),
        b'x' => byte.is_ascii_hexdigit(),
        b'z' => byte == 0,
        _ => return letter == byte,
    };
    is_member == letter.is_ascii_lowercase()
}
