//! Saying how to get the lines that stacks lack.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::Path;

use super::frame::Frame;
use super::origin::{Origin, file_name};
use crate::escape::printable;

/// More would bury the report.
const MAX_MODULES: usize = 3;

/// A module for which no debug info was found.
#[derive(Debug, Eq, Hash, PartialEq)]
pub(super) struct Lineless {
    pub path: String,
    /// In hexadecimal; empty if there is none.
    pub build_id: String,
}

/// Sentences on the modules nearest the tops of the stacks, but for the paths in `hinted`. `root` is
/// that of their process.
pub(super) fn hints(stacks: &[&[Frame]], root: &Path, hinted: &mut HashSet<String>) -> Vec<String> {
    let mut modules: Vec<&Lineless> = Vec::new();
    let depth = stacks.iter().map(|stack| stack.len()).max().unwrap_or(0);
    for frame in (0..depth).flat_map(|at| stacks.iter().filter_map(move |stack| stack.get(at))) {
        let new = frame
            .lineless
            .as_deref()
            .filter(|_| modules.len() < MAX_MODULES);
        modules.extend(new.filter(|it| hinted.insert(it.path.clone())));
    }
    let (installed, built): (Vec<_>, Vec<_>) =
        modules.into_iter().partition(|it| it.is_installed());
    let packages = packages(&installed, root);
    let mut sentences = Vec::new();
    for module in built {
        let name = module.name();
        sentences.push(format!(
            "For lines in {name}, build it with -g and do not strip it."
        ));
    }
    for module in &installed {
        let package = match packages.get(&*module.path) {
            Some(package) => format!("the debug package {}-dbgsym", printable(package)),
            None => "its debug package".into(),
        };
        let fetch = match &*module.build_id {
            "" => String::new(),
            id => format!(", or run: debuginfod-find debuginfo {id}"),
        };
        let name = module.name();
        sentences.push(format!("For lines in {name}, install {package}{fetch}"));
    }
    if installed.iter().any(|it| !it.build_id.is_empty()) {
        sentences.push(format!(
            "That command needs DEBUGINFOD_URLS={}; inherit reads the cache that it fills.",
            debuginfod_server(root)
        ));
    }
    sentences
}

impl Lineless {
    fn name(&self) -> String {
        printable(file_name(&self.path))
    }

    fn is_installed(&self) -> bool {
        let programs = [
            "/usr/bin/",
            "/usr/sbin/",
            "/usr/libexec/",
            "/bin/",
            "/sbin/",
        ];
        Origin::of_module(&self.path) == Origin::Library
            || programs.iter().any(|it| self.path.starts_with(it))
    }
}

/// The Debian packages that hold these modules, by path.
fn packages<'a>(modules: &[&'a Lineless], root: &Path) -> HashMap<&'a str, String> {
    let mut found = HashMap::new();
    let lists = fs::read_dir(root.join("var/lib/dpkg/info"));
    for list in lists.into_iter().flatten().flatten() {
        if found.len() == modules.len() {
            break;
        }
        let name = list.file_name();
        let Some(package) = name.to_str().and_then(|it| it.strip_suffix(".list")) else {
            continue;
        };
        let files = read_regular(&list.path());
        // A package may list under /lib what the process finds under /usr/lib.
        let holds =
            |it: &Lineless| files.contains(&format!("{}\n", it.path.trim_start_matches("/usr")));
        for module in modules.iter().filter(|it| holds(it)) {
            let package = package.split_once(':').map_or(package, |(name, _)| name);
            found.insert(&*module.path, package.to_owned());
        }
    }
    found
}

fn debuginfod_server(root: &Path) -> &'static str {
    let release = read_regular(&root.join("etc/os-release"));
    let system = release.lines().find_map(|line| line.strip_prefix("ID="));
    match system.map(|it| it.trim_matches('"')) {
        Some("debian") => "https://debuginfod.debian.net",
        Some("ubuntu") => "https://debuginfod.ubuntu.com",
        Some("fedora") => "https://debuginfod.fedoraproject.org",
        Some("arch") => "https://debuginfod.archlinux.org",
        _ => "https://debuginfod.elfutils.org",
    }
}

/// Empty unless it is a regular file: another process's root may hold anything.
fn read_regular(path: &Path) -> String {
    let text = path.is_file().then(|| fs::read_to_string(path).ok());
    text.flatten().unwrap_or_default()
}
