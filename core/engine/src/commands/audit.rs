//! The access review: who can get in that should not, who cannot that should, and everyone at each target.

use std::collections::BTreeMap;

use rosterflow_core::{Error, Result};
use serde::Serialize;

use crate::dataflow::{BoundPipeline, PipelineSpec, find_columns};
use crate::report::{Status, Warning, WarningCode};
use crate::run::sinks::Sinks;
use crate::run::{Run, load};
use crate::{Job, RunKind, RunOptions, Store};

/// What an audit found. The serde form is the `--json` output, and holds no secret.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Audit {
    pub pipeline: String,
    /// `Rejects` if a finding is serious, and `Failed` if a target could not be read.
    pub status: Status,
    /// The serious ones first.
    pub findings: Vec<AuditFinding>,
    /// What could not be looked at.
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
    /// Why each target that could not be read failed.
    pub errors: BTreeMap<String, String>,
    /// Every record at each target, owned or not.
    #[serde(skip)]
    pub records: Vec<AuditedRecord>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AuditFinding {
    pub kind: AuditKind,
    /// The sink, or `sink/site`.
    pub sink: String,
    /// The target's ID for the record, if there is one.
    pub record: Option<String>,
    pub key: Option<String>,
    pub name: Option<String>,
    pub detail: String,
    /// It makes the audit fail. A match by name alone does not.
    pub serious: bool,
}

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AuditKind {
    LeaverHasAccess,
    LockedOut,
    MarkLost,
    Suspended,
    AddedByHand,
    Unowned,
}

/// One record, as an auditor reads it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AuditedRecord {
    pub sink: String,
    pub record: String,
    pub key: Option<String>,
    pub name: Option<String>,
    /// The pipeline whose mark it carries.
    pub owner: Option<String>,
    /// `active`, `disabled`, `expired` or `not started`.
    pub status: &'static str,
    pub start: Option<jiff::civil::DateTime>,
    pub expiry: Option<jiff::civil::DateTime>,
    pub cards: Vec<String>,
    /// Access levels, groups, roles and privileges, by name where the target gives one.
    pub levels: Vec<String>,
}

impl Job {
    /// Compares every record at each target with the feed. It changes nothing.
    pub async fn audit(mut self, store: &Store, options: RunOptions) -> Result<Audit> {
        self.overrides.audits = true;
        let (mut source, spec) = PipelineSpec::split(self);
        super::check_feed(source.is_endless(), spec.settings.feed)?;
        let kind = if source.is_endless() { RunKind::Stream } else { RunKind::Load };
        let run = Run::new(kind, true, &spec, store, RunOptions { allow_mass_change: true, ..options });
        let flow = BoundPipeline::bind_lean(&spec, find_columns(&mut *source, &spec, &run).await?).await?;
        let mut sinks = Sinks::open(&run, &spec.sinks, &[])?;
        sinks.find_state().await?;
        run.warn_of(&source.findings(), WarningCode::Source, None);

        let (mut report, mut audit) = (run.report(), Audit { pipeline: run.settings.name.clone(), ..Audit::default() });
        let plain = |name| format!("`{name}` is a plain output, which holds no records to review");
        audit.notes.extend(sinks.unopened.iter().map(plain));
        let planned = load::read_and_plan(&run, source, flow, &mut sinks, &mut report).await;
        for reconciler in sinks.reconcilers.iter_mut().filter(|_| matches!(planned, Ok(Some(_)))) {
            let left_out = sinks.left_out.get(&reconciler.sink).map_or(&[][..], Vec::as_slice);
            if let Err(error) = reconciler.audit(left_out, &mut audit).await {
                audit.errors.insert(reconciler.id.lane.clone(), error.message().to_owned());
            }
        }
        sinks.close(&mut report).await;
        planned?
            .ok_or_else(|| Error::stop("the feed is empty, so there is nothing to compare with; check the export"))?;

        audit.warnings = run.finish(report).await.warnings;
        audit.findings.sort_by_key(|finding| (!finding.serious, finding.kind));
        audit.status = match audit.findings.first() {
            _ if !audit.errors.is_empty() => Status::Failed,
            Some(AuditFinding { serious: true, .. }) => Status::Rejects,
            _ => Status::Done,
        };
        Ok(audit)
    }
}
