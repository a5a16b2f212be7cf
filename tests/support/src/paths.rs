//! Where things are.

use std::path::{Path, PathBuf};

/// The repository's root.
pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("this crate is two folders down").to_owned()
}

/// The `rosterflow` binary that was built with the running test, unless `ROSTERFLOW_TEST_BINARY` names another.
pub fn binary() -> PathBuf {
    if let Some(path) = ["ROSTERFLOW_TEST_BINARY", "CARGO_BIN_EXE_rosterflow"].into_iter().find_map(std::env::var_os) {
        return path.into();
    }
    let test = std::env::current_exe().expect("the test's own path");
    let name = format!("rosterflow{}", std::env::consts::EXE_SUFFIX);
    let found = test.ancestors().skip(1).map(|folder| folder.join(&name)).find(|path| path.is_file());
    found.unwrap_or_else(|| panic!("no {name} near {}; run `cargo build -p rosterflow`", test.display()))
}

/// A program in the tests' Python environment.
pub fn venv(program: &str) -> PathBuf {
    let path = repository().join(".tools/venv/bin").join(program);
    assert!(path.exists(), "{} is missing; scripts/test installs it", path.display());
    path
}

/// The Python that has the packages of `tests/requirements.txt`.
pub fn python() -> PathBuf {
    venv("python")
}
