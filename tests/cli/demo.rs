//! The demos, which need nothing installed and leave no data behind.

use rosterflow_test_support::{Outcome, Scratch};

fn demo(args: &[&str]) -> Outcome {
    let mut folder = Scratch::new();
    let temporary = folder.root().to_owned();
    let outcome = folder.set_env("PATH", "").set_env("TMPDIR", temporary).run(args).assert_success();
    assert!(folder.files(".").iter().all(|file| file.to_string_lossy().contains("rosterflow-locks-")));
    outcome
}

#[test]
fn the_demo_shows_a_load_a_plan_the_guard_and_undo() {
    demo(&["demo"])
        .assert_stdout("1000 created")
        .assert_stdout("1 to create, 1 to update, 2 to disable")
        .assert_stdout("stopped by the guard")
        .assert_stdout("byte for byte");
}

#[test]
fn the_streaming_demo_shows_a_termination_reaching_the_controller() {
    demo(&["demo", "--stream"]).assert_stdout("disabled on the controller").assert_stdout("1 rejected");
}
