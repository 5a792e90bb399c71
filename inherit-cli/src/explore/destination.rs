//! The file in which a plan is to be saved.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use inherit_explore::plan::Plan;
use rustix::fs::{Access, access};
use tempfile::NamedTempFile;

use crate::arguments::Subject;
use crate::output::is_same_file;
use crate::target;

/// A path that could be written when the search began. Nothing is changed there until `save`.
pub struct Destination<'a> {
    pub path: &'a Path,
}

impl<'a> Destination<'a> {
    pub fn check(path: &'a Path, subject: &Subject) -> Result<Self> {
        let destination = Self { path };
        destination
            .probe(subject)
            .with_context(|| destination.failure())?;
        Ok(destination)
    }

    pub fn save(&self, plan: &Plan) -> Result<()> {
        self.write(plan.to_string().as_bytes())
            .with_context(|| self.failure())
    }

    fn probe(&self, subject: &Subject) -> Result<()> {
        let is_folder = self.path.is_dir() || self.path.to_string_lossy().ends_with('/');
        ensure!(!is_folder, "it is a folder");
        let program = target::locate(subject.command[0].as_ref());
        let mut used = program.iter().chain(&subject.input);
        ensure!(
            !used.any(|file| is_same_file(file, self.path)),
            "it is the program or its input"
        );
        match fs::metadata(self.path) {
            Ok(_) => access(self.path, Access::WRITE_OK)?,
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => drop(self.draft()?),
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    /// Replaces a plain file in one step if its folder allows. A link or a device is written through.
    fn write(&self, text: &[u8]) -> Result<()> {
        let existing = fs::symlink_metadata(self.path).ok();
        let is_plain = existing.as_ref().is_none_or(|status| status.is_file());
        let Some(mut draft) = is_plain.then(|| self.draft().ok()).flatten() else {
            return Ok(fs::write(self.path, text)?);
        };
        draft.write_all(text)?;
        if let Some(status) = existing {
            draft.as_file().set_permissions(status.permissions())?;
        }
        if draft.persist(self.path).is_err() {
            // A file that is mounted by itself cannot be replaced.
            fs::write(self.path, text)?;
        }
        Ok(())
    }

    fn draft(&self) -> std::io::Result<NamedTempFile> {
        let folder = PathBuf::from(".").join(self.path.parent().unwrap_or(self.path));
        let mut builder = tempfile::Builder::new();
        let draft = builder
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder);
        // Its own message names the temporary file, which means nothing to the user.
        draft.map_err(|error| match error.kind() {
            std::io::ErrorKind::NotFound => {
                std::io::Error::other("its folder does not exist, or takes no files")
            }
            kind => kind.into(),
        })
    }

    fn failure(&self) -> String {
        format!("cannot save a plan in {}", self.path.display())
    }
}
