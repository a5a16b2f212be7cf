//! Narrows the failure of a whole batch down to the rows that cause it.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use arrow::array::{ArrayRef, new_null_array};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use rosterflow_core::plugin::Evaluated;

use super::step::Rows;

thread_local! {
    static QUIET: Cell<bool> = const { Cell::new(false) };
}

/// Gives `None` if `work` panics. The panic is not printed, since its message may quote a value.
pub(super) fn quietly<T>(work: impl FnOnce() -> T) -> Option<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !QUIET.get() {
                usual(info);
            }
        }));
    });
    let before = QUIET.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    QUIET.set(before);
    result.ok()
}

/// Runs `compute` on the rows, and on each half of those that fail. If every row fails that is two calls a row.
pub(super) fn by_halves(
    rows: &Rows,
    kind: &DataType,
    what: &str,
    compute: &dyn Fn(&Rows) -> Result<ArrayRef, ArrowError>,
) -> Result<Evaluated, ArrowError> {
    let (mut pieces, mut failures) = (Vec::new(), Vec::new());
    let mut pending = vec![(0, rows.len)];
    while let Some((start, len)) = pending.pop() {
        let some = Rows { columns: rows.columns.iter().map(|column| column.slice(start, len)).collect(), len };
        match quietly(|| compute(&some)) {
            Some(Ok(values)) => pieces.push(values),
            _ if len > 1 => pending.extend([(start + len / 2, len - len / 2), (start, len / 2)]),
            failed => {
                failures.extend((len == 1).then(|| (start, reason(what, failed.and_then(Result::err)))));
                pieces.push(new_null_array(kind, len));
            }
        }
    }
    let values = match &pieces[..] {
        [whole] => whole.clone(),
        _ => arrow::compute::concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<_>>())?,
    };
    Ok(Evaluated { values, failures })
}

/// The error's own text is not used: it may quote a value.
fn reason(what: &str, error: Option<ArrowError>) -> String {
    match error {
        Some(ArrowError::DivideByZero) => "the expression divides by zero".to_owned(),
        Some(ArrowError::ArithmeticOverflow(_)) => format!("the result of {what} is too large"),
        _ => format!("{what} cannot be worked out from this row's values"),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{AsArray, Int64Array};
    use arrow::datatypes::Int64Type;

    use super::*;

    #[test]
    fn a_panic_costs_its_row_and_the_calls_stay_linear() {
        let rows = Rows { columns: vec![Arc::new(Int64Array::from_iter_values(0..100))], len: 100 };
        let calls = Cell::new(0);
        let compute = |rows: &Rows| {
            calls.set(calls.get() + 1);
            assert!(rows.columns[0].as_primitive::<Int64Type>().values().iter().all(|&value| value == 7));
            Ok(rows.columns[0].clone())
        };
        let result = by_halves(&rows, &DataType::Int64, "`f`", &compute).unwrap();
        assert_eq!(result.values.as_primitive::<Int64Type>().iter().flatten().collect::<Vec<_>>(), [7]);
        assert_eq!((result.failures.len(), calls.get()), (99, 199));
    }
}
