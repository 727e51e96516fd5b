//! A cursor over a command's arguments that reads them as keys, numbers and options.

use std::ops::{Deref, Range, RangeInclusive};

use super::error::{Error, Result};
use crate::base::clock::Timestamp;
use crate::base::number::{LongDouble, parse_f64, parse_i64};
use crate::resp::Request;

/// Starts after the command's name, and after its subcommand's. A missing argument is a syntax
/// error; the table has already checked the arity.
#[derive(Clone)]
pub struct Args<'a> {
    request: Request<'a>,
    next: usize,
    end: usize,
}

/// A word in lower case, to be matched as `match &*keyword { b"nx" => .. }`.
pub struct Keyword<'a> {
    lowered: [u8; Keyword::LONGEST],
    pub original: &'a [u8],
}

impl<'a> Args<'a> {
    #[inline]
    pub fn new(request: Request<'a>, skip: usize) -> Self {
        Self { request, next: skip, end: request.len() }
    }

    /// The whole request, the command's name included.
    pub fn request(&self) -> Request<'a> {
        self.request
    }

    /// The arguments that are left, as a request of their own.
    pub fn as_request(&self) -> Request<'a> {
        Request { spans: &self.request.spans[self.next..self.end], ..self.request }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.next >= self.end
    }

    #[inline]
    pub fn key(&mut self) -> Result<&'a [u8]> {
        self.bytes()
    }

    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        self.next().ok_or(Error::SYNTAX)
    }

    #[inline]
    pub fn integer(&mut self) -> Result<i64> {
        integer(self.bytes()?)
    }

    /// An integer within `range`, or `error` for anything else.
    pub fn integer_in(&mut self, range: RangeInclusive<i64>, error: Error) -> Result<i64> {
        parse_i64(self.bytes()?).filter(|number| range.contains(number)).ok_or(error)
    }

    /// An integer within `range`, with Redis's general errors for anything else.
    pub fn integer_between(&mut self, range: RangeInclusive<i64>) -> Result<i64> {
        let (number, min, max) = (self.integer()?, range.start(), range.end());
        if !range.contains(&number) {
            let text = format!("ERR value is out of range, value must between {min} and {max}");
            return Err(text.into());
        }
        Ok(number)
    }

    /// An argument that Redis reads into a C `int`.
    pub fn int32(&mut self) -> Result<i64> {
        self.integer_between(i32::MIN.into()..=i32::MAX.into())
    }

    /// A count that may be zero, as LPOP and SPOP take.
    pub fn amount(&mut self) -> Result<usize> {
        let error = Error::new("ERR value is out of range, must be positive");
        Ok(self.integer_in(0..=i64::MAX, error)? as usize)
    }

    /// A count of at least one.
    pub fn positive(&mut self, error: &'static str) -> Result<usize> {
        Ok(self.integer_in(1..=i64::MAX, Error::new(error))? as usize)
    }

    /// The most of something, where zero means that there is no limit.
    pub fn limit(&mut self, error: &'static str) -> Result<usize> {
        let limit = self.integer_in(0..=i64::MAX, Error::new(error))? as usize;
        Ok(if limit == 0 { usize::MAX } else { limit })
    }

    /// The `[LIMIT count]` that ends SINTERCARD and ZINTERCARD. Of several, the last counts.
    pub fn final_limit(mut self) -> Result<usize> {
        let mut limit = usize::MAX;
        while self.accept("limit") {
            limit = self.limit("ERR LIMIT can't be negative")?;
        }
        self.finish().map(|()| limit)
    }

    pub fn double(&mut self) -> Result<f64> {
        parse_f64(self.bytes()?).ok_or(Error::NOT_FLOAT)
    }

    /// A blocking command's timeout in seconds, as a deadline. Zero means none.
    pub fn timeout(&mut self, now: Timestamp) -> Result<Option<Timestamp>> {
        let seconds = LongDouble::parse(self.bytes()?);
        let seconds = seconds.ok_or(Error::new("ERR timeout is not a float or out of range"))?;
        deadline_after(seconds.thousandths().ok_or(Error::TIMEOUT_OUT_OF_RANGE)?, now)
    }

    /// The same, in whole milliseconds.
    pub fn timeout_millis(&mut self, now: Timestamp) -> Result<Option<Timestamp>> {
        let millis = parse_i64(self.bytes()?);
        deadline_after(
            millis.ok_or(Error::new("ERR timeout is not an integer or out of range"))?,
            now,
        )
    }

    /// The next word, if there is one, as an option's name.
    #[inline]
    pub fn keyword(&mut self) -> Option<Keyword<'a>> {
        self.next().map(Keyword::new)
    }

    /// Takes the next word if it is `keyword` in any case.
    pub fn accept(&mut self, keyword: &str) -> bool {
        let is_next = self.peek().is_some_and(|word| word.eq_ignore_ascii_case(keyword.as_bytes()));
        self.next += usize::from(is_next);
        is_next
    }

    /// Takes the next word, which must be one of `choices`, and gives its meaning.
    #[inline]
    pub fn one_of<T, const N: usize>(&mut self, choices: [(&str, T); N]) -> Result<T> {
        let chosen = choices.into_iter().find(|(word, _)| self.accept(word));
        chosen.map(|(_, meaning)| meaning).ok_or(Error::SYNTAX)
    }

    pub fn peek(&self) -> Option<&'a [u8]> {
        self.clone().next()
    }

    /// Takes the next `count` arguments as a cursor of their own.
    pub fn split_off(&mut self, count: usize) -> Result<Self> {
        if count > self.len() {
            return Err(Error::SYNTAX);
        }
        let start = self.next;
        self.next += count;
        Ok(Self { request: self.request, next: start, end: self.next })
    }

    /// The rest, two at a time. An odd one out is dropped.
    #[inline]
    pub fn pairs(mut self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + Clone {
        std::iter::from_fn(move || Some((self.next()?, self.next()?)))
    }

    /// A syntax error if any argument is left.
    pub fn finish(&self) -> Result {
        if self.is_empty() { Ok(()) } else { Err(Error::SYNTAX) }
    }
}

