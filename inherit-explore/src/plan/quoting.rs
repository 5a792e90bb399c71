//! Any bytes as one line of harmless text, and back.

use std::fmt::Write;

pub(super) fn quote(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    let spell = |text: &mut String, bytes: &[u8]| {
        let _ = write!(text, "{}", bytes.escape_ascii());
    };
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            if c == '\'' || c.escape_debug().len() == 1 {
                text.push(c);
            } else {
                spell(&mut text, c.encode_utf8(&mut [0; 4]).as_bytes());
            }
        }
        spell(&mut text, chunk.invalid());
    }
    text + "\""
}

/// The bytes of the quotation that starts `text`, and what follows it.
pub(super) fn unquote(text: &str) -> Result<(Vec<u8>, &str), &'static str> {
    let mut chars = text
        .strip_prefix('"')
        .ok_or("expected text in quotes")?
        .chars();
    let mut bytes = Vec::new();
    loop {
        match chars.next().ok_or("the closing quote is missing")? {
            '"' => return Ok((bytes, chars.as_str())),
            '\\' => bytes.push(escaped(&mut chars).ok_or("a backslash starts no known escape")?),
            c => bytes.extend(c.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
}

fn escaped(chars: &mut std::str::Chars) -> Option<u8> {
    match chars.next()? {
        'n' => Some(b'\n'),
        'r' => Some(b'\r'),
        't' => Some(b'\t'),
        '"' => Some(b'"'),
        '\\' => Some(b'\\'),
        'x' => {
            let mut digit = || chars.next()?.to_digit(16);
            u8::try_from(digit()? * 16 + digit()?).ok()
        }
        _ => None,
    }
}
