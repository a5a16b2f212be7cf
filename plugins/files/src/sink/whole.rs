//! A file that appears only when it is complete.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use arrow::array::{BooleanArray, RecordBatch};
use arrow::datatypes::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use rosterflow_core::private_file::{AtomicFile, write_error};
use rosterflow_core::stream::{Column, Presence};
use rosterflow_core::{Error, Result};

use super::text::TextFormat;

/// A row group is held in memory until it is full.
const ROW_GROUP: usize = 131_072;

pub(super) struct WholeFile {
    path: PathBuf,
    schema: SchemaRef,
    encoder: Encoder,
    file: File,
    /// `None` for standard output, a pipe or a device, which is written to as it is.
    draft: Option<AtomicFile>,
}

enum Encoder {
    Text(TextFormat),
    Parquet(Box<ArrowWriter<File>>),
}

impl WholeFile {
    /// Without a text format it is Parquet.
    pub fn create(path: &Path, schema: &SchemaRef, text: Option<TextFormat>) -> Result<Self> {
        // Renaming onto a link would replace the link.
        let path =
            if is_device(path) { path.to_owned() } else { path.canonicalize().unwrap_or_else(|_| path.to_owned()) };
        let draft = (!is_device(&path)).then(|| AtomicFile::create(&path)).transpose()?;
        let file = match &draft {
            Some(draft) => draft.file().try_clone(),
            None if is_standard_output(&path) => std::io::stdout().as_fd().try_clone_to_owned().map(File::from),
            None => File::options().write(true).open(&path),
        };
        let mut file = file.map_err(|error| write_error(&path, &error))?;
        let encoder = if let Some(format) = text {
            file.write_all(&format.header(schema)).map_err(|error| write_error(&path, &error))?;
            Encoder::Text(format)
        } else {
            let file = file.try_clone().map_err(|error| write_error(&path, &error))?;
            let properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
            let properties = properties.set_max_row_group_row_count(Some(ROW_GROUP)).build();
            let writer = ArrowWriter::try_new(file, schema.clone(), Some(properties));
            Encoder::Parquet(Box::new(writer.map_err(|error| parquet_error(&path, &error))?))
        };
        Ok(Self { path, schema: schema.clone(), encoder, file, draft })
    }

    pub fn write(&mut self, columns: &[Column]) -> Result<()> {
        match &mut self.encoder {
            Encoder::Text(format) => {
                let mut lines = Vec::new();
                format.encode(&self.schema, columns, &mut lines);
                self.file.write_all(&lines).map_err(|error| write_error(&self.path, &error))
            }
            Encoder::Parquet(writer) => {
                let arrays = columns.iter().map(|column| match &column.presence {
                    None => Ok(column.values.clone()),
                    Some(cells) => {
                        let absent: BooleanArray = cells.iter().map(|cell| Some(*cell == Presence::Absent)).collect();
                        arrow::compute::nullif(&column.values, &absent)
                    }
                });
                let records = RecordBatch::try_new(self.schema.clone(), arrays.collect::<Result<_, _>>()?)?;
                writer.write(&records).map_err(|error| parquet_error(&self.path, &error))
            }
        }
    }

    pub fn commit(self) -> Result<()> {
        if let Encoder::Parquet(writer) = self.encoder {
            writer.close().map_err(|error| parquet_error(&self.path, &error))?;
        }
        self.draft.map_or(Ok(()), AtomicFile::commit)
    }
}

pub(super) fn is_standard_output(path: &Path) -> bool {
    path == Path::new("-") || path == Path::new("/dev/stdout")
}

/// Whether the path is something that a file must not replace.
pub(super) fn is_device(path: &Path) -> bool {
    is_standard_output(path) || path.metadata().is_ok_and(|about| !about.is_file() && !about.is_dir())
}

fn parquet_error(path: &Path, error: &ParquetError) -> Error {
    match std::error::Error::source(error).and_then(|cause| cause.downcast_ref()) {
        Some(cause) => write_error(path, cause),
        None => Error::stop(format!("cannot write {}: {error}", path.display())),
    }
}
