//! The list of a log's files: one line for each, of the form `file NAME seq NUMBER type b|h|i`.

use std::collections::HashSet;
use std::fmt::Write;

use crate::base::limits::MAX_LINE_BYTES;
use crate::base::number::parse_i64;
use crate::resp::split_words;

const INCREMENT_SUFFIX: &str = ".incr.aof";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    pub base: Option<Part>,
    /// In the order in which they are replayed.
    pub increments: Vec<Part>,
    /// Files that a rewrite has replaced, and that wait to be deleted.
    pub history: Vec<Part>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    pub name: String,
    pub sequence: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct ManifestError {
    /// Where the line starts.
    pub offset: u64,
    line: usize,
    cause: Cause,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Cause {
    #[error("the manifest lists no base and no incremental file")]
    Empty,
    #[error("the line has no end")]
    Unfinished,
    #[error("the line is longer than {MAX_LINE_BYTES} bytes")]
    TooLong,
    #[error("unbalanced quotes")]
    Quotes,
    #[error("a key has no value")]
    Unpaired,
    #[error("'{0}' is missing")]
    Missing(&'static str),
    #[error("'{0}' is given twice")]
    Repeated(&'static str),
    #[error("the file name is not UTF-8")]
    NotText,
    #[error("{0:?} is not the name of a file in the manifest's folder")]
    Path(String),
    #[error("'seq' is not a positive number")]
    Sequence,
    #[error("'type' is none of b, h and i")]
    Kind,
    #[error("{0:?} is listed twice")]
    Duplicate(String),
    #[error("a second base file")]
    SecondBase,
    #[error("the sequence numbers of the incremental files do not rise")]
    Order,
}

impl Manifest {
    pub fn parse(text: &[u8]) -> Result<Self, ManifestError> {
        let (mut manifest, mut names) = (Self::default(), HashSet::new());
        let (mut offset, mut line) = (0, 1);
        for bytes in text.split_inclusive(|&byte| byte == b'\n') {
            if !bytes.starts_with(b"#") {
                let added = manifest.add_line(bytes, &mut names);
                added.map_err(|cause| ManifestError { offset, line, cause })?;
            }
            offset += bytes.len() as u64;
            line += 1;
        }
        if manifest.base.is_none() && manifest.increments.is_empty() {
            return Err(ManifestError { offset: 0, line: 1, cause: Cause::Empty });
        }
        Ok(manifest)
    }

    pub fn to_text(&self) -> String {
        let mut text = String::new();
        let kinds = [('b', self.base.as_slice()), ('h', &self.history), ('i', &self.increments)];
        for (kind, parts) in kinds {
            for Part { name, sequence } in parts {
                let _ = writeln!(text, "file {} seq {sequence} type {kind}", quoted(name));
            }
        }
        text
    }

    pub fn next_base(&self, file_name: &str) -> Part {
        let replaced = self.history.iter().filter(|part| !part.name.ends_with(INCREMENT_SUFFIX));
        self.next_part(self.base.iter().chain(replaced), file_name, ".base.rdb")
    }

    pub fn next_increment(&self, file_name: &str) -> Part {
        let replaced = self.history.iter().filter(|part| part.name.ends_with(INCREMENT_SUFFIX));
        self.next_part(self.increments.iter().chain(replaced), file_name, INCREMENT_SUFFIX)
    }

    /// Never the name of a listed file, even if that name disagrees with its line's number.
    fn next_part<'a>(
        &self,
        earlier: impl Iterator<Item = &'a Part>,
        file_name: &str,
        suffix: &str,
    ) -> Part {
        let mut sequence = earlier.map(|part| part.sequence).max().unwrap_or(0);
        loop {
            sequence += 1;
            let name = format!("{file_name}.{sequence}{suffix}");
            let mut listed = self.base.iter().chain(&self.increments).chain(&self.history);
            if listed.all(|part| part.name != name) {
                return Part { name, sequence };
            }
        }
    }

    fn add_line(&mut self, line: &[u8], names: &mut HashSet<String>) -> Result<(), Cause> {
        if line.len() > MAX_LINE_BYTES {
            return Err(Cause::TooLong);
        }
        let line = line.strip_suffix(b"\n").ok_or(Cause::Unfinished)?;
        let words = split_words(line).ok_or(Cause::Quotes)?;
        let words: Vec<_> = words.as_request().words().collect();
        let (pairs, []) = words.as_chunks() else { return Err(Cause::Unpaired) };
        let name = file_name(value_of("file", pairs)?)?;
        let sequence = parse_i64(value_of("seq", pairs)?).filter(|&sequence| sequence > 0);
        let part = Part { name, sequence: sequence.ok_or(Cause::Sequence)? as u64 };
        if !names.insert(part.name.clone()) {
            return Err(Cause::Duplicate(part.name));
        }
        let is_in_order = self.increments.last().is_none_or(|last| last.sequence < part.sequence);
        match value_of("type", pairs)? {
            b"b" if self.base.is_some() => return Err(Cause::SecondBase),
            b"b" => self.base = Some(part),
            b"i" if is_in_order => self.increments.push(part),
            b"i" => return Err(Cause::Order),
            b"h" => self.history.push(part),
            _ => return Err(Cause::Kind),
        }
        Ok(())
    }
}

/// Keys that nobody asks for are ignored, since later versions of Redis add some.
fn value_of<'a>(key: &'static str, pairs: &[[&'a [u8]; 2]]) -> Result<&'a [u8], Cause> {
    let mut found = pairs.iter().filter(|[name, _]| name.eq_ignore_ascii_case(key.as_bytes()));
    match (found.next(), found.next()) {
        (Some([_, value]), None) => Ok(value),
        (Some(_), Some(_)) => Err(Cause::Repeated(key)),
        (None, _) => Err(Cause::Missing(key)),
    }
}

fn file_name(bytes: &[u8]) -> Result<String, Cause> {
    let name = str::from_utf8(bytes).map_err(|_| Cause::NotText)?;
    if matches!(name, "" | "." | "..") || name.contains(['/', '\\', '\0']) {
        return Err(Cause::Path(name.into()));
    }
    Ok(name.into())
}

fn quoted(name: &str) -> String {
    if name.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"'\\".contains(&byte)) {
        return name.into();
    }
    format!("\"{}\"", name.as_bytes().escape_ascii())
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;

    use super::*;

    fn part(name: &str, sequence: u64) -> Part {
        Part { name: name.into(), sequence }
    }

    #[test]
    fn comments_quotes_and_unknown_keys_are_read() {
        let text = "# a note\nfile \"a b.2.base.rdb\" seq 2 type b\nfile old seq 1 type h\r\n\
                    TYPE i seq 7 file a.7.incr.aof startoffset 0 endoffset 9\n";
        let manifest = Manifest::parse(text.as_bytes()).unwrap();
        assert_eq!(
            manifest.to_text(),
            "file \"a b.2.base.rdb\" seq 2 type b\nfile old seq 1 type h\n\
             file a.7.incr.aof seq 7 type i\n"
        );
    }

    #[test]
    fn a_bad_line_is_named_with_its_cause() {
        let first = "file a seq 1 type b\nfile i seq 5 type i\n";
        for (line, cause) in [
            ("file b seq 6 type i", Cause::Unfinished),
            (&" ".repeat(MAX_LINE_BYTES + 1), Cause::TooLong),
            ("file \"b seq 6 type i\n", Cause::Quotes),
            ("file b seq 6 type\n", Cause::Unpaired),
            ("\n", Cause::Missing("file")),
            ("file b type i\n", Cause::Missing("seq")),
            ("file b file c seq 6 type i\n", Cause::Repeated("file")),
            ("file \"\\xff\" seq 6 type i\n", Cause::NotText),
            ("file ../b seq 6 type i\n", Cause::Path("../b".into())),
            ("file .. seq 6 type h\n", Cause::Path("..".into())),
            ("file b seq 0 type i\n", Cause::Sequence),
            ("file b seq 6 type x\n", Cause::Kind),
            ("file a seq 6 type h\n", Cause::Duplicate("a".into())),
            ("file b seq 6 type b\n", Cause::SecondBase),
            ("file b seq 5 type i\n", Cause::Order),
        ] {
            let error = Manifest::parse(format!("{first}{line}").as_bytes()).unwrap_err();
            assert_eq!(error.to_string(), format!("line 3: {cause}"));
            assert_eq!(error.offset, first.len() as u64);
        }
        for text in ["", "# only a note\n", "file a seq 1 type h\n"] {
            assert_eq!(Manifest::parse(text.as_bytes()).unwrap_err().cause, Cause::Empty);
        }
    }

    #[test]
    fn new_parts_follow_all_of_their_kind() {
        let mut manifest = Manifest::default();
        assert_eq!(manifest.next_base("a"), part("a.1.base.rdb", 1));
        assert_eq!(manifest.next_increment("a"), part("a.1.incr.aof", 1));
        manifest.base = Some(part("a.2.base.aof", 2));
        manifest.history = vec![part("a.3.base.rdb", 3), part("a.8.incr.aof", 8)];
        assert_eq!(manifest.next_base("a"), part("a.4.base.rdb", 4));
        assert_eq!(manifest.next_increment("a"), part("a.9.incr.aof", 9));
        manifest.increments = vec![part("a.10.incr.aof", 9)];
        assert_eq!(manifest.next_increment("a"), part("a.11.incr.aof", 11));
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(200))]

        #[test]
        fn any_name_survives_its_text(names in btree_set("[a-c \"'#\n\r\t\x07é]{1,6}", 1..6)) {
            let mut parts = names.iter().zip(1..).map(|(name, sequence)| part(name, sequence));
            let (base, history) = (parts.next(), parts.next().into_iter().collect());
            let manifest = Manifest { base, history, increments: parts.collect() };
            prop_assert_eq!(Manifest::parse(manifest.to_text().as_bytes()), Ok(manifest));
        }

        #[test]
        fn a_changed_manifest_is_refused_or_stays_itself(
            changes in vec((0..60usize, any::<u8>()), 1..4),
        ) {
            let mut text = b"file a seq 1 type b\nfile b seq 1 type i\nfile c seq 2 type i\n".to_vec();
            changes.into_iter().for_each(|(place, byte)| text[place] = byte);
            match Manifest::parse(&text) {
                Ok(read) => prop_assert_eq!(Manifest::parse(read.to_text().as_bytes()), Ok(read)),
                Err(error) => prop_assert!(error.offset < 60),
            }
        }
    }
}
