//! Finding a source's columns. A stream's are only sampled, so one that the pipeline names may be yet to come.

use arrow::datatypes::SchemaRef;
use rosterflow_core::config::ProblemKind;
use rosterflow_core::plugin::{Feed, Severity, Source};
use rosterflow_core::{Error, Result};

use super::{BoundPipeline, PipelineSpec};
use crate::rules::backoff::Backoff;
use crate::run::Run;

/// A run that goes on until stopped also waits for a source that cannot be reached, or has no rows yet.
pub(crate) async fn find_columns(source: &mut dyn Source, spec: &PipelineSpec, run: &Run) -> Result<SchemaRef> {
    let may_wait = source.is_endless() && !run.dry_run && !run.options.until_idle && run.overrides.is_for_everyone();
    let mut backoff = Backoff::new(run.settings.retry);
    loop {
        match look(source, spec, may_wait).await {
            Err(error) if may_wait => run.back_off(&mut backoff, "source", error, true).await?,
            found => return found,
        }
    }
}

async fn look(source: &mut dyn Source, spec: &PipelineSpec, may_wait: bool) -> Result<SchemaRef> {
    let mut schema = source.schema().await?;
    while (source.is_endless() || spec.settings.feed == Feed::Changes)
        && let Err(error) = BoundPipeline::bind(spec, schema.clone()).await
        && error.missing_columns().next().is_some()
    {
        let missing: Vec<String> = error.missing_columns().map(str::to_owned).collect();
        let is_otherwise_sound = missing.len() == error.problems().len();
        let Some(wider) = source.widen(&missing, may_wait && is_otherwise_sound).await? else {
            if !source.is_endless() {
                return Err(with_remedy(&error, "if it is a JSON key that today's events leave out"));
            }
            let warnings = source.findings().into_iter().filter(|finding| finding.severity == Severity::Warning);
            warnings.for_each(|finding| tracing::warn!("{}", finding.message));
            return Err(with_remedy(&error, "if messages will bring it later"));
        };
        schema = wider;
    }
    Ok(schema)
}

fn with_remedy(error: &Error, when: &str) -> Error {
    Error::from_problems(error.problems_with_kinds().map(|(problem, kind)| {
        let mut problem = problem.clone();
        if matches!(kind, ProblemKind::MissingColumn(_)) {
            problem.message += &format!(" ({when}, list it under the source's `columns`)");
        }
        (problem, kind.clone())
    }))
}
