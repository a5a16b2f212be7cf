//! Today's program against what the release left behind. make_fixtures.py says how that was made.
//!
//! custom_sink.rs is no module: it is the released example, built as `released_custom_sink`.

// The harness is private to the tests of the other systems.
#[allow(clippy::duplicate_mod)]
#[path = "../systems/harness/badges.rs"]
mod badges;
mod fixture;
mod saved_plan;
mod stores;

mod released_sink {
    rosterflow_conformance::suite!(super::badges::Badges<true>);
}
