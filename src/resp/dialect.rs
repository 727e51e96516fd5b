//! Writes that Valkey logs and replicates in forms of its own, put as commands of Redis 7.2.
//!
//! Valkey passes on only a write whose condition has held, so conditions are simply left out. A form
//! that gives a hash field a deadline has no such equal, and stays as it is, to be refused.

use super::{OwnedRequest, Request};
use crate::base::number::parse_i64;

/// The commands that do what `request` did, unless it needs no translation or has none.
#[inline]
pub fn translate(request: Request) -> Option<Vec<OwnedRequest>> {
    const LEAST_WORDS: usize = 4;
    let name = request.get(0).filter(|_| request.len() >= LEAST_WORDS)?;
    let (is, words) =
        (|other| is_one_of(name, &[other]), || Vec::from_iter(request.words().skip(1)));
    if is("set") && request.words().skip(3).any(|word| is_one_of(word, &["ifeq"])) {
        set(&words())
    } else if is("msetex") {
        msetex(&words())
    } else if is("hsetex") {
        on_fields("HSET", &words(), &["keepttl", "nx", "xx", "fnx", "fxx"], 2)
    } else if is("hgetdel") {
        on_fields("HDEL", &words(), &[], 1)
    } else {
        None
    }
}

/// `key value [option ...] IFEQ old [option ...]`
#[cold]
fn set(words: &[&[u8]]) -> Option<Vec<OwnedRequest>> {
    // The other options' values are numbers, so the first such word is the option.
    let at = 2 + words.get(2..)?.iter().position(|word| is_one_of(word, &["ifeq"]))?;
    Some(vec![command("SET", [&words[..at], words.get(at + 2..)?])])
}

/// `count key value [key value ...] [NX | XX] [PXAT time | KEEPTTL]`
#[cold]
fn msetex(words: &[&[u8]]) -> Option<Vec<OwnedRequest>> {
    let (count, rest) = words.split_first()?;
    let (pairs, options) = rest.split_at_checked(positive(count)?.checked_mul(2)?)?;
    let options: Vec<_> =
        options.iter().copied().filter(|word| !is_one_of(word, &["nx", "xx"])).collect();
    let is_known = match options[..] {
        [] => true,
        [option] => is_one_of(option, &["keepttl"]),
        [option, time] => is_one_of(option, &["pxat", "exat"]) && positive(time).is_some(),
        _ => false,
    };
    is_known.then(|| pairs.chunks(2).map(|pair| command("SET", [pair, &options])).collect())
}

/// `key [option ...] FIELDS count item [item ...]`, where an item has `width` words.
#[cold]
fn on_fields(
    name: &str,
    words: &[&[u8]],
    needless: &[&str],
    width: usize,
) -> Option<Vec<OwnedRequest>> {
    let (key, rest) = words.split_at_checked(1)?;
    let options = rest.iter().take_while(|word| is_one_of(word, needless)).count();
    let [marker, count, items @ ..] = &rest[options..] else { return None };
    (is_one_of(marker, &["fields"]) && positive(count)?.checked_mul(width)? == items.len())
        .then(|| vec![command(name, [key, items])])
}

fn command(name: &str, arguments: [&[&[u8]]; 2]) -> OwnedRequest {
    std::iter::once(name.as_bytes()).chain(arguments.into_iter().flatten().copied()).collect()
}

fn positive(digits: &[u8]) -> Option<usize> {
    usize::try_from(parse_i64(digits)?).ok().filter(|&number| number > 0)
}

#[inline]
fn is_one_of(word: &[u8], names: &[&str]) -> bool {
    names.iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn translated(line: &str) -> Option<String> {
        let commands = translate(OwnedRequest::from_iter(line.split(' ')).as_request())?;
        let show = |command: &OwnedRequest| {
            Vec::from_iter(command.as_request().words().map(String::from_utf8_lossy)).join(" ")
        };
        Some(Vec::from_iter(commands.iter().map(show)).join("; "))
    }

    #[test]
    fn conditions_go_and_deadlines_of_keys_stay() {
        for (line, expected) in [
            ("set ifeq ifeq IFEQ ifeq", "SET ifeq ifeq"),
            ("SET k v GET ifeq old KEEPTTL", "SET k v GET KEEPTTL"),
            ("MSETEX 2 nx xx b 2 XX PXAT 7", "SET nx xx PXAT 7; SET b 2 PXAT 7"),
            ("msetex 1 a 1 KEEPTTL NX", "SET a 1 KEEPTTL"),
            ("HSETEX nx FNX KEEPTTL FIELDS 2 f 1 g 2", "HSET nx f 1 g 2"),
            ("HGETDEL fields FIELDS 2 fields g", "HDEL fields fields g"),
        ] {
            assert_eq!(translated(line).as_deref(), Some(expected));
        }
    }

    #[test]
    fn what_is_plain_or_malformed_or_has_no_equal_stays_as_it_is() {
        for line in [
            "SET k ifeq PXAT 7",
            "SET k v IFEQ",
            "HSETEX h PXAT 7 FIELDS 1 f 1",
            "HSETEX h FIELDS 2 f 1",
            "HSETEX h NX XX",
            "HGETDEL h FIELDS 0",
            "MSETEX 2 a 1",
            "MSETEX -1 a 1",
            "MSETEX 9223372036854775807 a 1",
            "MSETEX 1 a 1 GET",
        ] {
            assert_eq!(translated(line), None, "{line}");
        }
    }
}