#[inline]
pub fn integer(word: &[u8]) -> Result<i64> {
    parse_i64(word).ok_or(Error::NOT_INTEGER)
}

/// The indexes from `first` through `last` that there are among `len`. Negative ones count from the end.
#[inline]
pub fn index_range(first: i64, last: i64, len: usize) -> Range<usize> {
    let len = len as i64;
    let from_start = |index: i64| if index < 0 { index + len } else { index };
    let start = from_start(first).clamp(0, len);
    start as usize..from_start(last).saturating_add(1).clamp(start, len) as usize
}

fn deadline_after(millis: i64, now: Timestamp) -> Result<Option<Timestamp>> {
    match millis {
        ..0 => Err(Error::new("ERR timeout is negative")),
        0 => Ok(None),
        _ => Ok(Some(Timestamp(now.0.checked_add(millis).ok_or(Error::TIMEOUT_OUT_OF_RANGE)?))),
    }
}

impl<'a> Iterator for Args<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        if self.next >= self.end {
            return None;
        }
        self.next += 1;
        self.request.get(self.next - 1)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.end.saturating_sub(self.next);
        (left, Some(left))
    }
}

impl ExactSizeIterator for Args<'_> {}

impl<'a> Keyword<'a> {
    const LONGEST: usize = 32;

    pub fn new(original: &'a [u8]) -> Self {
        let mut lowered = [0; Self::LONGEST];
        lowered.iter_mut().zip(original).for_each(|(low, byte)| *low = byte.to_ascii_lowercase());
        Self { lowered, original }
    }
}

impl Deref for Keyword<'_> {
    type Target = [u8];

    /// A word too long to be any option is left as it is.
    fn deref(&self) -> &[u8] {
        self.lowered.get(..self.original.len()).unwrap_or(self.original)
    }
}
