//! The values in a batch that no two people may share, and their fingerprints.

use std::hash::{BuildHasher, Hash};

use arrow::array::{Array, ArrayRef, AsArray, make_array};
use arrow::datatypes::{DataType, Int64Type};
use arrow::util::display::array_value_to_string;
use foldhash::quality::RandomState;
use rosterflow_core::stream::{Keyed, Presence};
use rosterflow_core::{Field, Result, Role};

/// Something that must differ between people. Rules are reported in the order of [`Rules::list`].
#[derive(Clone, Copy)]
pub(super) enum Rule {
    Key,
    Unique(Field),
}

/// The rules of one sink.
pub(super) struct Rules {
    pub list: Vec<Rule>,
    hasher: RandomState,
}

/// What the rows of one batch lay claim to under one rule.
pub(super) struct Claims {
    /// The columns that together make a value. For a list they have an item per entry, otherwise one per row.
    parts: Vec<ArrayRef>,
    fingerprints: Vec<u64>,
    /// The row and the item of each claim; `None` if every item is claimed by the row of the same index.
    made: Option<Vec<(u32, u32)>>,
}

/// One row's claim to one value.
pub(super) struct Claim {
    pub row: usize,
    pub item: usize,
    /// Equal for equal values under one rule, and rarely otherwise.
    pub fingerprint: u64,
}

/// Whether a row is one that staging deals with.
pub(super) fn takes_part(rows: &Keyed, row: usize) -> bool {
    rows.rows.is_live(row) && rows.keys.as_array().is_valid(row)
}

/// Whether every row takes part and is whole and sound.
pub(super) fn is_plain(rows: &Keyed) -> bool {
    rows.rows.is_plain() && rows.keys.as_array().null_count() == 0
}

impl Rules {
    pub fn new(declared: &[Field], order_by: Option<&'static str>) -> Self {
        let mut unique: Vec<Field> = declared.iter().filter(|field| field.unique).copied().collect();
        if let Some(name) = order_by.filter(|name| unique.iter().all(|field| field.name != *name)) {
            let known = declared.iter().find(|field| field.name == name).copied();
            unique.insert(0, known.unwrap_or(Field::new(name, rosterflow_core::FieldType::Integer, "")));
        }
        let list = std::iter::once(Rule::Key).chain(unique.into_iter().map(Rule::Unique)).collect();
        Self { list, hasher: RandomState::default() }
    }

    /// The claims under the rule with this index. A faulty row claims only its key, and a blank value is no claim.
    pub fn claims(&self, rule: usize, rows: &Keyed) -> Result<Claims> {
        let (parts, made) = match &self.list[rule] {
            Rule::Key => {
                let live =
                    (0..rows.rows.len()).filter(|&row| takes_part(rows, row)).map(|row| (row as u32, row as u32));
                (vec![make_array(rows.keys.as_array().to_data())], (!is_plain(rows)).then(|| live.collect()))
            }
            Rule::Unique(field) => unique_values(field, rows),
        };
        let mut fingerprints = vec![rule as u64; parts.first().map_or(0, |part| part.len())];
        for part in &parts {
            self.mix_column(&mut fingerprints, part)?;
        }
        Ok(Claims { parts, fingerprints, made })
    }

    fn mix_column(&self, fingerprints: &mut [u64], part: &dyn Array) -> Result<()> {
        match part.data_type() {
            DataType::Int64 if part.null_count() == 0 => {
                self.mix(fingerprints, part.as_primitive::<Int64Type>().values().iter().copied(), Some);
            }
            DataType::Int64 => self.mix(fingerprints, part.as_primitive::<Int64Type>().iter(), |value| value),
            DataType::Utf8 => self.mix(fingerprints, part.as_string::<i32>().iter(), |value| value),
            _ => self.mix_column(fingerprints, &arrow::compute::cast(part, &DataType::Utf8)?)?,
        }
        Ok(())
    }

    fn mix<T, V: Hash>(
        &self,
        fingerprints: &mut [u64],
        cells: impl Iterator<Item = T>,
        value: impl Fn(T) -> Option<V>,
    ) {
        for (fingerprint, cell) in fingerprints.iter_mut().zip(cells) {
            *fingerprint = match value(cell) {
                Some(value) => self.hasher.hash_one((*fingerprint, value)),
                None => self.hasher.hash_one(*fingerprint),
            };
        }
    }
}

fn unique_values(field: &Field, rows: &Keyed) -> (Vec<ArrayRef>, Option<Vec<(u32, u32)>>) {
    let batch = &rows.rows;
    let Ok(index) = batch.records().schema_ref().index_of(field.name) else { return (Vec::new(), None) };
    let column = batch.records().column(index);
    let list = column.as_list_opt::<i32>();
    let parts = identifying_parts(field, list.map_or(column, |list| list.values()));
    let Some(main) = parts.first() else { return (parts, None) };

    let (nulls, texts) = (main.logical_nulls(), main.as_string_opt::<i32>());
    let is_blank = |item: usize| {
        nulls.as_ref().is_some_and(|nulls| nulls.is_null(item))
            || texts.is_some_and(|texts| texts.value_length(item) == 0)
    };
    let whole = is_plain(rows) && column.null_count() == 0;
    let one_each =
        main.len() == batch.len() && list.is_none_or(|list| list.offsets().lengths().all(|length| length == 1));
    if whole && one_each && !(0..main.len()).any(is_blank) {
        return (parts, None);
    }

    let is_sound = |row: usize| {
        takes_part(rows, row)
            && batch.fault(row).is_none()
            && batch.presence(row, index) != Presence::Absent
            && column.is_valid(row)
    };
    let mut made = Vec::with_capacity(main.len());
    for row in (0..batch.len()).filter(|&row| whole || is_sound(row)) {
        let items = list.map_or(row..row + 1, |list| list.offsets()[row] as usize..list.offsets()[row + 1] as usize);
        made.extend(items.filter(|&item| !is_blank(item)).map(|item| (row as u32, item as u32)));
    }
    (parts, Some(made))
}

/// The main value first, then whatever qualifies it.
fn identifying_parts(field: &Field, items: &ArrayRef) -> Vec<ArrayRef> {
    let Some(entries) = items.as_struct_opt() else { return vec![items.clone()] };
    let with_role = |role: Role| field.parts().iter().filter(move |part| part.role == role);
    let parts = with_role(Role::Main).chain(with_role(Role::Qualifier));
    parts.filter_map(|part| entries.column_by_name(part.name).cloned()).collect()
}

impl Claims {
    pub fn for_each(&self, mut visit: impl FnMut(Claim)) {
        let mut visit = |row: usize, item: usize| visit(Claim { row, item, fingerprint: self.fingerprints[item] });
        match &self.made {
            None => (0..self.fingerprints.len()).for_each(|row| visit(row, row)),
            Some(made) => made.iter().for_each(|&(row, item)| visit(row as usize, item as usize)),
        }
    }

    /// The exact value of a claim, part by part.
    pub fn value(&self, item: usize) -> Result<Vec<String>> {
        self.parts.iter().map(|part| Ok(array_value_to_string(part, item)?)).collect()
    }
}
