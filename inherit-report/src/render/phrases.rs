//! The words around a frame, whatever the format.

use crate::model::Frame;

/// What follows the location of a frame on a stack.
pub(super) fn frame_suffix(frame: &Frame) -> String {
    let near = frame.near.is_some().then(|| frame.function_suffix());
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
