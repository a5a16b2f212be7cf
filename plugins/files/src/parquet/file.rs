//! Reading one Parquet file.

use std::collections::HashSet;
use std::fmt::Display;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, StringArray, new_null_array};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::Type as Physical;
use parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetMetaDataReader};
use rosterflow_core::convert::{normal_schema, normalize};
use rosterflow_core::plugin::Finding;
use rosterflow_core::stream::{Batch, Fault, Origins};
use rosterflow_core::text::{excerpt, printable};
use rosterflow_core::{Error, Result};
use rosterflow_input::{Input, Outlet, Stamp, limits};

use super::options::{Int96, Options};
use super::schema::{decoded_as, position};

pub(super) const MAGIC: &[u8] = b"PAR1";
const HIVE_NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// A file whose footer has been read.
pub(super) struct ParquetFile {
    input: Input,
    stamp: Stamp,
    metadata: ArrowReaderMetadata,
    /// The values that its folders' names give.
    partitions: Vec<(String, Option<String>)>,
    /// Its own columns in the stream's types, then the partitions.
    pub schema: SchemaRef,
    pub finding: Option<Finding>,
}

impl ParquetFile {
    pub fn open(input: &Input, options: &Options) -> Result<Self> {
        let (name, file) = (input.name(), input.open()?);
        let stamp = Stamp::of(&file);
        let size = check_ends(&file, input)?;
        let footer = ParquetMetaDataReader::new().parse_and_finish(&file).map_err(|error| damaged(name, error))?;
        check_limits(&footer, size, name)?;
        let about = footer.file_metadata();
        let is_int96: Vec<_> =
            about.schema_descr().columns().iter().map(|leaf| leaf.physical_type() == Physical::INT96).collect();
        let int96 = options.int96.unwrap_or_else(|| usual_int96(about));
        let finding = (options.int96.is_none() && is_int96.contains(&true)).then(|| {
            let (taken, other) = if int96 == Int96::Utc { ("UTC", "local") } else { ("local time", "utc") };
            Finding::note(format!("{name}: INT96 timestamps are read as {taken}; otherwise set `int96: {other}`"))
        });
        let metadata = with_decoded_types(Arc::new(footer), is_int96, int96).map_err(|error| damaged(name, error))?;
        let own = normal_schema(metadata.schema());
        let mut partitions = partitions(input);
        partitions.retain(|(column, _)| position(&own, column).is_none());
        let added = partitions.iter().map(|(column, _)| Arc::new(Field::new(column, DataType::Utf8, true)));
        let schema = Arc::new(Schema::new(own.fields().iter().cloned().chain(added).collect::<Vec<_>>()));
        let mut seen = HashSet::new();
        if let Some(twice) = schema.fields().iter().find(|field| !seen.insert(field.name())) {
            return Err(Error::stop(format!("{name} has two columns named {}; rename one", excerpt(twice.name()))));
        }
        Ok(Self { input: input.clone(), stamp, metadata, partitions, schema, finding })
    }

    pub fn name(&self) -> &Arc<str> {
        self.input.name()
    }

    pub fn rows(&self) -> u64 {
        let groups = self.metadata.metadata().row_groups().iter();
        groups.fold(0, |rows: u64, group| rows.saturating_add(group.num_rows().unsigned_abs()))
    }

    /// Sends the `wanted` columns, null where it has none. Returns why people may be missing, if they may.
    pub fn read(&self, wanted: &SchemaRef, outlet: &Outlet) -> Result<Option<String>> {
        let (name, file) = (self.name(), self.input.open()?);
        let watched = file.try_clone().map_err(|error| self.input.error(&error))?;
        // The footer says where everything is, so it is of no use for a file that has been written anew.
        let fail =
            |error: &dyn Display| self.stamp.change(&watched, name).map_or_else(|| damaged(name, error), Error::stop);
        if let Some(change) = self.stamp.change(&watched, name) {
            return Err(Error::stop(change));
        }
        let places: Vec<_> = wanted.fields().iter().map(|field| position(&self.schema, field.name())).collect();
        let mut roots: Vec<usize> = places.iter().flatten().copied().filter(|&place| place < self.stored()).collect();
        roots.sort_unstable();
        roots.dedup();
        let mask = ProjectionMask::roots(self.metadata.parquet_schema(), roots.iter().copied());
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file, self.metadata.clone());
        let batches = builder.with_projection(mask).with_batch_size(self.batch_rows()).build();
        let mut done = 0;
        for records in batches.map_err(|error| fail(&error))? {
            let records = records.map_err(|error| fail(&error))?;
            let rows = records.num_rows();
            let columns = wanted.fields().iter().zip(&places).map(|(field, place)| match place {
                None => Ok(new_null_array(field.data_type(), rows)),
                Some(place) => match roots.binary_search(place) {
                    Ok(index) => self.convert(records.column(index), field),
                    Err(_) => self.convert(&self.partition(*place, rows), field),
                },
            });
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            let records = RecordBatch::try_new_with_options(wanted.clone(), columns.collect::<Result<_>>()?, &options)?;
            let mut batch = Batch::new(records, Origins::Rows { file: name.clone(), first: done + 1 });
            reject_large_cells(&mut batch);
            outlet.rows(batch)?;
            done += rows as u64;
        }
        let promised = self.rows().max(self.metadata.metadata().file_metadata().num_rows().unsigned_abs());
        let short =
            (done < promised).then(|| format!("{name} is damaged: it has {done} of the {promised} rows that it lists"));
        Ok(self.stamp.change(&watched, name).or(short))
    }

    /// Fewer than usual if the rows are large.
    fn batch_rows(&self) -> usize {
        let row_size = (unpacked_size(self.metadata.metadata()) / self.rows().max(1)).max(1);
        ((limits::BATCH_BYTES as u64 / row_size) as usize).clamp(1, limits::BATCH_ROWS)
    }

    /// How many of the schema's columns are in the file itself.
    fn stored(&self) -> usize {
        self.metadata.schema().fields().len()
    }

    fn partition(&self, place: usize, rows: usize) -> ArrayRef {
        let value = self.partitions[place - self.stored()].1.as_deref();
        Arc::new(std::iter::repeat_n(value, rows).collect::<StringArray>())
    }

    fn convert(&self, array: &ArrayRef, field: &Field) -> Result<ArrayRef> {
        let (name, column) = (self.name(), field.name());
        let array = normalize(array).map_err(|error| error.within(format_args!("{name}, column `{column}`")))?;
        if array.data_type() == field.data_type() {
            return Ok(array);
        }
        cast_with_options(&array, field.data_type(), &CastOptions { safe: false, ..Default::default() }).map_err(|_| {
            Error::stop(format!("{name}: column `{column}` does not fit the type that it has in the other files"))
        })
    }
}

