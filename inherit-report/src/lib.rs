//! Turns the log of `libinherit.so` into reports that people can act on.
//!
//! [`Reports`] groups the log's events by cycle of call sites, looks up names and lines in the
//! binaries, and writes the result as text, JSON, DOT or HTML.
//!
//! ```
//! let log = br#"{"version":1,"event":"count","pid":7,"id":"00000000000000a1","count":2}"#;
//! let mut reports = inherit_report::Reports::new();
//! reports.read(&log[..])?;
//! reports.write_text(&mut std::io::stdout(), false)?;
//! assert!(reports.is_empty());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod escape;
mod event;
mod lines;
pub mod model;
mod recent;
mod render;
mod reports;
mod rows;
mod story;
mod symbols;

pub use error::Error;
pub use escape::{counted, printable, quoted};
pub use event::{Action, Count, Deadlock, Event, StoodAside, Suspicion, parse_line};
pub use render::{Format, write};
pub use reports::Reports;
pub use symbols::{AddressSpace, Call, CodeAddress, MappedFile};
