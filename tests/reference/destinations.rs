//! Where it is written: a file is whole or not there, and anything else is left in its place.

use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};

use rosterflow_test_support::{Background, Outcome, Scratch, binary, run};

use super::reference;

const RUN: [&str; 2] = ["run", "pipeline.yaml"];

/// Runs the pipeline where no file can grow past 1 MiB, which is more than the state store needs.
fn run_with_little_room(scratch: &Scratch) -> Outcome {
    run(scratch
        .program("bash")
        .args(["-c", "trap '' XFSZ; ulimit -f 1024; exec \"$@\"", "bash"])
        .arg(binary())
        .args(RUN))
}

#[test]
fn a_failed_write_or_spill_leaves_the_earlier_file_and_nothing_else() {
    let scratch = reference(20_000, "feed.parquet");
    scratch.write("out/tables.hex", "earlier\n");
    run_with_little_room(&scratch).assert_code(1).assert_says("cannot write").assert_says("tables.hex");
    scratch.write("pipeline.yaml", scratch.read("pipeline.yaml") + "memory_limit: 1MiB\n");
    run_with_little_room(&scratch).assert_code(1).assert_says("cannot write").assert_says("memory_limit");
    assert_eq!((scratch.files("out").len(), scratch.read("out/tables.hex")), (1, "earlier\n".into()));
}

#[test]
fn a_file_is_private_and_a_link_a_pipe_or_a_device_is_never_replaced() {
    let mut scratch = reference(1000, "feed.parquet");
    scratch.run(&RUN).assert_success();
    let tables = scratch.read("out/tables.hex");
    let kind = |scratch: &Scratch, name| scratch.path(name).symlink_metadata().unwrap();
    assert_eq!(kind(&scratch, "out/tables.hex").permissions().mode() & 0o777, 0o600);

    symlink(scratch.write("linked.hex", ""), scratch.path("link")).unwrap();
    scratch.set_env("OUT", "link").run(&RUN).assert_success();
    assert!(kind(&scratch, "link").is_symlink() && scratch.read("linked.hex") == tables);

    run(scratch.program("mkfifo").arg("pipe")).assert_success();
    let reader = Background::spawn(scratch.program("cat").arg("pipe"));
    scratch.set_env("OUT", "pipe").run(&RUN).assert_success();
    assert!(reader.wait().stdout == tables && kind(&scratch, "pipe").file_type().is_fifo());

    assert!(scratch.set_env("OUT", "-").run(&RUN).assert_success().stdout == tables, "standard output holds more");
    scratch.set_env("OUT", "/dev/null").run(&RUN).assert_success();
    assert!(kind(&scratch, "/dev/null").file_type().is_char_device());
    #[cfg(target_os = "linux")]
    scratch.set_env("OUT", "/dev/full").run(&RUN).assert_code(1).assert_says("the disk is full");
}
