//! The kernels of the reference workload, each on one core but for staging. `benches/run kernels` tabulates them.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use rosterflow_core::plugin::Selection;
use rosterflow_core::stream::Keyed;
use rosterflow_core::{Fields, Result};
use rosterflow_engine::mapping::field_value;
use rosterflow_engine::staging::{Staged, Staging};
use rosterflow_protege::encode::{Buffer, Encoder, Kernels, Lines};
use rosterflow_protege::fields::{FIELDS, RECORD_ID};
use rosterflow_protege::mark::{MarkField, Marker};
use rosterflow_protege::table::{self, MAX_USERS, User};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const PEOPLE: usize = 1_000_000;

/// Counts the lines' bytes and drops them.
#[derive(Default)]
struct Discard {
    buffer: Buffer,
    bytes: u64,
}

impl Lines for Discard {
    fn buffer(&mut self) -> Result<&mut Buffer> {
        self.bytes += black_box(&self.buffer).len() as u64;
        self.buffer.clear();
        Ok(&mut self.buffer)
    }
}

fn marker() -> Marker {
    Marker::new("bench", MarkField::default()).unwrap()
}

fn stage(people: &[Keyed]) -> Staged {
    let mut staging = Staging::new(FIELDS, Some(RECORD_ID), u64::MAX, std::env::temp_dir());
    people.iter().for_each(|batch| staging.push(batch.clone()).unwrap());
    staging.finish().unwrap()
}

fn encode_columns(selections: &[Selection], kernels: Kernels) -> u64 {
    let (mut encoder, mut lines) = (Encoder::new(marker(), MAX_USERS, kernels), Discard::default());
    selections.iter().for_each(|selection| encoder.encode(selection, &mut lines).unwrap());
    encoder.end_table(&mut lines).unwrap();
    lines.bytes + lines.buffer.len() as u64
}

/// One table's worth of people as the scalar encoder takes them.
fn one_table(selection: &Selection) -> Vec<(u32, Fields)> {
    let fields = |(batch, row): (&Keyed, usize)| -> Fields {
        let mapped = FIELDS.iter().filter_map(|field| Some((field, batch.rows.records().column_by_name(field.name)?)));
        mapped.map(|(field, column)| (field.name.into(), field_value(field, column, row))).collect()
    };
    let with_id = |fields: Fields| (fields[RECORD_ID].as_integer().unwrap() as u32, fields);
    selection.iter().take(MAX_USERS).map(fields).map(with_id).collect()
}

fn encode_scalar(people: &[(u32, Fields)], marker: &Marker) -> Vec<u8> {
    let user =
        |(id, fields): &(u32, Fields)| User::new(*id, fields, marker.field().tag(), &marker.mark(&id.to_string()));
    table::encode(&people.iter().map(user).collect::<Result<Vec<_>>>().unwrap())
}

fn kernels(criterion: &mut Criterion) {
    let (people, marker) = (rosterflow_benches::people(PEOPLE), marker());
    let selections: Vec<Selection> = stage(&people).selections().collect::<Result<_>>().unwrap();
    let few = one_table(&selections[0]);
    let table = encode_scalar(&few, &marker);
    let mut out = vec![0; 2 * table.len()];

    let mut group = criterion.benchmark_group("encode");
    group.throughput(Throughput::Bytes(out.len() as u64));
    group.bench_function("scalar", |bench| bench.iter(|| const_hex::encode_upper(encode_scalar(&few, &marker))));
    group.throughput(Throughput::Bytes(encode_columns(&selections, Kernels::best())));
    for kernels in Kernels::available() {
        group.bench_function(kernels.name(), |bench| bench.iter(|| encode_columns(&selections, kernels)));
    }
    group.finish();

    let mut group = criterion.benchmark_group("hex");
    group.throughput(Throughput::Bytes(out.len() as u64));
    for kernels in Kernels::available() {
        group.bench_function(kernels.name(), |bench| bench.iter(|| kernels.hex(&table, black_box(&mut out))));
    }
    group.finish();

    let ascii = vec![b'a'; 16 << 10];
    let mut group = criterion.benchmark_group("widen");
    group.throughput(Throughput::Bytes(2 * ascii.len() as u64));
    for kernels in Kernels::available() {
        group.bench_function(kernels.name(), |bench| bench.iter(|| kernels.widen_ascii(&ascii, black_box(&mut out))));
    }
    group.finish();

    let mut group = criterion.benchmark_group("people");
    group.throughput(Throughput::Elements(MAX_USERS as u64));
    group.bench_function("validate", |bench| bench.iter(|| table::validate(black_box(&table)).unwrap()));
    group.throughput(Throughput::Elements(PEOPLE as u64));
    group.bench_function("stage", |bench| bench.iter(|| stage(&people)));
    group.finish();
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
    targets = kernels
}
criterion_main!(benches);
