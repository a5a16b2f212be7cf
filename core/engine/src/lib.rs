//! Runs pipelines: plan, guard, apply and journal, the same for every sink.
//!
//! A row goes through `dataflow` to each sink's fields. `reconcile` then brings a target into line, a round at a time,
//! with the decisions in `rules` and a journal in the `store`. A plain `output` is only given the rows. `run` drives
//! both for a load, a stream or a fleet, and `commands` has the entry points.

mod commands;
mod dataflow;
mod job;
mod options;
mod output;
mod pipeline;
mod reconcile;
mod rejects;
pub mod report;
mod rules;
mod run;
mod store;
mod warning;

pub use commands::{
    Audit, AuditFinding, AuditKind, AuditedRecord, Checked, Evaluation, Explanation, MappedRow, PastChange, Preview,
    Probe, RowTrace, TargetTrace, check, evaluate, explain, history, plan, plan_undo, preview, run, undo,
};
pub use dataflow::mapping;
pub use job::{Job, Overrides, Safeguards, SinkSafeguards, Suspensions};
pub use options::{Observer, RunOptions};
pub use output::staging;
pub use pipeline::{GuardLimits, Pipeline, RetryPolicy, Settings, SinkSpec, Site, SourceSpec, UnreadableKeys};
pub use rules::row::RowOutcome;
pub use rules::version::FileVersion;
pub use store::Store;
pub use store::runs::{RunKind, RunRecord};
