//! The events of the log, as `docs/log-format.md` describes them.

use std::fmt::{self, Display, Formatter, Write};

use inherit_words::{Aside, Term};

use super::scene::{Place, Scene, Source, Verdict};
use super::seen::Tally;
use super::{List, sys};
use crate::settings::{Action, RESCUE_AFTER};

const VERSION: u32 = 1;

pub(super) fn count(out: &mut List<u8>, tally: Tally) -> fmt::Result {
    begin(out, "count", tally.id)?;
    writeln!(out, r#","count":{}}}"#, tally.count)
}

pub(super) fn aside(out: &mut List<u8>, reason: Aside, program: &[u8]) -> fmt::Result {
    begin(out, "aside", 0)?;
    let (program, reason) = (Quoted(program), reason.name());
    writeln!(out, r#","program":{program},"reason":"{reason}"}}"#)
}

pub(super) fn hang(out: &mut List<u8>, scene: &Scene) -> fmt::Result {
    if !scene.threads.is_whole() {
        return Err(fmt::Error);
    }
    let (event, action) = match scene.verdict {
        Verdict::Deadlock(Action::Lend) => ("deadlock", "lend"),
        Verdict::Deadlock(Action::Abort) => ("deadlock", "abort"),
        Verdict::Deadlock(Action::Wait) => ("deadlock", "wait"),
        Verdict::Suspicion => ("suspicion", "wait"),
    };
    let (time, program) = (sys::unix_seconds(), Quoted(scene.program()));
    begin(out, event, scene.id)?;
    write!(
        out,
        r#","time":{time},"program":{program},"action":"{action}""#
    )?;
    write!(out, r#","hang":"{}""#, scene.hang.name())?;
    if let Some(delay) = RESCUE_AFTER.get() {
        let (seconds, nanos) = (delay.as_secs(), delay.subsec_nanos());
        write!(out, r#","rescue_after":{seconds}.{nanos:09}"#)?;
    }
    array(
        out,
        "modules",
        scene.binaries.iter().enumerate(),
        |out, (index, binary)| {
            write!(
                out,
                r#"{{"path":{},"build_id":""#,
                Quoted(scene.path(index))
            )?;
            for byte in scene.string(binary.build_id) {
                write!(out, "{byte:02x}")?;
            }
            write!(
                out,
                r#"","size":{},"mtime":{}}}"#,
                binary.size, binary.modified
            )
        },
    )?;
    array(out, "threads", 0..scene.threads.len(), |out, index| {
        thread(out, scene, index)
    })?;
    out.write_str("}\n")
}

fn begin(out: &mut List<u8>, event: &str, id: u64) -> fmt::Result {
    let pid = sys::process_id();
    write!(
        out,
        r#"{{"version":{VERSION},"event":"{event}","pid":{pid},"id":"{id:016x}""#
    )
}

fn thread(out: &mut List<u8>, scene: &Scene, index: usize) -> fmt::Result {
    let thread = &scene.threads[index];
    write!(
        out,
        r#"{{"tid":{},"name":{}"#,
        thread.id,
        Quoted(thread.name.bytes())
    )?;
    let (role, access, lends) = (thread.role.name(), thread.access.name(), thread.lends);
    write!(
        out,
        r#","role":"{role}","access":"{access}","lends":{lends}"#
    )?;
    if let Some(blocker) = scene.blocker(index) {
        write!(out, r#","waits_for":{blocker}"#)?;
    }
    if let Some(joined) = thread.joins {
        write!(out, r#","joins":{joined}"#)?;
    }
    for (key, value) in [
        ("holds", &thread.holds),
        ("held_at", &thread.held_at),
        ("wants", &thread.wants),
    ] {
        write!(out, r#","{key}":"#)?;
        place(out, scene, value)?;
    }
    if let Some(site) = &thread.wanted_at {
        out.write_str(r#","wanted_at":"#)?;
        place(out, scene, site)?;
    }
    write!(out, r#","distinct_frames":{}"#, thread.distinct_frames)?;
    array(out, "stack", thread.stack().iter(), |out, frame| {
        place(out, scene, frame)
    })?;
    out.write_char('}')
}

fn place(out: &mut List<u8>, scene: &Scene, place: &Place) -> fmt::Result {
    write!(out, r#"{{"address":"{:#x}""#, place.address)?;
    if let Some((index, offset)) = place.binary {
        write!(out, r#","module":{index},"offset":"{offset:#x}""#)?;
    }
    if let Some(Source { file, line, column }) = place.source {
        let file = Quoted(scene.string(file));
        write!(out, r#","file":{file},"line":{line},"column":{column}"#)?;
    }
    if place.is_signal_return {
        out.write_str(r#","signal_return":true"#)?;
    }
    if let Some(symbol) = place.symbol {
        let (name, offset) = (
            Quoted(scene.string(symbol.name)),
            place.address.wrapping_sub(symbol.start),
        );
        write!(out, r#","symbol":{name},"symbol_offset":"{offset:#x}""#)?;
    }
    out.write_char('}')
}

fn array<T>(
    out: &mut List<u8>,
    key: &str,
    items: impl Iterator<Item = T>,
    write_item: impl Fn(&mut List<u8>, T) -> fmt::Result,
) -> fmt::Result {
    write!(out, r#","{key}":["#)?;
    for (index, item) in items.enumerate() {
        if index > 0 {
            out.write_char(',')?;
        }
        write_item(out, item)?;
    }
    out.write_char(']')
}

/// Any bytes, as a JSON string.
struct Quoted<'a>(&'a [u8]);

impl Display for Quoted<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        out.write_char('"')?;
        for chunk in self.0.utf8_chunks() {
            for letter in chunk.valid().chars() {
                match letter {
                    '"' | '\\' => write!(out, "\\{letter}"),
                    _ if letter.is_control() => write!(out, "\\u{:04x}", u32::from(letter)),
                    _ => out.write_char(letter),
                }?;
            }
            if !chunk.invalid().is_empty() {
                out.write_char(char::REPLACEMENT_CHARACTER)?;
            }
        }
        out.write_char('"')
    }
}
