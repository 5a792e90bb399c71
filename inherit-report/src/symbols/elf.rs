//! Opening an ELF file, and finding the files that hold its debug info.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use memmap2::Mmap;
use object::{Object, ObjectSegment, ObjectSymbol, SymbolKind};

const DEBUG_ROOT: &str = "/usr/lib/debug";

/// What we need of an ELF file, apart from its DWARF.
pub(super) struct Elf {
    pub path: PathBuf,
    pub metadata: Metadata,
    /// In hexadecimal; empty if there is none.
    pub build_id: String,
    pub has_debug_info: bool,
    /// Functions and variables.
    pub symbols: Vec<(Range<u64>, String)>,
    /// The addresses that its segments cover.
    pub extent: Range<u64>,
    debug_link: Option<PathBuf>,
    /// The path and build id of debug info that several files share.
    shared_link: Option<(PathBuf, String)>,
}

impl Elf {
    pub fn open(path: &Path) -> io::Result<Self> {
        // Opening a FIFO or a device could block, or have effects.
        let metadata = fs::metadata(path)?;
        if !metadata.is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        // SAFETY: the bytes are only read, and not after this function. As in any debugger, we rely
        // on nobody rewriting the binary in place meanwhile.
        let bytes = unsafe { Mmap::map(&File::open(path)?) }?;
        let file = object::File::parse(&*bytes).map_err(|_| io::Error::other("not an ELF file"))?;
        let to_path = |name| PathBuf::from(OsStr::from_bytes(name));
        let (debug_link, shared_link) = (file.gnu_debuglink(), file.gnu_debugaltlink());
        Ok(Self {
            path: path.to_owned(),
            metadata,
            build_id: file.build_id().ok().flatten().map(hex).unwrap_or_default(),
            has_debug_info: file.has_debug_symbols(),
            symbols: symbols(&file),
            extent: extent(&file),
            debug_link: debug_link.ok().flatten().map(|(name, _)| to_path(name)),
            shared_link: (shared_link.ok().flatten()).map(|(name, id)| (to_path(name), hex(id))),
        })
    }

    /// The file that this one's debug info was moved to, found by build id or debug link.
    pub fn debug_file(&self) -> Option<Self> {
        let directory = self.path.parent()?;
        let mirror = Path::new(DEBUG_ROOT).join(directory.strip_prefix("/").unwrap_or(directory));
        let directories = [directory.to_owned(), directory.join(".debug"), mirror];
        let linked = (directories.iter()).filter_map(|d| Some(d.join(self.debug_link.as_ref()?)));
        Self::find(&self.build_id, linked)
    }

    /// The file that `dwz` moved shared debug info to.
    pub fn shared_debug_file(&self) -> Option<Self> {
        let (path, build_id) = self.shared_link.as_ref()?;
        Self::find(build_id, [self.path.parent()?.join(path)].into_iter())
    }

    fn find(build_id: &str, candidates: impl Iterator<Item = PathBuf>) -> Option<Self> {
        let (first, rest) = build_id.split_at_checked(2)?;
        let by_id = format!("{DEBUG_ROOT}/.build-id/{first}/{rest}.debug");
        (candidates.chain([by_id.into()]))
            .filter_map(|path| Self::open(&path).ok())
            .find(|elf| elf.build_id == build_id && elf.has_debug_info)
    }
}

fn extent(file: &object::File) -> Range<u64> {
    let starts = file.segments().map(|segment| segment.address());
    let ends = (file.segments()).map(|segment| segment.address().saturating_add(segment.size()));
    starts.min().unwrap_or(0)..ends.max().unwrap_or(0)
}

fn symbols(file: &object::File) -> Vec<(Range<u64>, String)> {
    (file.symbols().chain(file.dynamic_symbols()))
        .filter(|s| s.is_definition() && matches!(s.kind(), SymbolKind::Text | SymbolKind::Data))
        .filter_map(|symbol| {
            let end = symbol.address().checked_add(symbol.size())?;
            let name = symbol.name().ok()?;
            let unversioned = name.split_once('@').map_or(name, |(name, _)| name);
            Some((symbol.address()..end, unversioned.to_owned()))
        })
        .filter(|(range, _)| !range.is_empty())
        .collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
