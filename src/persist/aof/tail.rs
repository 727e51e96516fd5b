//! Tells a torn tail, which may be cut off, from damage that looks like one.
//!
//! A log has no checksums. If a length in its middle is damaged and reaches past the end of the
//! file, all the rest looks like one unfinished argument, and to cut there would lose good writes.
//! So a tail is torn only if it is the start of a well-formed record, and its unfinished argument
//! shows neither of these signs:
//!
//! 1. After a line end it holds a whole command that ends exactly where the file does. That is the
//!    last link of any chain of commands that the length has swallowed.
//! 2. With one digit of its length changed, its command is whole and another whole one follows.
//!    That finds the damage in a file whose tail is torn as well.
//!
//! Doubt counts as damage, since a refusal loses nothing: a torn value that itself holds commands
//! may be refused. A damaged length in the file's very last command cannot be told from a tear.

use std::ops::Range;

use crate::base::limits::MAX_LINE_BYTES;
use crate::base::number::parse_i64;

/// Of any length that a request can have.
const MAX_DIGITS: usize = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Torn,
    DamagedLength,
    Malformed,
}

/// `tail` runs from the start of a record that is not whole to the last byte that is not zero.
pub fn judge(tail: &[u8]) -> Verdict {
    if tail.starts_with(b"#") {
        return if tail.len() < MAX_LINE_BYTES { Verdict::Torn } else { Verdict::Malformed };
    }
    match (Walk { bytes: tail, steps: 0 }).command(0) {
        Err(Stop::InHeader) => Verdict::Torn,
        Err(Stop::InArgument(argument)) => {
            let is_damaged = ends_with_command(&tail[argument.start()..])
                || is_whole_with_another_digit(tail, &argument);
            if is_damaged { Verdict::DamagedLength } else { Verdict::Torn }
        }
        Ok(_) | Err(Stop::Malformed) => Verdict::Malformed,
    }
}

/// Looks among the whole commands of an unfinished transaction for the EXEC that should have
/// finished it: one with a changed byte, which is no command's name, or one that a damaged length
/// has swallowed.
pub fn lost_exec(commands: &[u8]) -> Option<usize> {
    const HEADER: &[u8] = b"*1\r\n$4\r\n";
    memchr::memmem::find_iter(commands, HEADER).find(|start| {
        let name = commands[start + HEADER.len()..].iter().zip(b"exec");
        name.filter(|(one, other)| one.eq_ignore_ascii_case(other)).count() >= 3
    })
}

enum Stop {
    InHeader,
    InArgument(Argument),
    Malformed,
}

struct Argument {
    digits: Range<usize>,
    /// How many more its command has.
    following: usize,
}

impl Argument {
    fn start(&self) -> usize {
        self.digits.end + 2
    }
}

/// Unlike `resp::Parser`, it refuses a bad header before the line has ended, and says where the
/// input stops. Its methods take and return places in `bytes`.
struct Walk<'a> {
    bytes: &'a [u8],
    steps: usize,
}

impl Walk<'_> {
    fn command(&mut self, start: usize) -> Result<usize, Stop> {
        match self.header(start, b'*')? {
            (0, _) => Err(Stop::Malformed),
            (count, digits) => self.arguments(digits.end + 2, count),
        }
    }

    fn arguments(&mut self, mut place: usize, count: usize) -> Result<usize, Stop> {
        for following in (0..count).rev() {
            let (len, digits) = self.header(place, b'$')?;
            let argument = Argument { digits, following };
            place = self.line_end(argument.start() + len, Stop::InArgument(argument))?;
        }
        Ok(place)
    }

    fn header(&mut self, start: usize, kind: u8) -> Result<(usize, Range<usize>), Stop> {
        self.steps += 1;
        let rest = match &self.bytes[start..] {
            [] => return Err(Stop::InHeader),
            [first, rest @ ..] if *first == kind => rest,
            _ => return Err(Stop::Malformed),
        };
        let count = rest.iter().take(MAX_DIGITS).take_while(|byte| byte.is_ascii_digit()).count();
        let digits = start + 1..start + 1 + count;
        self.line_end(digits.end, Stop::InHeader)?;
        Ok((parse_i64(&rest[..count]).ok_or(Stop::Malformed)? as usize, digits))
    }

    fn line_end(&self, place: usize, when_cut: Stop) -> Result<usize, Stop> {
        match self.bytes.get(place..).unwrap_or_default() {
            [b'\r', b'\n', ..] => Ok(place + 2),
            [] | [b'\r'] => Err(when_cut),
            _ => Err(Stop::Malformed),
        }
    }

    fn past_annotation(&self, place: usize) -> usize {
        let rest = &self.bytes[place..];
        let end = rest.starts_with(b"#").then(|| memchr::memchr(b'\n', rest)).flatten();
        end.map_or(place, |end| place + end + 1)
    }
}

/// Takes linear time: bytes so contrived that they would need more are in doubt.
fn ends_with_command(bytes: &[u8]) -> bool {
    let mut walk = Walk { bytes, steps: 0 };
    memchr::memmem::rfind_iter(bytes, b"\r\n*").any(|line_end| {
        walk.command(line_end + 2).is_ok_and(|end| end == bytes.len()) || walk.steps > bytes.len()
    })
}

fn is_whole_with_another_digit(bytes: &[u8], argument: &Argument) -> bool {
    let mut walk = Walk { bytes, steps: 0 };
    let mut try_length = |len: usize| {
        let next = walk.line_end(argument.start() + len, Stop::Malformed)?;
        let end = walk.arguments(next, argument.following)?;
        walk.command(walk.past_annotation(end))
    };
    let claimed = &bytes[argument.digits.clone()];
    let mut changes = (0..claimed.len()).flat_map(|place| (b'0'..=b'9').map(move |to| (place, to)));
    changes.any(|(place, digit)| {
        let mut digits = claimed.to_vec();
        digits[place] = digit;
        parse_i64(&digits).is_some_and(|len| try_length(len as usize).is_ok())
    })
}
