//! The part of a file source that is the same for every format.

use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use async_trait::async_trait;
use rosterflow_core::convert::Columns;
use rosterflow_core::names::{nearest, normalize};
use rosterflow_core::plugin::{Finding, Reading, Source};
use rosterflow_core::stream::{Completeness, ItemStream};
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Result};

use crate::thread::{off_runtime, stream_from_thread};
use crate::{Listing, Location, Outlet};

type Look = Box<dyn FnOnce(Listing) -> Result<DetectedSchema> + Send>;
type Read = Box<dyn FnOnce(SchemaRef, &Outlet) -> Result<Completeness> + Send>;

/// What a format has found out about its files, and how it will read them.
pub struct DetectedSchema {
    schema: SchemaRef,
    findings: Vec<Finding>,
    expected_rows: Option<u64>,
    read: Read,
}

impl DetectedSchema {
    /// `read` sends the rows. It is given those of the schema's columns that the pipeline uses.
    pub fn new(
        schema: SchemaRef,
        findings: Vec<Finding>,
        read: impl FnOnce(SchemaRef, &Outlet) -> Result<Completeness> + Send + 'static,
    ) -> Self {
        Self { schema, findings, expected_rows: None, read: Box::new(read) }
    }

    pub fn with_finding(mut self, finding: Finding) -> Self {
        self.findings.push(finding);
        self
    }

    pub fn with_expected_rows(self, rows: u64) -> Self {
        Self { expected_rows: Some(rows), ..self }
    }
}

/// For formats that leave out what is empty: adds the columns that `columns:` lists and no `record` has.
pub fn with_declared(found: &Schema, columns: &Columns, record: &str, findings: &mut Vec<Finding>) -> SchemaRef {
    let mut fields = found.fields().to_vec();
    for (name, spec) in columns {
        if !found.fields().iter().any(|field| normalize(field.name()) == normalize(name)) {
            let near = nearest(name, found.fields().iter().map(|field| field.name().as_str()));
            let hint = near.map(|near| format!("; did you mean {}?", excerpt(near))).unwrap_or_default();
            findings.push(Finding::warning(format!("no {record} has `{name}`, so that column is empty{hint}")));
            fields.push(Arc::new(Field::new(name, spec.data_type(), true)));
        }
    }
    Arc::new(Schema::new(fields))
}

/// Makes a source of a format. `detect_schema` and the reader that it returns both run on a thread of their own.
pub fn file_source(
    location: Location,
    detect_schema: impl FnOnce(Listing) -> Result<DetectedSchema> + Send + 'static,
) -> Box<dyn Source> {
    Box::new(FileSource { location, look: Some(Box::new(detect_schema)), detected: None })
}

struct FileSource {
    location: Location,
    look: Option<Look>,
    detected: Option<DetectedSchema>,
}

#[async_trait]
impl Source for FileSource {
    async fn schema(&mut self) -> Result<SchemaRef> {
        if let Some(look) = self.look.take() {
            let location = self.location.clone();
            let work = move || {
                let listing = location.list()?;
                let about_files = listing.findings();
                let mut detected = look(listing)?;
                detected.findings.splice(..0, about_files);
                Ok(detected)
            };
            self.detected = Some(off_runtime(self.location.to_string(), work).await?);
        }
        self.detected.as_ref().map(|detected| detected.schema.clone()).ok_or_else(|| unopened(&self.location))
    }

    fn findings(&self) -> Vec<Finding> {
        self.detected.as_ref().map(|detected| detected.findings.clone()).unwrap_or_default()
    }

    fn expected_rows(&self) -> Option<u64> {
        self.detected.as_ref()?.expected_rows
    }

    async fn read(mut self: Box<Self>, reading: Reading) -> Result<ItemStream> {
        let mut schema = self.schema().await?;
        if let Some(columns) = &reading.columns {
            schema = Arc::new(schema.project(columns)?);
        }
        let read = self.detected.take().ok_or_else(|| unopened(&self.location))?.read;
        stream_from_thread(self.location.to_string(), reading.feed, move |outlet| read(schema, outlet))
    }
}

fn unopened(location: &Location) -> Error {
    Error::stop(format!("{location} could not be opened"))
}
