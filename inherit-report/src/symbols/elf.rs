//! Opening an ELF file, and finding the files that hold its debug info.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::{env, io};

use memmap2::Mmap;
use object::{Object, ObjectSection, ObjectSegment, ObjectSymbol, SymbolKind};

const DEBUG_ROOT: &str = "usr/lib/debug";

/// What we need of an ELF file, apart from its DWARF.
pub(super) struct Elf {
    pub path: PathBuf,
    pub metadata: Metadata,
    /// In hexadecimal; empty if there is none.
    pub build_id: String,
    pub has_debug_info: bool,
    /// Whether it has only its dynamic symbols.
    pub is_stripped: bool,
    /// Functions and variables.
    pub symbols: Vec<Symbol>,
    /// The addresses that its segments cover.
    pub extent: Range<u64>,
    pub text: Option<Text>,
    debug_link: Option<PathBuf>,
    /// The path and build id of debug info that several files share.
    shared_link: Option<(PathBuf, String)>,
}

pub(super) struct Symbol {
    pub range: Range<u64>,
    /// Mangled.
    pub name: String,
    pub is_function: bool,
}

/// Where a file has its machine code.
pub(super) struct Text {
    path: PathBuf,
    addresses: Range<u64>,
    file_offset: u64,
}

impl Text {
    pub fn read(&self, addresses: Range<u64>) -> Option<Vec<u8>> {
        let start = addresses.start.checked_sub(self.addresses.start)?;
        let length = addresses
            .end
            .min(self.addresses.end)
            .checked_sub(addresses.start)?;
        let mut bytes = vec![0; length.try_into().ok()?];
        let file = File::open(&self.path).ok()?;
        file.read_exact_at(&mut bytes, self.file_offset.checked_add(start)?)
            .ok()?;
        Some(bytes)
    }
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
            is_stripped: file.symbol_table().is_none(),
            symbols: symbols(&file),
            extent: extent(&file),
            text: text(&file, path),
            debug_link: debug_link.ok().flatten().map(|(name, _)| to_path(name)),
            shared_link: (shared_link.ok().flatten()).map(|(name, id)| (to_path(name), hex(id))),
        })
    }

    /// The file that this one's debug info was moved to, found by build id or debug link. `name` is
    /// the path by which a process with this `root` knows it.
    pub fn debug_file(&self, name: &Path, root: &Path) -> Option<Self> {
        let directory = relative(name.parent()?);
        let beside = |root: &Path| {
            let (own, mirror) = (root.join(directory), root.join(DEBUG_ROOT).join(directory));
            [own.clone(), own.join(".debug"), mirror]
        };
        let directories =
            (roots(root).flat_map(beside)).chain(self.path.parent().map(Path::to_owned));
        let linked = directories.filter_map(|it| Some(it.join(self.debug_link.as_ref()?)));
        Self::find(&self.build_id, linked, root)
    }

    /// The file that `dwz` moved shared debug info to.
    pub fn shared_debug_file(&self, root: &Path) -> Option<Self> {
        let (path, build_id) = self.shared_link.as_ref()?;
        let linked = [self.path.parent()?.join(path), root.join(relative(path))];
        Self::find(build_id, linked.into_iter(), root)
    }

    fn find(build_id: &str, linked: impl Iterator<Item = PathBuf>, root: &Path) -> Option<Self> {
        let (first, rest) = build_id.split_at_checked(2)?;
        let by_id = format!("{DEBUG_ROOT}/.build-id/{first}/{rest}.debug");
        let installed = roots(root).map(|root| root.join(&by_id));
        let cached = debuginfod_caches().map(|cache| cache.join(build_id).join("debuginfo"));
        (linked.chain(installed).chain(cached))
            .filter_map(|path| Self::open(&path).ok())
            .find(|elf| elf.build_id == build_id && elf.has_debug_info)
    }
}

/// A process's root, and ours if that is another.
fn roots(root: &Path) -> impl Iterator<Item = &Path> {
    let ours = Some(Path::new("/")).filter(|&ours| ours != root);
    [root].into_iter().chain(ours)
}

fn relative(path: &Path) -> &Path {
    path.strip_prefix("/").unwrap_or(path)
}

/// Where debuginfod's clients keep what they have fetched.
fn debuginfod_caches() -> impl Iterator<Item = PathBuf> {
    const PLACES: [(&str, &str); 4] = [
        ("DEBUGINFOD_CACHE_PATH", ""),
        ("XDG_CACHE_HOME", "debuginfod_client"),
        ("HOME", ".cache/debuginfod_client"),
        ("HOME", ".debuginfod_client_cache"),
    ];
    (PLACES.into_iter())
        .filter_map(|(variable, below)| Some(Path::new(&env::var_os(variable)?).join(below)))
}

fn text(file: &object::File, path: &Path) -> Option<Text> {
    let section = file.section_by_name(".text")?;
    let (file_offset, _) = section.file_range()?;
    let end = section
        .address()
        .checked_add(section.data().ok()?.len() as u64)?;
    Some(Text {
        path: path.to_owned(),
        addresses: section.address()..end,
        file_offset,
    })
}

fn extent(file: &object::File) -> Range<u64> {
    let starts = file.segments().map(|segment| segment.address());
    let ends = (file.segments()).map(|segment| segment.address().saturating_add(segment.size()));
    starts.min().unwrap_or(0)..ends.max().unwrap_or(0)
}

fn symbols(file: &object::File) -> Vec<Symbol> {
    (file.symbols().chain(file.dynamic_symbols()))
        .filter(|s| s.is_definition() && matches!(s.kind(), SymbolKind::Text | SymbolKind::Data))
        .filter_map(|symbol| {
            let end = symbol.address().checked_add(symbol.size())?;
            let name = symbol.name().ok()?;
            let unversioned = name.split_once('@').map_or(name, |(name, _)| name);
            Some(Symbol {
                range: symbol.address()..end,
                name: unversioned.to_owned(),
                is_function: symbol.kind() == SymbolKind::Text,
            })
        })
        .filter(|symbol| !symbol.range.is_empty())
        .collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
