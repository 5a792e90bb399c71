//! The report on stderr.

use std::fmt::{self, Display, Formatter, Write};

use inherit_words::{Access, Cause, Diagnosis, Hang, Role, SEQUEL};

use super::scene::{Place, Scene, Thread, Verdict};
use super::{List, sys};
use crate::settings::Action;

/// A longer symbol loses its middle, which in C++ is mostly template arguments.
const MOST_NAME_BYTES: usize = 160;

/// With `is_sequel`, an earlier report has shown the threads.
pub(super) fn hang(out: &mut List<u8>, scene: &Scene, is_sequel: bool) -> fmt::Result {
    let diagnosis = scene.diagnosis();
    headline(out, scene, &diagnosis)?;
    if is_sequel {
        writeln!(out, "  {SEQUEL}")?;
        return outcome(out, scene, &diagnosis);
    }
    for thread in scene.threads.iter() {
        writeln!(out, "  Thread {thread}")?;
        holding(out, scene, thread)?;
        waiting(out, scene, thread)?;
    }
    outcome(out, scene, &diagnosis)?;
    if diagnosis.cause == Cause::SignalHandler {
        writeln!(out, "  To fix it, {}.", diagnosis.fix())?;
    }
    let mut frames = scene.threads.iter().flat_map(Thread::stack);
    let hint = "For the lines of a stripped library, use inherit run: it names the debug package, and what to fetch from DEBUGINFOD_URLS.";
    sentence(
        out,
        frames.any(|frame| frame.near.is_some()).then_some(hint),
    )
}

fn outcome(out: &mut List<u8>, scene: &Scene, diagnosis: &Diagnosis) -> fmt::Result {
    sentence(out, diagnosis.explanation())?;
    let Verdict::Deadlock(action) = scene.verdict else {
        let (doubt, prospect) = diagnosis.suspicion();
        return writeln!(out, "  {doubt}\n  {prospect}");
    };
    sentence(out, diagnosis.presumption())?;
    let pid = sys::process_id();
    match action {
        Action::Lend => going_on(out, scene, diagnosis),
        Action::Abort => writeln!(
            out,
            "  Nothing was lent: the program is aborted, as INHERIT_ON_DEADLOCK asks."
        ),
        Action::Wait if scene.hang == Hang::Stuck => {
            writeln!(
                out,
                "  The threads stay blocked. To look at them: gdb -p {pid}"
            )
        }
        Action::Wait if scene.hang.is_final() => {
            writeln!(
                out,
                "  The thread stays blocked. To look at it: gdb -p {pid}"
            )
        }
        Action::Wait => writeln!(
            out,
            "  Nothing was lent: the threads stay blocked, as INHERIT_ON_DEADLOCK asks. To look at them: gdb -p {pid}"
        ),
    }
}

fn headline(out: &mut List<u8>, scene: &Scene, diagnosis: &Diagnosis) -> fmt::Result {
    let (program, pid, id) = (Escaped(scene.program()), sys::process_id(), scene.id);
    if scene.verdict == Verdict::Suspicion {
        return writeln!(out, "inherit: suspected hang in {program} (process {pid})");
    }
    let threads = diagnosis.threads;
    let plural = if threads == 1 { "" } else { "s" };
    let doubt = if scene.hang.is_certain() {
        ""
    } else {
        " presumed"
    };
    writeln!(
        out,
        "inherit: deadlock of {threads} thread{plural}{doubt} in {program} (process {pid}, deadlock {id:016x})"
    )
}

fn holding(out: &mut List<u8>, scene: &Scene, thread: &Thread) -> fmt::Result {
    let (verb, manner) = thread.role.phrase();
    let noun = match thread.role {
        Role::Joined | Role::Borrower => return writeln!(out, "    {verb}"),
        _ if thread.holds.address == 0 => return Ok(()),
        Role::Initialiser => "once",
        _ => "lock",
    };
    writeln!(
        out,
        "    {verb} {noun} {}{manner}",
        Shown(scene, thread.holds)
    )?;
    match thread.role.beginning() {
        Some(event) => writeln!(out, "      {event} at {}", Shown(scene, thread.held_at)),
        None => Ok(()),
    }
}

