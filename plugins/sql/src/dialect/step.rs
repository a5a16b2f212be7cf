//! A planned expression as steps that each fail row by row.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt32Array, new_empty_array, new_null_array};
use arrow::compute::{and_kleene, interleave, nullif, or_kleene, take_arrays};
use arrow::datatypes::{DataType, Field};
use arrow::error::ArrowError;
use datafusion_common::ScalarValue;
use rosterflow_core::plugin::Evaluated;

use super::Mistake;
use super::syntax::TOO_DEEP;

/// Some forms repeat an operand, so a short expression could otherwise take for ever.
const MOST_STEPS: usize = 100_000;
const DEEPEST: usize = 400;

/// Columns of one length. There may be none.
pub(super) struct Rows {
    pub columns: Vec<ArrayRef>,
    pub len: usize,
}

impl Rows {
    fn take(&self, rows: &[u32]) -> Result<Self, ArrowError> {
        let columns = match rows.len() == self.len {
            true => self.columns.clone(),
            false => take_arrays(&self.columns, &UInt32Array::from(rows.to_vec()), None)?,
        };
        Ok(Self { columns, len: rows.len() })
    }
}

type Compute = Box<dyn Fn(&Rows) -> Result<Evaluated, ArrowError> + Send + Sync>;

/// One operation and those that feed it. Cloning shares them.
#[derive(Clone)]
pub(super) struct Step {
    operation: Arc<Operation>,
    kind: DataType,
    size: usize,
    depth: usize,
}

enum Operation {
    Column(usize, String),
    Constant(ScalarValue),
    /// A row that fails in an argument fails here too.
    Call(Vec<Step>, Compute),
    And(Step, Step),
    Or(Step, Step),
    /// The first branch whose condition is true or, if it has none, whose value is not null.
    Choice(Vec<(Option<Step>, Step)>),
}

impl Step {
    pub fn column(index: usize, field: &Field) -> Self {
        Self::leaf(Operation::Column(index, field.name().clone()), field.data_type().clone())
    }

    pub fn constant(value: ScalarValue) -> Self {
        let kind = value.data_type();
        Self::leaf(Operation::Constant(value), kind)
    }

    /// A value that needs no column and still changes from batch to batch.
    pub fn changing(kind: DataType, value: impl Fn(usize) -> ArrayRef + Send + Sync + 'static) -> Self {
        Self::leaf(Operation::Call(Vec::new(), Box::new(move |rows| Ok(value(rows.len).into()))), kind)
    }

    /// A function of the arguments' values. Of constants it is worked out now, and a failure is a mistake.
    pub fn call(
        arguments: Vec<Step>,
        kind: DataType,
        compute: impl Fn(&Rows) -> Result<Evaluated, ArrowError> + Send + Sync + 'static,
    ) -> Result<Self, Mistake> {
        let step = Self::over(&arguments, Operation::Call(arguments.clone(), Box::new(compute)), kind)?;
        if arguments.iter().any(|argument| argument.as_constant().is_none()) {
            return Ok(step);
        }
        let result = step.run(&Rows { columns: Vec::new(), len: 1 }).map_err(|error| error.to_string())?;
        if let Some((_, reason)) = result.failures.first() {
            return Err(format!("a constant in this expression cannot be used: {reason}"));
        }
        ScalarValue::try_from_array(&result.values, 0).map(Self::constant).map_err(|error| error.to_string())
    }

    /// A conversion of one argument, whose result has the same type whatever the values.
    pub fn converted(self, convert: impl Fn(&ArrayRef) -> Evaluated + Send + Sync + 'static) -> Result<Self, Mistake> {
        let kind = convert(&new_empty_array(&self.kind)).values.data_type().clone();
        Self::call(vec![self], kind, move |rows| Ok(convert(&rows.columns[0])))
    }

    pub fn and(self, other: Step) -> Result<Self, Mistake> {
        Self::over([&self, &other], Operation::And(self.clone(), other.clone()), DataType::Boolean)
    }

    pub fn or(self, other: Step) -> Result<Self, Mistake> {
        Self::over([&self, &other], Operation::Or(self.clone(), other.clone()), DataType::Boolean)
    }

    /// The values all have one type, and the conditions are boolean.
    pub fn choice(branches: Vec<(Option<Step>, Step)>) -> Result<Self, Mistake> {
        let kind = branches.first().map_or(DataType::Null, |(_, value)| value.kind.clone());
        let steps = branches.iter().flat_map(|(condition, value)| condition.iter().chain([value]));
        Self::over(steps, Operation::Choice(branches.clone()), kind)
    }

    fn leaf(operation: Operation, kind: DataType) -> Self {
        Self { operation: Arc::new(operation), kind, size: 1, depth: 1 }
    }