fn damaged(name: &str, error: impl Display) -> Error {
    Error::stop(format!("{name} is damaged ({}); export or copy it again", printable(&error.to_string())))
}

/// Explains the usual ways of not being a whole Parquet file. Returns the file's size.
fn check_ends(file: &File, input: &Input) -> Result<u64> {
    let size = file.metadata().map_err(|error| input.error(&error))?.len();
    let four_bytes_at = |offset: u64| {
        let mut bytes = [0; 4];
        file.read_exact_at(&mut bytes, offset).map_or([0; 4], |()| bytes)
    };
    let trouble = match (four_bytes_at(0), four_bytes_at(size.saturating_sub(4))) {
        _ if size == 0 => "is empty",
        (_, last) if last == *b"PARE" => "is encrypted, which is not supported",
        (first, _) if first != MAGIC => "is not a Parquet file; `rosterflow inspect` tells what it is",
        (_, last) if last != MAGIC || size < 12 => "is cut off or still being written: it has no Parquet footer",
        _ => return Ok(size),
    };
    Err(Error::stop(format!("{} {trouble}", input.name())))
}

fn check_limits(footer: &ParquetMetaData, size: u64, name: &str) -> Result<()> {
    let leaves = footer.file_metadata().schema_descr().columns();
    if leaves.len() > limits::COLUMNS {
        Err(limits::refuse_columns(name))
    } else if leaves.iter().any(|leaf| leaf.path().parts().len() > 2 * limits::NESTING + 1) {
        // A list takes two levels of Parquet's schema.
        Err(Error::stop(format!("{name}: {}", limits::too_deep())))
    } else if unpacked_size(footer) > limits::unpacked(size) {
        Err(limits::expands_too_far(name))
    } else {
        Ok(())
    }
}

/// The size of the values, with dictionaries resolved if the writer recorded that.
fn unpacked_size(footer: &ParquetMetaData) -> u64 {
    let chunks = footer.row_groups().iter().flat_map(|group| group.columns());
    let sizes = chunks.map(|chunk| chunk.uncompressed_size().max(chunk.unencoded_byte_array_data_bytes().unwrap_or(0)));
    sizes.fold(0, |bytes, size| bytes.saturating_add(size.unsigned_abs()))
}

fn reject_large_cells(batch: &mut Batch) {
    let records = batch.records().clone();
    for (column, (field, values)) in records.schema_ref().fields().iter().zip(records.columns()).enumerate() {
        let Some(texts) = values.as_string_opt::<i32>().filter(|texts| texts.values().len() > limits::FIELD) else {
            continue;
        };
        for (row, _) in texts.offsets().lengths().enumerate().filter(|(_, length)| *length > limits::FIELD) {
            batch.reject_cell(row, column, Fault::new(field.name(), limits::too_large("the value", limits::FIELD)));
        }
    }
}

/// Spark and Hive store instants. Impala and pyarrow store the clock time that they were given.
fn usual_int96(about: &FileMetaData) -> Int96 {
    let by_spark =
        about.key_value_metadata().into_iter().flatten().any(|pair| pair.key.starts_with("org.apache.spark"));
    if by_spark || about.created_by().is_some_and(|writer| writer.starts_with("parquet-mr")) {
        Int96::Utc
    } else {
        Int96::Local
    }
}

fn with_decoded_types(
    footer: Arc<ParquetMetaData>,
    is_int96: Vec<bool>,
    int96: Int96,
) -> parquet::errors::Result<ArrowReaderMetadata> {
    let written = ArrowReaderMetadata::try_new(footer.clone(), ArrowReaderOptions::new())?;
    let mut is_int96 = is_int96.into_iter();
    let fields: Vec<_> =
        written.schema().fields().iter().map(|field| decoded_as(field, &mut is_int96, int96)).collect();
    if fields[..] == written.schema().fields()[..] {
        return Ok(written);
    }
    ArrowReaderMetadata::try_new(footer, ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields))))
}

fn partitions(input: &Input) -> Vec<(String, Option<String>)> {
    let decode = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    let pairs = input.folders().iter().filter_map(|folder| folder.to_str()?.split_once('='));
    pairs
        .map(|(column, value)| (decode(column), (value != HIVE_NULL && !value.is_empty()).then(|| decode(value))))
        .collect()
}
