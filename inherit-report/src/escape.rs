//! Keeping text from a log or a binary harmless in every output.

/// More than a readable C++ name needs.
const MAX_CHARS: usize = 1000;

/// Spells out the characters that would steer a terminal, break a line or reorder text.
pub fn printable(text: &str) -> String {
    let mut shown = String::new();
    for c in shorten(text, MAX_CHARS).chars() {
        match c {
            '\n' | '\r' | '\t' => shown.extend(c.escape_default()),
            _ if c.is_ascii_control() => shown += &format!("\\x{:02x}", u32::from(c)),
            _ if c.is_control() || is_layout_control(c) => shown.extend(c.escape_unicode()),
            _ => shown.push(c),
        }
    }
    shown
}

/// Direction marks, line separators, and the two characters that XML forbids.
fn is_layout_control(c: char) -> bool {
    matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}'
        | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// Printable, and between quotes that the text cannot close.
#[must_use]
pub fn quoted(text: &str) -> String {
    let inner = text.replace('\\', "\\\\").replace('"', "\\\"");
    format!("\"{}\"", printable(&inner))
}

/// `1 thread`, or `1,024 threads`.
#[must_use]
pub fn counted(count: u64, one: &str, many: &str) -> String {
    let mut digits = count.to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    format!("{digits} {}", if count == 1 { one } else { many })
}

/// For HTML and SVG text and attributes.
pub(crate) fn markup(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// For the inside of a DOT string, where Graphviz also expands entities.
pub(crate) fn dot(text: &str) -> String {
    text.replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('&', "&amp;")
}

/// Drops the middle of a text that has more than `max` characters.
pub(crate) fn shorten(text: &str, max: usize) -> String {
    let length = text.chars().count();
    if length <= max {
        return text.to_owned();
    }
    let tail = max / 2;
    let head = text.chars().take(max - tail - 1);
    head.chain(['…'])
        .chain(text.chars().skip(length - tail))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::counted;

    #[test]
    fn groups_digits_in_threes() {
        let shown = [1, 999, 1000, 400_000, 1_234_567].map(|n| counted(n, "ox", "oxen"));
        let expected = "1 ox; 999 oxen; 1,000 oxen; 400,000 oxen; 1,234,567 oxen";
        assert_eq!(shown.join("; "), expected);
    }
}
