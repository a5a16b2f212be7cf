//! Runs pipelines: plan, guard, apply and journal, the same for every sink.
//!
//! A row goes through `flow` to each sink's fields. A target's `lane` then settles rounds of people with the
//! decisions in `logic`, keeping its journal in the `store`; a plain `output` is given the rows by way of `staging`.

mod commands;
mod flow;
mod lane;
mod logic;
pub mod mapping;
mod options;
mod output;
mod pipeline;
mod rejects;
pub mod report;
mod run;
mod sinks;
pub mod staging;
mod store;

pub use commands::{
    Checked, Evaluation, Explanation, MappedRow, PastChange, Preview, Probe, RowOutcome, RowTrace, TargetTrace, check,
    evaluate, explain, history, plan, plan_undo, preview, run, undo,
};
pub use options::{Observer, RunOptions};
pub use pipeline::{GuardLimits, Pipeline, RetryPolicy, Settings, SinkSpec, Site, SourceSpec, UnreadableKeys};
pub use store::Store;
pub use store::runs::{RunKind, RunRecord};
