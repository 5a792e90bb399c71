//! The `INHERIT_*` variables. Each is read once, at load time or at its first use if that is earlier.

use std::ffi::CStr;

use once_cell::race::OnceBool;

use crate::report::Message;

/// A variable that is on or off.
pub(crate) struct Switch {
    name: &'static CStr,
    value: OnceBool,
}

pub(crate) static QUIET: Switch = Switch::new(c"INHERIT_QUIET");
pub(crate) static STATS: Switch = Switch::new(c"INHERIT_STATS");

impl Switch {
    const fn new(name: &'static CStr) -> Self {
        Self {
            name,
            value: OnceBool::new(),
        }
    }

    pub(crate) fn is_on(&self) -> bool {
        self.value.get_or_init(|| {
            let value = variable(self.name).unwrap_or_default();
            let among = |words: &[&str]| {
                words
                    .iter()
                    .any(|word| word.as_bytes().eq_ignore_ascii_case(value))
            };
            let on = among(&["1", "true", "yes", "on"]);
            if !on && !among(&["", "0", "false", "no", "off"]) {
                Message::send_line(format_args!(
                    "ignoring {}=\"{}\": use 1, true, yes or on, or 0, false, no or off",
                    self.name.to_bytes().escape_ascii(),
                    value.escape_ascii(),
                ));
            }
            on
        })
    }
}

/// Reads `environ` itself, because some programs define a `getenv` that works only after `main`.
fn variable(name: &CStr) -> Option<&'static [u8]> {
    unsafe extern "C" {
        static environ: *const *const std::ffi::c_char;
    }
    // SAFETY: `environ` is null, or a null-terminated array of strings.
    unsafe {
        let mut entry = environ;
        while !entry.is_null() && !(*entry).is_null() {
            let text = CStr::from_ptr(*entry).to_bytes();
            if let Some([b'=', value @ ..]) = text.strip_prefix(name.to_bytes()) {
                return Some(value);
            }
            entry = entry.add(1);
        }
    }
    None
}
