//! Programs that would be unsound must not compile.

#[test]
fn unsound_programs_are_rejected() {
    trybuild::TestCases::new().compile_fail("tests/compile_fail/*.rs");
}
