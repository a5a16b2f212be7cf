//! Finds the one type that several values are compared in, or chosen from.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{Array, AsArray, Int64Array};
use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;
use datafusion_expr::Operator;
use rosterflow_core::convert::{DECIMAL, WALL_CLOCK, describe, instant_type, list_of};
use rosterflow_core::plugin::Evaluated;

use super::Mistake;
use super::kernel::is_span_or_time;
use super::lower::{Lowering, operation};
use super::step::Step;
use crate::order::{TextOrder, UNORDERED};

impl Lowering<'_> {
    pub fn compare(&self, left: Step, operator: Operator, right: Step) -> Result<Step, Mistake> {
        let is_word =
            |step: &Step| step.as_constant_text().is_some_and(|text| !text.starts_with(|c: char| c.is_ascii_digit()));
        let orders = matches!(operator, Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq);
        if orders && left.is_text() && right.is_text() && !is_word(&left) && !is_word(&right) {
            return operation(operator, vec![self.text_order(left, right)?, Step::constant(0_i64.into())]);
        }
        operation(operator, self.comparable(vec![left, right])?)
    }

    /// -1, 0 or 1, by what the texts mean.
    fn text_order(&self, left: Step, right: Step) -> Result<Step, Mistake> {
        let zone = self.zone.clone();
        Step::call(vec![left, right], DataType::Int64, move |rows| {
            let (left, right) = (TextOrder::new(&rows.columns[0], &zone), TextOrder::new(&rows.columns[1], &zone));
            let mut failures = Vec::new();
            let signs = (0..rows.len).map(|row| {
                if left.is_blank(row) || right.is_blank(row) {
                    return None;
                }
                let order = left.compare(row, &right, row);
                failures.extend(order.is_none().then(|| (row, UNORDERED.to_owned())));
                order.map(|order: Ordering| order as i64)
            });
            Ok(Evaluated { values: Arc::new(signs.collect::<Int64Array>()), failures })
        })
    }

    /// Converts values for comparing: text takes the type of the others.
    pub fn comparable(&self, steps: Vec<Step>) -> Result<Vec<Step>, Mistake> {
        if steps.iter().any(|step| is_span_or_time(step.data_type())) {
            return Ok(steps);
        }
        let kind = self.common_type(&steps.iter().map(Step::data_type).collect::<Vec<_>>())?;
        if kind != DataType::Utf8
            && steps.iter().any(|step| step.as_constant_text().is_some_and(|text| text.trim().is_empty()))
        {
            return Err(format!("{} is never equal to empty text; write `is null` or `is not null`", describe(&kind)));
        }
        self.convert_all(steps, &kind)
    }

    /// Converts values of which one will be the result. Text stays text, unless it is all constants that convert.
    pub fn alike(&self, steps: Vec<Step>) -> Result<Vec<Step>, Mistake> {
        let kinds: Vec<&DataType> = steps.iter().map(Step::data_type).collect();
        let has = |wanted: fn(&DataType) -> bool| kinds.iter().any(|kind| wanted(kind));
        // Only text can keep a date apart from its midnight, and so keep the last day of access.
        let mixes_times = has(|kind| *kind == DataType::Date32) && has(|kind| matches!(kind, DataType::Timestamp(..)));
        let has_text = steps.iter().any(|step| step.is_text() && step.as_constant().is_none());
        let text = if has(DataType::is_list) { list_of(DataType::Utf8) } else { DataType::Utf8 };
        if mixes_times || has_text {
            return self.convert_all(steps, &text);
        }
        let typed: Vec<&DataType> = kinds.iter().copied().filter(|kind| **kind != DataType::Utf8).collect();
        let kind =
            if typed.iter().all(|kind| kind.is_null()) { self.common_type(&kinds)? } else { self.common_type(&typed)? };
        self.convert_all(steps.clone(), &kind).or_else(|mistake| self.convert_all(steps, &text).or(Err(mistake)))
    }

    fn common_type(&self, kinds: &[&DataType]) -> Result<DataType, Mistake> {
        use DataType::*;
        let known: Vec<&DataType> = kinds.iter().copied().filter(|kind| !kind.is_null()).collect();
        let has = |wanted: fn(&DataType) -> bool| known.iter().any(|kind| wanted(kind));
        let Some(&first) = known.first() else { return Ok(Null) };
        Ok(match () {
            () if known.iter().all(|kind| *kind == first) => first.clone(),
            () if known.iter().all(|kind| kind.is_list()) => {
                list_of(self.common_type(&known.iter().map(|kind| item_type(kind)).collect::<Vec<_>>())?)
            }
            () if has(DataType::is_list) => {
                let item = self.common_type(&known.iter().map(|kind| item_type(kind)).collect::<Vec<_>>())?;
                if item.is_nested() { list_of(item) } else { item }
            }
            () if has(DataType::is_temporal) && has(DataType::is_numeric) => {
                return Err("a date and a number do not go together; write a date like date '2024-01-31'".to_owned());
            }
            () if has(|kind| matches!(kind, Timestamp(_, Some(_)))) => instant_type(self.zone),
            () if has(|kind| matches!(kind, Timestamp(..))) => WALL_CLOCK,
            () if has(|kind| *kind == Date32) => Date32,
            () if has(|kind| *kind == Boolean) => Boolean,
            () if has(DataType::is_floating) => Float64,
            () if has(DataType::is_numeric) => DECIMAL,
            () => Utf8,
        })
    }

    /// `greatest` or `least` of texts, by what they mean.
    pub fn extreme_text(&self, texts: Vec<Step>, wanted: Ordering) -> Result<Step, Mistake> {
        let zone = self.zone.clone();
        Step::call(texts, DataType::Utf8, move |rows| {
            let orders: Vec<TextOrder> = rows.columns.iter().map(|column| TextOrder::new(column, &zone)).collect();
            let mut failures = Vec::new();
            let best = (0..rows.len).map(|row| {
                let mut given = (0..orders.len()).filter(|&at| !orders[at].is_blank(row));
                let first = given.next()?;
                let best = given.try_fold(first, |best, at| {
                    Some(if orders[at].compare(row, &orders[best], row)? == wanted { at } else { best })
                });
                failures.extend(best.is_none().then(|| (row, UNORDERED.to_owned())));
                best.map(|best| rows.columns[best].as_string::<i32>())
                    .filter(|texts| texts.is_valid(row))
                    .map(|texts| texts.value(row))
            });
            Ok(Evaluated { values: Arc::new(best.collect::<arrow::array::StringArray>()), failures })
        })
    }

    /// `nullif`, which keeps the type of its first argument.
    pub fn null_if(&self, value: Step, unwanted: Step) -> Result<Step, Mistake> {
        if !value.is_text() && unwanted.as_constant_text() == Some("") {
            return Ok(value);
        }
        let equal = self.compare(value.clone(), Operator::Eq, unwanted)?;
        self.choice(vec![equal], vec![Step::constant(ScalarValue::Null), value])
    }
}

/// The type of a list's items; any other type as it is.
pub(super) fn item_type(kind: &DataType) -> &DataType {
    if let DataType::List(item) = kind { item.data_type() } else { kind }
}
