//! Replies as text, laid out as redis-cli does it.

use std::io::{self, Write};

use crate::reply::Reply;

/// For people: each value with its type, and no byte that a terminal would act on.
pub fn formatted(out: &mut impl Write, reply: &Reply) -> io::Result<()> {
    write_value(out, reply, 0)?;
    writeln!(out)
}

/// For programs: the bytes as they are, a value a line.
pub fn raw(out: &mut impl Write, reply: &Reply) -> io::Result<()> {
    write_raw(out, reply)?;
    writeln!(out)
}

/// One line, with control characters and what is not UTF-8 as `\xNN`.
pub fn printable(bytes: &[u8]) -> String {
    let mut text = String::new();
    let escape = |text: &mut String, bytes: &[u8]| {
        text.extend(bytes.iter().map(|byte| format!("\\x{byte:02x}")));
    };
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if character.is_control() && character != '\t' {
                escape(&mut text, character.encode_utf8(&mut [0; 4]).as_bytes());
            } else {
                text.push(character);
            }
        }
        escape(&mut text, chunk.invalid());
    }
    text
}

/// Like `printable`, but it keeps the breaks between lines.
pub fn printable_lines(bytes: &[u8]) -> String {
    let lines = bytes.strip_suffix(b"\n").unwrap_or(bytes).split(|&byte| byte == b'\n');
    let lines = lines.map(|line| printable(line.strip_suffix(b"\r").unwrap_or(line)));
    lines.collect::<Vec<_>>().join("\n")
}

fn write_value(out: &mut impl Write, reply: &Reply, indent: usize) -> io::Result<()> {
    match reply {
        Reply::Null => write!(out, "(nil)"),
        Reply::Status(text) => write!(out, "{}", printable(text)),
        Reply::Error(text) => write!(out, "(error) {}", printable(text)),
        Reply::Integer(number) => write!(out, "(integer) {number}"),
        Reply::Double(text) => write!(out, "(double) {}", printable(text)),
        Reply::BigNumber(text) => write!(out, "(big number) {}", printable(text)),
        Reply::Boolean(value) => write!(out, "({value})"),
        Reply::Bulk(bytes) => write_quoted(out, bytes),
        Reply::Verbatim(text) => write!(out, "{}", printable_lines(text)),
        Reply::Array(items) => write_items(out, items, (')', "array"), 1, indent),
        Reply::Push(items) => write_items(out, items, (')', "push"), 1, indent),
        Reply::Set(items) => write_items(out, items, ('~', "set"), 1, indent),
        Reply::Map(items) => write_items(out, items, ('#', "hash"), 2, indent),
        Reply::Attributed(items, reply) => {
            write_items(out, items, ('|', "attributes"), 2, indent)?;
            write!(out, "\n{:indent$}", "")?;
            write_value(out, reply, indent)
        }
    }
}

fn write_items(
    out: &mut impl Write,
    items: &[Reply],
    (mark, name): (char, &str),
    each: usize,
    indent: usize,
) -> io::Result<()> {
    let Some(log) = (items.len() / each).checked_ilog10() else {
        return write!(out, "(empty {name})");
    };
    let width = log as usize + 1;
    let inner = indent + width + 2;
    for (index, entry) in items.chunks(each).enumerate() {
        if index > 0 {
            write!(out, "\n{:indent$}", "")?;
        }
        write!(out, "{:width$}{mark} ", index + 1)?;
        write_value(out, &entry[0], inner)?;
        if let Some(value) = entry.get(1) {
            write!(out, " => ")?;
            if takes_several_lines(value) {
                write!(out, "\n{:inner$}", "")?;
            }
            write_value(out, value, inner)?;
        }
    }
    Ok(())
}

fn takes_several_lines(reply: &Reply) -> bool {
    match (reply, reply.items()) {
        (_, []) => false,
        (Reply::Map(_), [_, only]) | (_, [only]) => takes_several_lines(only),
        _ => true,
    }
}

fn write_quoted(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    out.write_all(b"\"")?;
    for &byte in bytes {
        match byte {
            7 => out.write_all(b"\\a"),
            8 => out.write_all(b"\\b"),
            b' '..=b'~' if byte != b'"' && byte != b'\\' => out.write_all(&[byte]),
            _ => write!(out, "{}", byte.escape_ascii()),
        }?;
    }
    out.write_all(b"\"")
}

fn write_raw(out: &mut impl Write, reply: &Reply) -> io::Result<()> {
    match reply {
        Reply::Integer(number) => write!(out, "{number}"),
        Reply::Boolean(value) => write!(out, "({value})"),
        Reply::Double(text) | Reply::BigNumber(text) => out.write_all(text),
        Reply::Attributed(_, reply) => write_raw(out, reply),
        Reply::Array(items) | Reply::Set(items) | Reply::Push(items) | Reply::Map(items) => {
            for (index, item) in items.iter().enumerate() {
                if index > 0 {
                    let is_value = matches!(reply, Reply::Map(_)) && index % 2 == 1;
                    out.write_all(if is_value { b" " } else { b"\n" })?;
                }
                write_raw(out, item)?;
            }
            Ok(())
        }
        _ => out.write_all(reply.bytes()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(mut wire: &[u8]) -> String {
        let mut out = Vec::new();
        formatted(&mut out, &Reply::read(&mut wire).unwrap()).unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn each_type_is_marked() {
        let wire = b"*5\r\n(12\r\n!2\r\nNO\r\n%1\r\n+k\r\n~2\r\n,1.5\r\n#f\r\n|1\r\n+a\r\n_\r\n:1\r\n%0\r\n";
        let lines = [
            "1) (big number) 12",
            "2) (error) NO",
            "3) 1# k => ",
            "      1~ (double) 1.5",
            "      2~ (false)",
            "4) 1| a => (nil)",
            "   (integer) 1",
            "5) (empty hash)\n",
        ];
        assert_eq!(shown(wire), lines.join("\n"));
    }

    #[test]
    fn no_type_lets_a_control_character_through() {
        let text = b"txt:\x1b[2J\x07\r\x08\x7f\x9b\xc2\x9b.";
        for kind in ["+", "-", ",", "(", "$", "!", "="] {
            let length =
                if "$!=".contains(kind) { format!("{}\r\n", text.len()) } else { "".into() };
            let shown = shown(&[kind.as_bytes(), length.as_bytes(), text, b"\r\n"].concat());
            assert!(shown.contains("\\x1b[2J"), "{shown:?}");
            assert!(!shown.trim_end().contains(char::is_control), "{shown:?}");
        }
    }
}
