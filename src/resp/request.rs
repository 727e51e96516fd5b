//! A parsed request: its bytes, and where each word lies in them.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub(super) start: u32,
    pub(super) len: u32,
}

/// The command's name and then its arguments.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub bytes: &'a [u8],
    pub spans: &'a [Span],
}

impl<'a> Request<'a> {
    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&'a [u8]> {
        let span = self.spans.get(index)?;
        Some(&self.bytes[span.start as usize..span.start as usize + span.len as usize])
    }

    /// Its bytes, if they are the request in RESP and nothing else.
    #[inline]
    pub fn encoded(&self) -> Option<&'a [u8]> {
        let (first, last) = (self.spans.first()?, self.spans.last()?);
        // The words of an `OwnedRequest` that was put together have nothing before them.
        let end = last.start as usize + last.len as usize + 2;
        (first.start > 0 && end == self.bytes.len()).then_some(self.bytes)
    }

    pub fn words(self) -> impl Iterator<Item = &'a [u8]> + Clone {
        self.spans.iter().map(move |span| &self.bytes[span.start as usize..][..span.len as usize])
    }
}

/// A request's first word and its count of words, in a form that is compared in a few steps.
pub struct Opening {
    bytes: u128,
    /// Covers the bytes up to the end of the first word.
    mask: u128,
    name: Span,
    words: usize,
}

impl Opening {
    /// `None` for a long first word.
    pub fn of(request: Request) -> Option<Self> {
        let (name, bytes) = (*request.spans.first()?, first_bytes(request.bytes));
        let mask = u128::MAX.checked_shr(8 * 16u32.checked_sub(name.start + name.len)?)?;
        Some(Self { bytes: bytes & mask, mask, name, words: request.len() })
    }

    #[inline(always)]
    pub fn matches(&self, request: Request) -> bool {
        request.len() == self.words
            && request.spans.first() == Some(&self.name)
            && first_bytes(request.bytes) & self.mask == self.bytes
    }
}

/// With zeros after the end of a short request, such as PING or EXEC.
#[inline(always)]
fn first_bytes(bytes: &[u8]) -> u128 {
    let word = |bytes: &[u8; 8]| u128::from(u64::from_le_bytes(*bytes));
    match (bytes.first_chunk(), bytes.first_chunk().zip(bytes.last_chunk())) {
        (Some(all), _) => u128::from_le_bytes(*all),
        (None, Some((first, last))) => word(first) | word(last) << (8 * (bytes.len() - 8)),
        (None, None) => bytes.iter().rfold(0, |sum, &byte| sum << 8 | u128::from(byte)),
    }
}

/// A request that outlives the buffer it came in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OwnedRequest {
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

impl OwnedRequest {
    pub fn push(&mut self, word: &[u8]) {
        self.spans.push(Span { start: self.bytes.len() as u32, len: word.len() as u32 });
        self.bytes.extend_from_slice(word);
    }

    /// Whether the system has the memory for a further word of this length.
    #[inline]
    pub fn make_room(&mut self, len: usize) -> bool {
        self.bytes.try_reserve(len).is_ok()
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.spans.clear();
    }

    /// The bytes of words that it has room for.
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    pub fn as_request(&self) -> Request<'_> {
        Request { bytes: &self.bytes, spans: &self.spans }
    }
}

impl From<Request<'_>> for OwnedRequest {
    fn from(request: Request) -> Self {
        Self { bytes: request.bytes.to_vec(), spans: request.spans.to_vec() }
    }
}

impl<W: AsRef<[u8]>> FromIterator<W> for OwnedRequest {
    fn from_iter<I: IntoIterator<Item = W>>(words: I) -> Self {
        let mut request = Self::default();
        words.into_iter().for_each(|word| request.push(word.as_ref()));
        request
    }
}
