//! What has become of a row by the time that it reaches a sink.

use rosterflow_core::stream::{Keyed, Operation, Standing};
use serde::Serialize;

/// What has become of a row.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RowOutcome {
    Kept,
    Deleted,
    Filtered,
    Superseded,
    Rejected,
}

impl RowOutcome {
    pub fn of(Keyed { keys, rows }: &Keyed, row: usize) -> Self {
        Self::from_marks(
            rows.operation(row),
            rows.standing(row),
            keys.as_array().is_valid(row),
            rows.fault(row).is_some(),
        )
    }

    /// Like [`of`](Self::of), for a row that counts at a sink. One with no key, or that another row speaks for, has
    /// been counted before it got there.
    pub(crate) fn at_sink(keyed: &Keyed, row: usize) -> Option<Self> {
        let counts = keyed.keys.as_array().is_valid(row) && keyed.rows.standing(row) != Standing::Superseded;
        counts.then(|| Self::of(keyed, row))
    }

    fn from_marks(operation: Operation, standing: Standing, has_key: bool, has_fault: bool) -> Self {
        match (operation, standing) {
            _ if has_fault => Self::Rejected,
            (_, Standing::Superseded) => Self::Superseded,
            (Operation::Upsert, Standing::Filtered) => Self::Filtered,
            _ if !has_key => Self::Rejected,
            (Operation::Delete, _) => Self::Deleted,
            _ => Self::Kept,
        }
    }
}

#[cfg(test)]
mod tests {
    use Operation::{Delete, Upsert};

    use super::*;

    #[test]
    fn each_row_has_one_outcome() {
        for (operation, standing, has_key, has_fault, expected) in [
            (Upsert, Standing::Kept, true, false, RowOutcome::Kept),
            (Upsert, Standing::Undecided, true, false, RowOutcome::Kept),
            (Upsert, Standing::Kept, false, false, RowOutcome::Rejected),
            (Upsert, Standing::Filtered, false, false, RowOutcome::Filtered),
            (Upsert, Standing::Filtered, true, true, RowOutcome::Rejected),
            (Delete, Standing::Filtered, true, false, RowOutcome::Deleted),
            (Delete, Standing::Kept, false, false, RowOutcome::Rejected),
            (Delete, Standing::Superseded, true, false, RowOutcome::Superseded),
        ] {
            assert_eq!(RowOutcome::from_marks(operation, standing, has_key, has_fault), expected);
        }
    }
}
