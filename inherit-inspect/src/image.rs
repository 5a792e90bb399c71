//! The binaries of a process. What is learnt of them lasts from one look to the next.

use std::collections::HashMap;
use std::rc::Rc;

use inherit_report::model::Frame;
use inherit_report::{AddressSpace, CodeAddress, MappedFile, printable};

use crate::process::Snapshot;
use crate::unwind::{Activation, Unwinder};

pub(crate) struct Image {
    files: Vec<(u64, String)>,
    pub space: AddressSpace,
    pub unwinder: Unwinder,
    names: HashMap<Activation, Rc<[String]>>,
}

/// The mapped files that start with an ELF header.
fn binaries(snapshot: &Snapshot) -> Vec<MappedFile> {
    let mappings = &snapshot.mappings;
    let binaries = mappings.iter().enumerate().filter_map(|(index, mapping)| {
        let (name, path) = mapping
            .file
            .clone()
            .filter(|_| mapping.offset == 0 && !mapping.is_shared)?;
        // The first page of a small binary may be mapped again, for its next segment.
        let repeats = |before: &crate::process::Mapping| {
            before.offset == 0
                && before.file.as_ref().is_some_and(|it| it.0 == name)
                && mapping.range.start - before.range.start <= 0x1000
        };
        let is_first = !index
            .checked_sub(1)
            .is_some_and(|before| repeats(&mappings[before]));
        // Reading the mapping of a device could have effects.
        let is_binary = is_first
            && !name.starts_with("/dev/")
            && snapshot.memory.bytes(mapping.range.start) == Some(object::elf::ELFMAG);
        is_binary.then_some(MappedFile {
            start: mapping.range.start,
            name,
            path,
        })
    });
    binaries.collect()
}

impl Image {
    /// `earlier`, unless the process has loaded or unloaded something since.
    pub fn of(snapshot: &Snapshot, earlier: Option<Self>) -> Self {
        let mapped = binaries(snapshot);
        let files: Vec<_> = mapped
            .iter()
            .map(|file| (file.start, file.name.clone()))
            .collect();
        earlier
            .filter(|image| image.files == files)
            .unwrap_or_else(|| Self {
                files,
                unwinder: Unwinder::new(&mapped),
                space: AddressSpace::of(
                    mapped,
                    snapshot.live.as_ref().map(|live| live.folder.join("root")),
                ),
                names: HashMap::new(),
            })
    }

    /// The address of each ELF header.
    pub fn starts(&self) -> Vec<u64> {
        self.files.iter().map(|file| file.0).collect()
    }

    /// The name, without folders, of the binary that covers `address`.
    pub fn binary_name(&self, address: u64) -> Option<&str> {
        let start = self.unwinder.binary_at(address)?;
        self.files
            .iter()
            .find(|file| file.0 == start)?
            .1
            .rsplit('/')
            .next()
    }

    /// Whether the name of some binary, without folders, starts with `name`.
    pub fn has_binary(&self, name: &str) -> bool {
        (self.files.iter()).any(|file| {
            file.1
                .rsplit('/')
                .next()
                .is_some_and(|it| it.starts_with(name))
        })
    }

    /// The functions of a call, innermost first: any that it has called and that has made a tail call,
    /// those that are inlined, and its own.
    pub fn names(&mut self, call: Activation) -> Rc<[String]> {
        let names = self.names.entry(call).or_insert_with(|| {
            let called = call
                .tail_caller
                .and_then(|start| self.space.functions(start).pop());
            called
                .into_iter()
                .chain(self.space.functions(call.instruction()))
                .collect()
        });
        names.clone()
    }

    /// The variable at `address`, or else the address and its binary.
    pub fn name_of(&mut self, address: u64) -> String {
        self.space
            .variable(address)
            .unwrap_or_else(|| match self.binary_name(address) {
                Some(binary) => format!("{address:#x} (in {})", printable(binary)),
                None => format!("{address:#x}"),
            })
    }

    pub fn frames(&mut self, calls: &[Activation]) -> Vec<Frame> {
        let addresses = calls.iter().map(|call| CodeAddress {
            address: call.address,
            is_return: call.is_return,
            is_signal_return: call.is_signal_return,
        });
        self.space.stack(&addresses.collect::<Vec<_>>())
    }
}
