//! The part of a file source that is the same for every format.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use rosterflow_core::plugin::{Finding, Reading, Source};
use rosterflow_core::stream::{Completeness, ItemStream};
use rosterflow_core::{Error, Result};

use crate::thread::{off_runtime, stream_from_thread};
use crate::{Listing, Location, Outlet};

type Look = Box<dyn FnOnce(Listing) -> Result<Survey> + Send>;
type Read = Box<dyn FnOnce(SchemaRef, &Outlet) -> Result<Completeness> + Send>;

/// What a format has found out about its files, and how it will read them.
pub struct Survey {
    pub schema: SchemaRef,
    pub findings: Vec<Finding>,
    pub expected_rows: Option<u64>,
    /// Sends the rows. It is given those of the schema's columns that the pipeline uses.
    pub read: Read,
}

/// Makes a source of a format. `survey` and the reader that it returns both run on a thread of their own.
pub fn file_source(
    location: Location,
    survey: impl FnOnce(Listing) -> Result<Survey> + Send + 'static,
) -> Box<dyn Source> {
    Box::new(FileSource { location, look: Some(Box::new(survey)), survey: None })
}

struct FileSource {
    location: Location,
    look: Option<Look>,
    survey: Option<Survey>,
}

#[async_trait]
impl Source for FileSource {
    async fn schema(&mut self) -> Result<SchemaRef> {
        if let Some(look) = self.look.take() {
            let location = self.location.clone();
            let work = move || {
                let listing = location.list()?;
                let about_files = listing.findings();
                let mut survey = look(listing)?;
                survey.findings.splice(..0, about_files);
                Ok(survey)
            };
            self.survey = Some(off_runtime(self.location.to_string(), work).await?);
        }
        self.survey.as_ref().map(|survey| survey.schema.clone()).ok_or_else(|| unopened(&self.location))
    }

    fn findings(&self) -> Vec<Finding> {
        self.survey.as_ref().map(|survey| survey.findings.clone()).unwrap_or_default()
    }

    fn expected_rows(&self) -> Option<u64> {
        self.survey.as_ref()?.expected_rows
    }

    async fn read(mut self: Box<Self>, reading: Reading) -> Result<ItemStream> {
        let mut schema = self.schema().await?;
        if let Some(columns) = &reading.columns {
            schema = Arc::new(schema.project(columns)?);
        }
        let read = self.survey.take().ok_or_else(|| unopened(&self.location))?.read;
        stream_from_thread(self.location.to_string(), move |outlet| read(schema, outlet))
    }
}

fn unopened(location: &Location) -> Error {
    Error::stop(format!("{location} could not be opened"))
}
