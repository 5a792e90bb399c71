//! Names and lines from real binaries.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;
use std::sync::mpsc;
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{assert_has, read_events, ring, text};

const SOURCE: &str = include_str!("fixtures/sites.cpp");
const BUILD_ID: &str = "0123456789abcdef";

/// `sites.cpp`, built and run, and an event with the addresses that it printed.
struct Sample {
    directory: TempDir,
    event: Value,
}

impl Sample {
    fn new() -> Self {
        let mut sample = Self {
            directory: TempDir::new().unwrap(),
            event: ring(1, 1, 0xa),
        };
        fs::write(sample.directory.path().join("sites.cpp"), SOURCE).unwrap();
        let flags = "-Wall -Wextra -Werror -g -O1 -no-pie";
        let addresses = sample.shell(&format!(
            "c++ {flags} -Wl,--build-id=0x{BUILD_ID} sites.cpp -o sites && ./sites"
        ));
        let (lock, site) = addresses.trim().split_once(' ').unwrap();
        let place = |address| json!({"address": address, "module": 0, "offset": address});
        sample.event["threads"][0] = json!({"tid": 1, "name": "", "holds": place(lock),
            "held_at": place(site), "wants": place(lock), "stack": [place(site)]});
        let path = sample.directory.path().join("sites");
        let file = fs::metadata(&path).unwrap();
        sample.event["modules"] = json!([{"path": path, "build_id": BUILD_ID,
            "size": file.size(), "mtime": file.mtime()}]);
        sample
    }

    fn shell(&self, script: &str) -> String {
        let mut shell = Command::new("sh");
        let output = shell
            .args(["-ec", script])
            .current_dir(&self.directory)
            .output();
        let output = output.unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    /// The text and the warnings.
    fn report(&self) -> (String, String) {
        let (event, (sender, receiver)) = (self.event.clone(), mpsc::channel());
        std::thread::spawn(move || {
            let mut reports = read_events([event]);
            sender.send((text(&mut reports), reports.take_warnings().concat()))
        });
        receiver.recv_timeout(Duration::from_secs(60)).unwrap()
    }

    #[track_caller]
    fn assert_has_lines(&self) {
        let line = 1 + SOURCE
            .lines()
            .position(|l| l.ends_with("the site"))
            .unwrap();
        let (text, warnings) = self.report();
        assert_has(&text, "holds bank::savings+0x8, taken at ");
        let site = format!("sites.cpp:{line} in bank::deposit\n");
        assert_eq!(text.matches(&site).count(), 2, "{text}");
        let is_wrapper = |l: &str| l.contains("std::mutex::lock()") && l.ends_with("(inlined)");
        assert!(text.lines().any(is_wrapper), "{text}");
        assert_eq!(warnings, "");
    }

    /// Returns the warnings.
    #[track_caller]
    fn assert_has_only_offsets(&self) -> String {
        let (text, warnings) = self.report();
        let offset = |place: &str| self.event["threads"][0][place]["offset"].as_str().unwrap();
        let (lock, site) = (offset("holds"), offset("held_at"));
        assert_has(
            &text,
            &format!("holds sites+{lock}, taken at sites+{site}\n"),
        );
        assert!(!text.contains("sites.cpp"), "{text}");
        warnings
    }
}

#[test]
fn debug_info_is_used_wherever_it_is_and_not_missed_if_stripped() {
    let sample = Sample::new();
    sample.assert_has_lines();
    sample.shell("objcopy --only-keep-debug --compress-debug-sections sites sites.debug");
    sample.shell("strip --strip-debug sites");
    assert_has(&sample.report().0, " in bank::deposit\n");
    sample.shell("strip sites");
    assert_eq!(sample.assert_has_only_offsets(), "");
    sample.shell("objcopy --add-gnu-debuglink=sites.debug sites");
    sample.assert_has_lines();
}

#[test]
fn a_changed_binary_gives_a_warning_and_no_stale_lines() {
    let mut sample = Sample::new();
    let module = sample.event["modules"][0].clone();
    for (build_id, stale_field, has_changed) in [
        (BUILD_ID, Some("mtime"), false),
        ("ffff", None, true),
        ("", None, false),
        ("", Some("size"), true),
        ("", Some("mtime"), true),
    ] {
        sample.event["modules"][0] = module.clone();
        sample.event["modules"][0]["build_id"] = build_id.into();
        if let Some(field) = stale_field {
            sample.event["modules"][0][field] = 1.into();
        }
        if has_changed {
            assert_has(&sample.assert_has_only_offsets(), "sites has changed");
        } else {
            sample.assert_has_lines();
        }
    }
}

#[test]
fn a_path_that_is_no_binary_gives_offsets_and_never_blocks() {
    let sample = Sample::new();
    for (script, reason) in [
        ("rm sites", "is missing"),
        ("mkfifo sites", "not a regular file"),
        ("ln -sf /dev/zero sites", "not a regular file"),
        ("rm sites; echo text > sites", "not an ELF file"),
    ] {
        sample.shell(script);
        assert_has(&sample.assert_has_only_offsets(), reason);
    }
}
