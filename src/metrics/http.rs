//! As much of HTTP/1.1 as a scraper or a probe needs: one GET or HEAD a connection.
//!
//! Only the request line matters. No byte of a request is ever sent back.

use std::fmt::Display;

use memchr::{memchr, memmem};

use crate::base::limits::MAX_METRICS_REQUEST_BYTES;

pub const OK: &str = "200 OK";
pub const NOT_FOUND: &str = "404 Not Found";
pub const UNAVAILABLE: &str = "503 Service Unavailable";
const BAD_REQUEST: &str = "400 Bad Request";
const BAD_METHOD: &str = "405 Method Not Allowed";
const TOO_LARGE: &str = "431 Request Header Fields Too Large";

#[derive(Debug, PartialEq, Eq)]
pub struct Request<'a> {
    /// Without the query.
    pub path: &'a [u8],
    pub wants_body: bool,
}

#[derive(Debug)]
pub struct Response {
    pub status: &'static str,
    pub content_type: &'static str,
    pub body: String,
}

/// `None` until the headers have ended. What cannot become a request is refused at once, so that
/// a Redis or TLS client on the wrong port is not left waiting.
pub fn parse(input: &[u8]) -> Result<Option<Request<'_>>, Response> {
    let head = input[..input.len().min(MAX_METRICS_REQUEST_BYTES)].trim_ascii_start();
    if head.first().is_some_and(|byte| !byte.is_ascii_alphabetic()) {
        return Err(not_http());
    }
    let request = memchr(b'\n', head).map(|end| parse_line(&head[..end])).transpose()?;
    if memmem::find(head, b"\n\r\n").or_else(|| memmem::find(head, b"\n\n")).is_some() {
        Ok(request)
    } else if input.len() < MAX_METRICS_REQUEST_BYTES {
        Ok(None)
    } else {
        let cause = format!("a request may have {MAX_METRICS_REQUEST_BYTES} bytes at most");
        Err(Response::line(TOO_LARGE, cause))
    }
}

impl Response {
    pub fn line(status: &'static str, text: impl Display) -> Self {
        Self { status, content_type: "text/plain; charset=utf-8", body: format!("{text}\n") }
    }

    pub fn encode(&self, with_body: bool) -> Vec<u8> {
        let Self { status, content_type, body } = self;
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\
             Allow: GET, HEAD\r\nCache-Control: no-store\r\nConnection: close\r\n\r\n",
            body.len()
        );
        (head + if with_body { body } else { "" }).into_bytes()
    }
}

fn parse_line(line: &[u8]) -> Result<Request<'_>, Response> {
    let words: Vec<_> = line.trim_ascii_end().splitn(3, |&byte| byte == b' ').collect();
    let &[method, target, b"HTTP/1.0" | b"HTTP/1.1"] = words.as_slice() else {
        return Err(not_http());
    };
    if !matches!(method, b"GET" | b"HEAD") {
        return Err(Response::line(BAD_METHOD, "the methods are GET and HEAD"));
    }
    Ok(Request { path: path_of(target), wants_body: method == b"GET" })
}

/// A proxy may send a whole URL.
fn path_of(target: &[u8]) -> &[u8] {
    let target = &target[..memchr(b'?', target).unwrap_or(target.len())];
    match target.strip_prefix(b"http://") {
        Some(rest) => &rest[memchr(b'/', rest).unwrap_or(rest.len())..],
        None => target,
    }
}

fn not_http() -> Response {
    Response::line(BAD_REQUEST, "this is Slotwise's metrics-port, which speaks only plain HTTP/1.1")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_request_is_whole_at_its_empty_line_and_no_sooner() {
        for (text, wants_body) in [
            ("GET /health HTTP/1.1\r\nHost: a\r\nAccept: */*\r\n\r\n", true),
            ("\r\nHEAD /health?a=/b HTTP/1.0\r\n\r\n", false),
            ("GET http://a:1/health HTTP/1.1\n\n", true),
        ] {
            let input = text.as_bytes();
            assert_eq!(parse(input).unwrap(), Some(Request { path: b"/health", wants_body }));
            assert!((0..input.len()).all(|len| parse(&input[..len]).unwrap().is_none()), "{text}");
        }
    }

    #[test]
    fn what_cannot_be_served_is_refused_without_waiting_for_more() {
        let long = "a".repeat(MAX_METRICS_REQUEST_BYTES);
        for (text, status) in [
            ("*1", BAD_REQUEST),
            ("\x16\x03\x01", BAD_REQUEST),
            ("PING\r\n", BAD_REQUEST),
            ("GET key\r\n", BAD_REQUEST),
            ("PRI * HTTP/2.0\r\n", BAD_REQUEST),
            ("POST /metrics HTTP/1.1\r\n", BAD_METHOD),
            (&long, TOO_LARGE),
            (&"\n".repeat(MAX_METRICS_REQUEST_BYTES), TOO_LARGE),
            (&format!("GET / HTTP/1.1\r\nCookie: {long}\r\n\r\n"), TOO_LARGE),
        ] {
            assert_eq!(parse(text.as_bytes()).unwrap_err().status, status, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(200))]

        #[test]
        fn more_input_does_not_change_a_verdict(
            text in "(GET |HEAD |/|\\?|http://| HTTP/1\\.1|\r|\n|\r\n|\\PC){0,12}",
            more in "(\n|\\PC){0,8}",
        ) {
            let verdict = |text: &str| match parse(text.as_bytes()) {
                Ok(request) => request.map(|request| format!("{request:?}")),
                Err(refusal) => Some(refusal.status.to_owned()),
            };
            let first = verdict(&text);
            prop_assert!(first.is_none() || first == verdict(&(text + &more)));
        }
    }
}