fn waiting(out: &mut List<u8>, scene: &Scene, thread: &Thread) -> fmt::Result {
    let ((verb, manner), object) = (thread.access.phrase(), Shown(scene, thread.wants));
    match (thread.access, thread.joins) {
        (_, Some(joined)) => writeln!(out, "    {verb} thread {joined}"),
        (Access::Nothing, _) => writeln!(out, "    {verb}"),
        (Access::Once, _) => writeln!(out, "    {verb} once {object}{manner}"),
        (Access::Condition, _) => writeln!(out, "    {verb} condition {object}{manner}"),
        _ => writeln!(out, "    {verb} lock {object}{manner}"),
    }?;
    if let Some(site) = thread.wanted_at {
        writeln!(out, "      asked for at {}", Shown(scene, site))?;
    }
    let stack = without_start_up(scene, thread.stack());
    for (number, &frame) in stack.iter().enumerate() {
        let is_handler = stack.get(number + 1).is_some_and(|it| it.is_signal_return);
        // A handler's last call may have taken the place of its frame.
        let is_marked = is_handler || (number == 0 && frame.is_signal_return);
        let mark = if is_marked { " (signal handler)" } else { "" };
        writeln!(out, "      #{number} {}{mark}", Shown(scene, frame))?;
    }
    Ok(())
}

/// Leaves out the frames by which libc starts a process or a thread, unless there are no others.
fn without_start_up<'a>(scene: &Scene, stack: &'a [Place]) -> &'a [Place] {
    let name = |frame: &Place| frame.symbol.map(|symbol| scene.string(symbol.name));
    let is_starter = |frame: &Place| {
        scene.is_in_libc(frame)
            && !frame.is_signal_return
            && name(frame).is_none_or(|it| it.ends_with(b"clone"))
    };
    let entry = stack
        .iter()
        .position(|it| name(it) == Some(b"__libc_start_main"));
    let last = stack[..entry.unwrap_or(stack.len())]
        .iter()
        .rposition(|it| !is_starter(it));
    last.map_or(stack, |last| &stack[..=last])
}

fn going_on(out: &mut List<u8>, scene: &Scene, diagnosis: &Diagnosis) -> fmt::Result {
    let (first, remedy) = (scene.threads.first().ok_or(fmt::Error)?, diagnosis.remedy());
    writeln!(
        out,
        "  Thread {first} {remedy} the lock that it wants, so the program goes on."
    )?;
    for lender in scene.threads.iter().filter(|thread| thread.lends) {
        writeln!(
            out,
            "  It entered the critical section of thread {lender}, which stays blocked until the lock is returned."
        )?;
    }
    sentence(out, diagnosis.risk())
}

fn sentence(out: &mut List<u8>, text: Option<impl Display>) -> fmt::Result {
    text.map_or(Ok(()), |text| writeln!(out, "  {text}"))
}

impl Display for Thread {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self.name.bytes() {
            [] if self.id == 0 => out.write_str("(unknown)"),
            [] => write!(out, "{}", self.id),
            name => write!(out, "{} \"{}\"", self.id, Escaped(name)),
        }
    }
}

/// `file:line`, or `symbol+offset (module+offset)`, or as much of that as is known.
struct Shown<'a>(&'a Scene, Place);

impl Display for Shown<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let Self(scene, place) = *self;
        if let Some(source) = place.source {
            return write!(
                out,
                "{}:{}",
                Escaped(scene.string(source.file)),
                source.line
            );
        }
        let Some((binary, offset)) = place.binary else {
            return match place.address {
                0 => out.write_str("an unknown place"),
                address => write!(out, "{address:#x}"),
            };
        };
        let path = Escaped(scene.path(binary));
        let Some(symbol) = place.symbol else {
            write!(out, "{path}+{offset:#x}")?;
            let near = place.near.map(|name| Name(scene.string(name)));
            return near.map_or(Ok(()), |name| write!(out, " near {name}"));
        };
        let (name, within) = (
            Name(scene.string(symbol.name)),
            place.address.wrapping_sub(symbol.start),
        );
        write!(out, "{name}+{within:#x} ({path}+{offset:#x})")
    }
}

/// A symbol, shortened if it is long.
struct Name<'a>(&'a [u8]);

impl Display for Name<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let (name, kept) = (self.0, MOST_NAME_BYTES / 2);
        if name.len() <= MOST_NAME_BYTES {
            return Escaped(name).fmt(out);
        }
        write!(
            out,
            "{}…{}",
            Escaped(&name[..kept]),
            Escaped(&name[name.len() - kept..])
        )
    }
}

/// Any bytes, in a form that cannot steer a terminal or start a line.
pub(super) struct Escaped<'a>(pub(super) &'a [u8]);

impl Display for Escaped<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for letter in chunk.valid().chars() {
                match letter {
                    '\'' => out.write_char(letter),
                    _ => write!(out, "{}", letter.escape_debug()),
                }?;
            }
            write!(out, "{}", chunk.invalid().escape_ascii())?;
        }
        Ok(())
    }
}
