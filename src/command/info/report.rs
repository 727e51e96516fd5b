//! INFO's text: titled sections of `name:value` lines.

use std::fmt::{Display, Write};

#[derive(Default)]
pub struct Report(String);

impl Report {
    pub fn begin_section(&mut self, title: &str) {
        let gap = if self.0.is_empty() { "" } else { "\r\n" };
        self.0.extend([gap, "# ", title, "\r\n"]);
    }

    pub fn field(&mut self, name: impl Display, value: impl Display) {
        _ = write!(self.0, "{name}:{value}\r\n");
    }

    /// Several fields, named between spaces, that have the same value.
    pub fn fields(&mut self, names: &str, value: impl Display) {
        names.split(' ').for_each(|name| self.field(name, &value));
    }

    /// A count of bytes, and its `_human` twin.
    pub fn size(&mut self, name: &str, bytes: usize) {
        self.field(name, bytes);
        self.field(format_args!("{name}_human"), rounded_size(bytes));
    }

    pub fn text(&self) -> &str {
        &self.0
    }
}

fn rounded_size(bytes: usize) -> String {
    let power = bytes.checked_ilog(1024).unwrap_or(0);
    match b"BKMGTP".get(power as usize) {
        None | Some(b'B') => format!("{bytes}B"),
        Some(&unit) => format!("{:.2}{}", bytes as f64 / 1024f64.powi(power as i32), unit as char),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_rounded_to_their_largest_unit() {
        let sizes = [0, 1023, 1024, 1_566_264, 5 << 40, 1 << 60].map(rounded_size);
        assert_eq!(sizes, ["0B", "1023B", "1.00K", "1.49M", "5.00T", "1152921504606846976B"]);
    }
}
