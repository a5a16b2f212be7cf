//! A pipeline's past runs.

use rosterflow_core::Result;

use crate::store::{journal, runs};
use crate::{RunRecord, Store};

/// The runs of the pipeline with this name, newest first.
pub async fn history(pipeline: &str, store: &Store) -> Result<Vec<RunRecord>> {
    let (pipeline, store) = (pipeline.to_owned(), store.reader());
    let list = store.call(move |session| {
        let mut records = runs::list(session, &pipeline)?;
        for record in &mut records {
            record.journalled = journal::people_in_run(session, &record.run)?;
        }
        Ok(records)
    });
    list.await
}
