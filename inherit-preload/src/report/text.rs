//! The report on stderr.

use std::fmt::{self, Display, Formatter, Write};

use super::scene::{Place, Scene, Thread};
use super::{List, sys};
use crate::settings::Action;

pub(super) fn deadlock(out: &mut List<u8>, scene: &Scene) -> fmt::Result {
    let shown = |place| Shown(scene, place);
    writeln!(
        out,
        "inherit: deadlock of {} threads in {} (process {}, deadlock {:016x})",
        scene.threads.len(),
        Escaped(scene.program()),
        sys::process_id(),
        scene.id,
    )?;
    for thread in scene.threads.iter() {
        writeln!(out, "  Thread {thread}")?;
        writeln!(out, "    holds lock {}", shown(thread.holds))?;
        writeln!(out, "      taken at {}", shown(thread.held_at))?;
        writeln!(out, "    wants lock {}", shown(thread.wants))?;
        for (number, &frame) in thread.stack().iter().enumerate() {
            writeln!(out, "      #{number} {}", shown(frame))?;
        }
    }
    let [borrower, lender, ..] = &*scene.threads else {
        return Ok(());
    };
    match scene.action {
        Action::Lend => writeln!(
            out,
            "  Thread {borrower} borrowed the lock that it wants, so the program goes on.\n  \
             It entered the critical section of thread {lender}, which stays blocked until the lock is returned."
        ),
        Action::Abort => writeln!(
            out,
            "  Nothing was lent: the program is aborted, as INHERIT_ON_DEADLOCK asks."
        ),
        Action::Wait => writeln!(
            out,
            "  Nothing was lent: the threads stay blocked, as INHERIT_ON_DEADLOCK asks. To look at them: gdb -p {}",
            sys::process_id()
        ),
    }
}

impl Display for Thread {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self.name.bytes() {
            [] => write!(out, "{}", self.id),
            name => write!(out, "{} \"{}\"", self.id, Escaped(name)),
        }
    }
}

/// `symbol+offset (module+offset)`, or as much of that as is known.
struct Shown<'a>(&'a Scene, Place);

impl Display for Shown<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let Self(scene, place) = *self;
        let Some((binary, offset)) = place.binary else {
            return match place.address {
                0 => out.write_str("an unknown place"),
                address => write!(out, "{address:#x}"),
            };
        };
        let path = Escaped(scene.path(binary));
        let Some(symbol) = place.symbol else {
            return write!(out, "{path}+{offset:#x}");
        };
        let (name, within) = (Escaped(symbol.name), place.address - symbol.start);
        write!(out, "{name}+{within:#x} ({path}+{offset:#x})")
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