    fn over<'a>(
        steps: impl IntoIterator<Item = &'a Step>,
        operation: Operation,
        kind: DataType,
    ) -> Result<Self, Mistake> {
        let (size, depth) =
            steps.into_iter().fold((1, 1), |(size, depth), step| (size + step.size, depth.max(step.depth + 1)));
        if size > MOST_STEPS || depth > DEEPEST {
            return Err(TOO_DEEP.to_owned());
        }
        Ok(Self { operation: Arc::new(operation), kind, size, depth })
    }

    pub fn data_type(&self) -> &DataType {
        &self.kind
    }

    pub fn is_text(&self) -> bool {
        self.kind == DataType::Utf8
    }

    pub fn as_constant(&self) -> Option<&ScalarValue> {
        if let Operation::Constant(value) = &*self.operation { Some(value) } else { None }
    }

    pub fn as_constant_text(&self) -> Option<&str> {
        self.as_constant()?.try_as_str()?
    }

    pub fn column_name(&self) -> Option<&str> {
        if let Operation::Column(_, name) = &*self.operation { Some(name) } else { None }
    }

    pub fn run(&self, rows: &Rows) -> Result<Evaluated, ArrowError> {
        match &*self.operation {
            Operation::Column(index, _) => Ok(rows.columns[*index].clone().into()),
            Operation::Constant(value) => repeated(value, rows.len),
            Operation::Call(arguments, compute) => call(arguments, compute, rows),
            Operation::And(left, right) => logic(left.run(rows)?, right.run(rows)?, and_kleene),
            Operation::Or(left, right) => logic(left.run(rows)?, right.run(rows)?, or_kleene),
            Operation::Choice(branches) => choose(branches, &self.kind, rows),
        }
    }
}

fn repeated(value: &ScalarValue, rows: usize) -> Result<Evaluated, ArrowError> {
    Ok(value.to_array_of_size(rows)?.into())
}

/// Puts failures in the order of the rows, keeping the first of each row.
fn in_order(mut failures: Vec<(usize, String)>) -> Vec<(usize, String)> {
    failures.sort_by_key(|failure| failure.0);
    failures.dedup_by_key(|failure| failure.0);
    failures
}

fn call(arguments: &[Step], compute: &Compute, rows: &Rows) -> Result<Evaluated, ArrowError> {
    let (mut columns, mut failures) = (Vec::new(), Vec::new());
    for argument in arguments {
        let result = argument.run(rows)?;
        columns.push(result.values);
        failures.extend(result.failures);
    }
    let result = compute(&Rows { columns, len: rows.len })?;
    if failures.is_empty() {
        return Ok(result);
    }
    let mut failed = vec![false; rows.len];
    failures.iter().for_each(|(row, _)| failed[*row] = true);
    failures.extend(result.failures);
    Ok(Evaluated { values: nullif(&result.values, &failed.into())?, failures: in_order(failures) })
}

/// A side that fails does no harm where the other side settles the answer.
fn logic(
    left: Evaluated,
    right: Evaluated,
    join: fn(&BooleanArray, &BooleanArray) -> Result<BooleanArray, ArrowError>,
) -> Result<Evaluated, ArrowError> {
    let values = join(left.values.as_boolean(), right.values.as_boolean())?;
    let failures = left.failures.into_iter().chain(right.failures).filter(|(row, _)| values.is_null(*row)).collect();
    Ok(Evaluated { values: Arc::new(values), failures: in_order(failures) })
}

/// Works each branch out only for the rows that reach it.
fn choose(branches: &[(Option<Step>, Step)], kind: &DataType, rows: &Rows) -> Result<Evaluated, ArrowError> {
    let mut open: Vec<u32> = (0..rows.len as u32).collect();
    let mut settled = vec![false; rows.len];
    let (mut results, mut picks, mut failures) = (vec![new_null_array(kind, 1)], vec![(0, 0); rows.len], Vec::new());
    let mut run = |step: &Step, among: &[u32], settled: &mut [bool]| {
        let result = step.run(&rows.take(among)?)?;
        for (at, reason) in result.failures {
            settled[among[at] as usize] = true;
            failures.push((among[at] as usize, reason));
        }
        Ok::<_, ArrowError>(result.values)
    };
    for (condition, value) in branches {
        let chosen: Vec<u32> = match condition {
            Some(condition) => {
                let holds = run(condition, &open, &mut settled)?;
                open.iter()
                    .zip(holds.as_boolean())
                    .filter(|(_, holds)| *holds == Some(true))
                    .map(|(row, _)| *row)
                    .collect()
            }
            None => open.clone(),
        };
        let values = run(value, &chosen, &mut settled)?;
        for (at, &row) in chosen.iter().enumerate().filter(|(at, _)| condition.is_some() || values.is_valid(*at)) {
            (picks[row as usize], settled[row as usize]) = ((results.len(), at), true);
        }
        results.push(values);
        open.retain(|&row| !settled[row as usize]);
    }
    let values = interleave(&results.iter().map(AsRef::as_ref).collect::<Vec<_>>(), &picks)?;
    Ok(Evaluated { values, failures: in_order(failures) })
}
