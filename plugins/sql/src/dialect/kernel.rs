//! Has DataFusion work out one operator or function.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use arrow::datatypes::{DataType, Field, Schema};
use arrow::error::ArrowError;
use datafusion_common::tree_node::TreeNode;
use datafusion_common::{DFSchema, DataFusionError};
use datafusion_expr::execution_props::ExecutionProps;
use datafusion_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion_expr::{Expr, ident};
use datafusion_optimizer::analyzer::type_coercion::TypeCoercionRewriter;
use datafusion_physical_expr::create_physical_expr;
use rosterflow_core::convert::{describe, normal_type, normalize};

use super::step::{Rows, Step};
use super::{Mistake, isolate, plan};

/// Makes a step of the expression that `build` makes of the arguments. `what` names it in messages.
pub(super) fn kernel(what: &str, arguments: Vec<Step>, build: impl FnOnce(Vec<Expr>) -> Expr) -> Result<Step, Mistake> {
    let misfit = misfit(what, &arguments);
    let (mut operands, mut varying, mut fields) = (Vec::new(), Vec::new(), Vec::new());
    for argument in arguments {
        if let Some(constant) = argument.as_constant() {
            operands.push(Expr::Literal(constant.clone(), None));
        } else {
            operands.push(ident(fields.len().to_string()));
            fields.push(Field::new(fields.len().to_string(), argument.data_type().clone(), true));
            varying.push(argument);
        }
    }
    let schema = Arc::new(Schema::new(fields));
    let planned = DFSchema::try_from(schema.clone()).and_then(|columns| {
        let coerced = build(operands).rewrite(&mut TypeCoercionRewriter::new(&columns))?.data;
        let physical =
            create_physical_expr(&coerced, &columns, &ExecutionProps::new(), &PhysicalPlanningContext::default())?;
        Ok((physical.data_type(&schema)?, physical))
    });
    let (given, physical) = planned.map_err(|_| misfit)?;
    let kind = if is_span_or_time(&given) { given } else { normal_type(&given) };
    let evaluate = move |rows: &Rows| -> Result<ArrayRef, DataFusionError> {
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len));
        let records = RecordBatch::try_new_with_options(schema.clone(), rows.columns.clone(), &options)?;
        physical.evaluate(&records)?.into_array(rows.len)
    };
    check_constants(what, &varying, &evaluate)?;
    let (what, result) = (what.to_owned(), kind.clone());
    Step::call(varying, kind, move |rows| {
        isolate::by_halves(rows, &result, &what, &|rows| typed(evaluate(rows)?, &result))
    })
}

pub(super) fn misfit(what: &str, arguments: &[Step]) -> Mistake {
    let kinds: Vec<String> = arguments.iter().map(|argument| describe(argument.data_type())).collect();
    format!("{what} cannot take ({})", kinds.join(", "))
}

/// These types live inside an expression only. The stream holds them as text.
pub(super) fn is_span_or_time(kind: &DataType) -> bool {
    matches!(kind, DataType::Interval(_) | DataType::Duration(_) | DataType::Time32(_) | DataType::Time64(_))
}

fn typed(values: ArrayRef, kind: &DataType) -> Result<ArrayRef, ArrowError> {
    let normal = if is_span_or_time(kind) { Ok(values) } else { normalize(&values) };
    arrow::compute::cast(&normal.map_err(|error| ArrowError::CastError(error.to_string()))?, kind)
}

/// What fails with no values at all fails because of a constant, such as a broken pattern.
fn check_constants(
    what: &str,
    varying: &[Step],
    evaluate: &dyn Fn(&Rows) -> Result<ArrayRef, DataFusionError>,
) -> Result<(), Mistake> {
    let failure = |len| {
        let columns = varying.iter().map(|argument| new_null_array(argument.data_type(), len)).collect();
        isolate::quietly(|| evaluate(&Rows { columns, len }).err()).flatten()
    };
    match failure(0).and_then(|_| failure(1)) {
        Some(error) => Err(format!("{what} cannot be worked out: {}", plan::explain(error))),
        None => Ok(()),
    }
}
