//! The words around a frame, whatever the format.

use crate::model::Frame;

/// What follows the location of a site.
pub(super) fn site_suffix(site: &Frame) -> String {
    match (&site.function, &site.near) {
        (Some(name), _) => format!(" in {}", without_parameters(name)),
        (None, Some(name)) => format!(" near {}", without_parameters(name)),
        (None, None) => String::new(),
    }
}

/// What follows the location of a frame on a stack.
pub(super) fn frame_suffix(frame: &Frame) -> String {
    let near = (frame.near.as_deref()).map(|name| format!(" near {}", without_parameters(name)));
    let mark = match frame {
        _ if frame.is_signal_handler => " (signal handler)",
        _ if frame.is_inlined => " (inlined)",
        _ => "",
    };
    near.unwrap_or_default() + mark
}

/// Whether a frame is shown in grey.
pub(super) fn is_faint(frame: &Frame) -> bool {
    !(frame.is_signal_handler || (frame.has_line && frame.origin.is_caller()))
}

/// `Account::pay` for `Account::pay(long) const`.
fn without_parameters(function: &str) -> &str {
    let Some(open) = function.trim_end_matches(" const").strip_suffix(')') else {
        return function;
    };
    let mut depth = 1;
    let start = open.rfind(|c| {
        depth += i32::from(c == ')') - i32::from(c == '(');
        depth == 0
    });
    start.map_or(function, |start| &function[..start])
}

#[cfg(test)]
mod tests {
    use super::without_parameters;

    #[test]
    fn drops_only_the_last_parameter_list() {
        assert_eq!(without_parameters("a::b(void (*)(int)) const"), "a::b");
        assert_eq!(
            without_parameters("f(int)::$_0::operator()()"),
            "f(int)::$_0::operator()"
        );
        assert_eq!(without_parameters("main"), "main");
    }
}
