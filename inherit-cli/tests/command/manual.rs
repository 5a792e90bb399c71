//! Help, completions and the man page.

use crate::support::{Scratch, assert_has};

#[test]
fn every_help_has_examples() {
    let scratch = Scratch::new();
    for command in [
        "",
        "run",
        "report",
        "explore",
        "replay",
        "completions",
        "man",
    ] {
        let help = scratch.ok(&format!("inherit {command} --help")).stdout;
        assert_has(&help, &["Usage: inherit", "Examples:"]);
        assert!(!help.contains('\x1b'));
    }
}

#[test]
fn bash_completes_a_flag() {
    let scratch = Scratch::new();
    let script = "set +e; source <(inherit completions bash); COMP_WORDS=(inherit run --fa); \
                  COMP_CWORD=2; _inherit inherit --fa run; echo ${COMPREPLY[@]}";
    assert_eq!(scratch.ok(script).stdout, "--fail-on-loan\n");
    for shell in ["zsh", "fish"] {
        let script = scratch.ok(&format!("inherit completions {shell}")).stdout;
        assert_has(&script, &["fail-on-loan"]);
    }
}

#[test]
fn the_man_page_covers_the_subcommands() {
    let page = Scratch::new().ok("inherit man").stdout.replace(r"\-", "-");
    let parts = [
        ".TH inherit 1",
        "INHERIT RUN",
        "INHERIT EXPLORE",
        "INHERIT REPLAY",
        "--fail-on-loan",
        "--format",
        "Exit status",
    ];
    assert_has(&page, &parts);
}
