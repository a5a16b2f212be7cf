//! Turns DataFusion's plan into steps, and gives text its type where an operation asks for one.

use arrow::array::ArrayRef;
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Schema};
use datafusion_common::ScalarValue;
use datafusion_common::tree_node::{Transformed, TreeNode};
use datafusion_expr::expr::{Between, BinaryExpr, Case, Cast, Like, TryCast};
use datafusion_expr::{Expr, Operator};
use jiff::tz::TimeZone;
use rosterflow_core::convert::{
    DECIMAL, WALL_CLOCK, can_convert, describe, instant_type, list_of, naming_column, normal_type, to_type,
};

use super::kernel::{is_span_or_time, kernel};
use super::step::Step;
use super::{Mistake, isolate};

/// The surroundings of one expression.
pub(super) struct Lowering<'a> {
    pub columns: &'a Schema,
    pub zone: &'a TimeZone,
}

impl Lowering<'_> {
    pub fn step(&self, expr: &Expr) -> Result<Step, Mistake> {
        match expr {
            Expr::Column(column) => {
                let index = self.columns.index_of(&column.name).map_err(|error| error.to_string())?;
                Ok(Step::column(index, self.columns.field(index)))
            }
            Expr::Literal(value, _) if is_span_or_time(&value.data_type()) => Ok(Step::constant(value.clone())),
            Expr::Literal(value, _) => self.for_stream(Step::constant(value.clone())),
            Expr::Alias(alias) => self.step(&alias.expr),
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => self.binary(self.step(left)?, *op, self.step(right)?),
            Expr::Negative(operand) => same_form("`-`", expr, vec![self.step(operand)?]),
            Expr::Not(operand)
            | Expr::IsTrue(operand)
            | Expr::IsFalse(operand)
            | Expr::IsUnknown(operand)
            | Expr::IsNotTrue(operand)
            | Expr::IsNotFalse(operand)
            | Expr::IsNotUnknown(operand) => {
                same_form("a test", expr, vec![self.step_as(operand, &DataType::Boolean)?])
            }
            Expr::IsNull(operand) | Expr::IsNotNull(operand) => same_form("`is null`", expr, vec![self.step(operand)?]),
            Expr::Like(Like { expr: text, pattern, .. }) | Expr::SimilarTo(Like { expr: text, pattern, .. }) => {
                let operands = vec![self.step_as(text, &DataType::Utf8)?, self.step_as(pattern, &DataType::Utf8)?];
                same_form("`like`", expr, operands)
            }
            Expr::InList(among) => {
                let operands = self.steps(std::iter::once(&*among.expr).chain(&among.list))?;
                same_form("`in`", expr, self.comparable(operands)?)
            }
            Expr::Between(between) => self.between(between),
            Expr::Case(case) => self.case(case),
            Expr::Cast(Cast { expr, field }) => self.cast(self.step(expr)?, field.data_type(), false),
            Expr::TryCast(TryCast { expr, field }) => self.cast(self.step(expr)?, field.data_type(), true),
            Expr::ScalarFunction(call) => self.function(&call.func, self.steps(&call.args)?),
            _ => Err("this kind of SQL cannot be used here; an expression works on one row".to_owned()),
        }
    }

    fn steps<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Vec<Step>, Mistake> {
        exprs.into_iter().map(|expr| self.step(expr)).collect()
    }

    fn step_as(&self, expr: &Expr, kind: &DataType) -> Result<Step, Mistake> {
        self.convert(self.step(expr)?, kind)
    }

    /// Gives a step one of the stream's types.
    pub fn for_stream(&self, step: Step) -> Result<Step, Mistake> {
        match normal_type(step.data_type()) {
            kind if kind == *step.data_type() || matches!(kind, DataType::Timestamp(_, Some(_))) => Ok(step),
            kind => arrow_cast(step, kind, false),
        }
    }

    /// Converts by rosterflow's rules.
    pub fn convert(&self, step: Step, kind: &DataType) -> Result<Step, Mistake> {
        self.convert_or_null(step, kind, false)
    }

    pub fn convert_all(&self, steps: Vec<Step>, kind: &DataType) -> Result<Vec<Step>, Mistake> {
        steps.into_iter().map(|step| self.convert(step, kind)).collect()
    }

    fn convert_or_null(&self, step: Step, kind: &DataType, or_null: bool) -> Result<Step, Mistake> {
        if step.data_type() == kind {
            return Ok(step);
        }
        let column = step.column_name().map(str::to_owned);
        if !can_convert(step.data_type(), kind) {
            let subject = column.map_or("a value".to_owned(), |name| format!("`{name}`"));
            return Err(format!("{subject} is {}, where {} is needed", describe(step.data_type()), describe(kind)));
        }
        let (kind, zone) = (kind.clone(), self.zone.clone());
        step.converted(move |values| {
            let mut result = to_type(values, &kind, &zone);
            result.failures.retain(|_| !or_null);
            if let Some(name) = &column {
                result
                    .failures
                    .iter_mut()
                    .for_each(|(_, reason)| *reason = format!("`{name}`: {}", naming_column(reason, name)));
            }
            result
        })
    }

    fn binary(&self, left: Step, operator: Operator, right: Step) -> Result<Step, Mistake> {
        use Operator::*;
        let both = |kind: DataType| self.convert_all(vec![left.clone(), right.clone()], &kind);
        let flag = |step: &Step| self.convert(step.clone(), &DataType::Boolean);
        match operator {
            And => flag(&left)?.and(flag(&right)?),
            Or => flag(&left)?.or(flag(&right)?),
            Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom => {
                self.compare(left, operator, right)
            }
            Plus | Minus | Multiply | Divide | Modulo => self.arithmetic(left, operator, right),
            StringConcat if left.data_type().is_list() || right.data_type().is_list() => {
                self.function(&datafusion_functions_nested::concat::array_concat_udf(), vec![left, right])
            }
            BitwiseAnd | BitwiseOr | BitwiseXor | BitwiseShiftLeft | BitwiseShiftRight => {
                operation(operator, both(DataType::Int64)?)
            }
            _ => operation(operator, both(DataType::Utf8)?),
        }
    }

    fn between(&self, between: &Between) -> Result<Step, Mistake> {
        let (value, low, high) = (self.step(&between.expr)?, self.step(&between.low)?, self.step(&between.high)?);
        match between.negated {
            true => self.compare(value.clone(), Operator::Lt, low)?.or(self.compare(value, Operator::Gt, high)?),
            false => {
                self.compare(value.clone(), Operator::GtEq, low)?.and(self.compare(value, Operator::LtEq, high)?)
            }
        }
    }

    fn case(&self, case: &Case) -> Result<Step, Mistake> {
        let operand = case.expr.as_deref().map(|operand| self.step(operand)).transpose()?;
        let condition = |when: &Expr| match &operand {
            Some(operand) => self.compare(operand.clone(), Operator::Eq, self.step(when)?),
            None => self.step_as(when, &DataType::Boolean),
        };
        let conditions = case.when_then_expr.iter().map(|(when, _)| condition(when)).collect::<Result<_, _>>()?;
        let values = case.when_then_expr.iter().map(|(_, then)| &**then).chain(case.else_expr.as_deref());
        self.choice(conditions, self.steps(values)?)
    }

    /// Picks among values. Those that have no condition are taken when they are not null.
    pub fn choice(&self, conditions: Vec<Step>, values: Vec<Step>) -> Result<Step, Mistake> {
        let conditions = conditions.into_iter().map(Some).chain(std::iter::repeat(None));
        Step::choice(conditions.zip(self.alike(values)?).collect())
    }

    fn cast(&self, step: Step, kind: &DataType, or_null: bool) -> Result<Step, Mistake> {
        if is_span_or_time(kind) {
            return arrow_cast(step, kind.clone(), or_null);
        }
        let converted = self.convert_or_null(self.for_stream(step)?, &self.cast_type(kind), or_null)?;
        match kind {
            // `decimal(9, 2)` asks for rounding. Plain `decimal` is planned as (38, 10) and does not.
            DataType::Decimal128(..=37, _) => arrow_cast(converted, kind.clone(), or_null),
            _ => Ok(converted),
        }
    }

    fn cast_type(&self, kind: &DataType) -> DataType {
        match normal_type(kind) {
            _ if kind.is_integer() => DataType::Int64,
            DataType::Float32 => DataType::Float64,
            DataType::Decimal128(..) => DECIMAL,
            DataType::Timestamp(_, Some(_)) => instant_type(self.zone),
            DataType::Timestamp(_, None) => WALL_CLOCK,
            DataType::List(item) => list_of(self.cast_type(item.data_type())),
            other => other,
        }
    }
}

/// A binary operator on operands whose types agree.
pub(super) fn operation(operator: Operator, operands: Vec<Step>) -> Result<Step, Mistake> {
    let null = || Expr::Literal(ScalarValue::Null, None);
    same_form(&format!("`{operator}`"), &datafusion_expr::binary_expr(null(), operator, null()), operands)
}

/// The operation of `expr` on other operands.
fn same_form(what: &str, expr: &Expr, operands: Vec<Step>) -> Result<Step, Mistake> {
    kernel(what, operands, |operands| {
        let mut operands = operands.into_iter();
        let replaced = expr.clone().map_children(|child| Ok(Transformed::yes(operands.next().unwrap_or(child))));
        replaced.map(|replaced| replaced.data).unwrap_or_default()
    })
}

pub(super) fn arrow_cast(step: Step, kind: DataType, or_null: bool) -> Result<Step, Mistake> {
    let options = CastOptions { safe: or_null, ..CastOptions::default() };
    Step::call(vec![step], kind.clone(), move |rows| {
        let cast = |values: &ArrayRef| cast_with_options(values, &kind, &options);
        isolate::by_halves(rows, &kind, "`cast`", &|rows| cast(&rows.columns[0]))
    })
}
