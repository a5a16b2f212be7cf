//! Sums of numbers and of dates. An overflow fails its row; DataFusion's own operators would wrap around.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Decimal128Array};
use arrow::compute::kernels::numeric;
use arrow::datatypes::{DataType, Decimal128Type, Int32Type, IntervalDayTime, IntervalDayTimeType, IntervalUnit, i256};
use arrow::error::ArrowError;
use datafusion_common::ScalarValue;
use datafusion_expr::Operator;
use rosterflow_core::convert::{DECIMAL, DECIMAL_PLACES, WALL_CLOCK};

use super::kernel::{is_span_or_time, misfit};
use super::lower::{Lowering, arrow_cast, operation};
use super::step::Step;
use super::{Mistake, isolate};

impl Lowering<'_> {
    pub fn arithmetic(&self, left: Step, operator: Operator, right: Step) -> Result<Step, Mistake> {
        use DataType::{Date32, Int64, Timestamp};
        let adds = matches!(operator, Operator::Plus | Operator::Minus);
        let is_moment = |step: &Step| matches!(step.data_type(), Date32 | Timestamp(..));
        let is_amount = |step: &Step| step.data_type().is_numeric() || is_span_or_time(step.data_type());
        if is_span_or_time(left.data_type()) && is_span_or_time(right.data_type()) {
            return operation(operator, vec![left, right]);
        }
        if operator == Operator::Plus && (is_span_or_time(left.data_type()) || (is_moment(&right) && !is_moment(&left)))
        {
            return self.shift(right, operator, left);
        }
        if adds
            && (is_span_or_time(right.data_type())
                || (is_moment(&left) && (is_amount(&right) || operator == Operator::Plus)))
        {
            return self.shift(left, operator, right);
        }
        let operands = vec![left, right];
        let has = |wanted: fn(&DataType) -> bool| operands.iter().any(|operand| wanted(operand.data_type()));
        match () {
            () if has(DataType::is_temporal) && operator != Operator::Minus => {
                Err(misfit(&format!("`{operator}`"), &operands))
            }
            () if has(|kind| matches!(kind, Timestamp(..))) => {
                operation(operator, self.convert_all(operands, &WALL_CLOCK)?)
            }
            () if has(|kind| *kind == Date32) => {
                let days = self.convert_all(operands, &Date32)?.into_iter().map(|date| arrow_cast(date, Int64, false));
                checked(operator, days.collect::<Result<_, _>>()?)
            }
            () if has(DataType::is_floating) => checked(operator, self.convert_all(operands, &DataType::Float64)?),
            () if has(|kind| !matches!(kind, Int64 | DataType::Null)) => {
                checked(operator, self.convert_all(operands, &DECIMAL)?)
            }
            () => checked(operator, self.convert_all(operands, &Int64)?),
        }
    }

    /// Moves a date or time by an interval or a number of days.
    fn shift(&self, moment: Step, operator: Operator, amount: Step) -> Result<Step, Mistake> {
        let amount = if is_span_or_time(amount.data_type()) { amount } else { self.days(amount)? };
        let whole_days = match amount.as_constant() {
            Some(ScalarValue::IntervalMonthDayNano(interval)) => {
                interval.is_none_or(|interval| interval.nanoseconds == 0)
            }
            _ => *amount.data_type() == DataType::Interval(IntervalUnit::DayTime),
        };
        let stays_date = whole_days && !matches!(moment.data_type(), DataType::Timestamp(..));
        let moment = self.convert(moment, if stays_date { &DataType::Date32 } else { &WALL_CLOCK })?;
        self.unless_never(moment.clone(), operation(operator, vec![moment, amount])?)
    }

    /// The year 9999 means never, and stays where it is.
    pub fn unless_never(&self, moment: Step, moved: Step) -> Result<Step, Mistake> {
        let never = self.compare(moment.clone(), Operator::GtEq, Step::constant("9999-01-01".into()))?;
        self.choice(vec![never], vec![moment, moved])
    }

    fn days(&self, count: Step) -> Result<Step, Mistake> {
        let count = arrow_cast(self.convert(count, &DataType::Int64)?, DataType::Int32, false)?;
        count.converted(|counts| {
            let days = counts
                .as_primitive::<Int32Type>()
                .unary::<_, IntervalDayTimeType>(|days| IntervalDayTime::new(days, 0));
            (Arc::new(days) as ArrayRef).into()
        })
    }
}

/// Two operands of one type: `Int64`, `Float64` or [`DECIMAL`].
fn checked(operator: Operator, operands: Vec<Step>) -> Result<Step, Mistake> {
    let (kind, what) = (operands[0].data_type().clone(), format!("`{operator}`"));
    Step::call(operands, kind.clone(), move |rows| {
        isolate::by_halves(rows, &kind, &what, &|rows| {
            let (left, right) = (&rows.columns[0], &rows.columns[1]);
            match operator {
                _ if kind == DECIMAL => decimals(left, operator, right),
                Operator::Plus => numeric::add(left, right),
                Operator::Minus => numeric::sub(left, right),
                Operator::Multiply => numeric::mul(left, right),
                Operator::Divide => numeric::div(left, right),
                _ => numeric::rem(left, right),
            }
        })
    })
}

/// Keeps the places fixed. Arrow would add them up with each product, and soon have no room for the whole part.
fn decimals(left: &ArrayRef, operator: Operator, right: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let (one, limit) = (i256::from_i128(10_i128.pow(DECIMAL_PLACES as u32)), 10_u128.pow(38));
    let (left, right) = (left.as_primitive::<Decimal128Type>(), right.as_primitive::<Decimal128Type>());
    let results: Decimal128Array = arrow::compute::try_binary(left, right, |left, right| {
        let (left, right) = (i256::from_i128(left), i256::from_i128(right));
        let result = match operator {
            Operator::Plus => left + right,
            Operator::Minus => left - right,
            Operator::Multiply => left * right / one,
            Operator::Divide => (left * one).checked_div(right).ok_or(ArrowError::DivideByZero)?,
            _ => left.checked_rem(right).ok_or(ArrowError::DivideByZero)?,
        };
        result
            .to_i128()
            .filter(|result| result.unsigned_abs() < limit)
            .ok_or(ArrowError::ArithmeticOverflow(String::new()))
    })?;
    Ok(Arc::new(results.with_data_type(DECIMAL)))
}
