//! The output that encodes sorted rows and has them written.

use std::path::PathBuf;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use rosterflow_core::plugin::{Output, Selection};
use rosterflow_core::stream::{Fault, Origin};
use rosterflow_core::{Error, Result};

use super::place::Place;
use super::writer::Writer;
use crate::encode::{Encoder, Kernels};
use crate::fields;
use crate::mark::Marker;

/// What to write, and where.
pub(super) struct Settings {
    pub path: PathBuf,
    /// Each commit adds to the file, instead of replacing it.
    pub adds: bool,
    pub marker: Marker,
    pub table_size: usize,
}

pub(super) struct TableFile {
    settings: Arc<Settings>,
    round: Option<Round>,
}

/// The work since the last commit.
struct Round {
    encoder: Encoder,
    writer: Writer,
    place: Place,
}

impl TableFile {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self { settings, round: None }
    }

    /// Does some blocking work on the round, beginning one if need be.
    async fn in_round<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(Round) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (round, settings) = (self.round.take(), self.settings.clone());
        let done = tokio::task::spawn_blocking(move || work(round.map_or_else(|| Round::begin(&settings), Ok)?));
        done.await.map_err(|error| Error::stop(format!("the tables could not be encoded: {error}")))?
    }
}

impl Round {
    fn begin(settings: &Settings) -> Result<Self> {
        let place = Place::open(&settings.path, settings.adds)?;
        let encoder = Encoder::new(settings.marker.clone(), settings.table_size, Kernels::best());
        Ok(Self { encoder, writer: Writer::start(place.file(), &settings.path)?, place })
    }

    fn add(mut self, rows: &Selection) -> Result<Self> {
        match self.encoder.encode(rows, &mut self.writer) {
            Ok(()) => Ok(self),
            Err(error) => {
                self.place.abandon();
                Err(error)
            }
        }
    }

    fn commit(mut self) -> Result<()> {
        match self.encoder.end_table(&mut self.writer).and_then(|()| self.writer.finish()) {
            Ok(()) => self.place.commit(),
            Err(error) => {
                self.place.abandon();
                Err(error)
            }
        }
    }
}

#[async_trait]
impl Output for TableFile {
    fn order_by(&self) -> Option<&'static str> {
        Some(fields::RECORD_ID)
    }

    async fn start(&mut self, _schema: SchemaRef) -> Result<()> {
        Ok(())
    }

    async fn write(&mut self, rows: Selection) -> Result<()> {
        self.round = Some(self.in_round(move |round| round.add(&rows)).await?);
        Ok(())
    }

    async fn commit(&mut self) -> Result<Vec<(Origin, Fault)>> {
        self.in_round(Round::commit).await.map(|()| Vec::new())
    }
}
