//! Has DataFusion plan a parsed expression, and says which of its functions are on offer.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, Field, FieldRef, Schema, TimeUnit};
use datafusion_common::config::ConfigOptions;
use datafusion_common::{DFSchema, DataFusionError, TableReference, plan_err};
use datafusion_expr::planner::{ContextProvider, ExprPlanner, PlannerResult, RawFieldAccessExpr, TypePlanner};
use datafusion_expr::{AggregateUDF, Expr, GetFieldAccess, HigherOrderUDF, ScalarUDF, TableSource, WindowUDF};
use datafusion_functions::core::planner::CoreFunctionPlanner;
use datafusion_functions::datetime::planner::DatetimeFunctionPlanner;
use datafusion_functions::unicode::planner::UnicodeFunctionPlanner;
use datafusion_functions_nested::expr_fn::{array_element, make_array};
use datafusion_functions_nested::planner::FieldAccessPlanner;
use datafusion_sql::planner::{ParserOptions, PlannerContext, SqlToRel};
use datafusion_sql::sqlparser::ast;
use rosterflow_core::convert::WALL_CLOCK;
use rosterflow_core::names::nearest;

use super::Mistake;

/// These differ from run to run, can fill the memory from one cell, or are about DataFusion itself.
const WITHHELD: [&str; 17] = [
    "random",
    "uuid",
    "range",
    "generate_series",
    "array_repeat",
    "array_resize",
    "arrow_cast",
    "arrow_try_cast",
    "arrow_field",
    "arrow_metadata",
    "with_metadata",
    "cast_to_type",
    "try_cast_to_type",
    "input_file_name",
    "file_row_index",
    "version",
    "map",
];

/// Made on first use, so that a pipeline that calls no function pays for none.
static FUNCTIONS: LazyLock<BTreeMap<String, Arc<ScalarUDF>>> = LazyLock::new(|| {
    let all = datafusion_functions::all_default_functions().into_iter();
    let all = all.chain(datafusion_functions_nested::all_default_nested_functions());
    let mut functions = BTreeMap::new();
    for function in all.filter(|function| !WITHHELD.contains(&function.name())) {
        functions.extend(function.aliases().iter().map(|alias| (alias.clone(), function.clone())));
        functions.insert(function.name().to_owned(), function);
    }
    functions
});

/// DataFusion would suggest some function however far off it is.
pub(super) fn find_function(name: &str) -> Result<(), Mistake> {
    if FUNCTIONS.contains_key(name) {
        return Ok(());
    }
    let hint = nearest(name, FUNCTIONS.keys().map(String::as_str)).map(|near| format!("; did you mean `{near}`?"));
    Err(format!("there is no function `{name}`{}", hint.unwrap_or_default()))
}

pub(super) fn plan(tree: ast::Expr, columns: &Schema) -> Result<Expr, Mistake> {
    let catalog = Catalog {
        options: ConfigOptions::default(),
        planners: vec![
            Arc::new(Untyped),
            Arc::new(CoreFunctionPlanner::default()),
            Arc::new(DatetimeFunctionPlanner),
            Arc::new(UnicodeFunctionPlanner),
        ],
    };
    let options =
        ParserOptions { parse_float_as_decimal: true, map_string_types_to_utf8view: false, ..ParserOptions::new() };
    let schema = DFSchema::try_from(columns.clone()).map_err(explain)?;
    SqlToRel::new_with_options(&catalog, options)
        .sql_to_expr(tree, &schema, &mut PlannerContext::new())
        .map_err(explain)
}

/// The start of a planning error, without DataFusion's headings.
pub(super) fn explain(error: DataFusionError) -> Mistake {
    error.find_root().message().lines().map(str::trim).take(2).collect::<Vec<_>>().join(" ")
}

struct Catalog {
    options: ConfigOptions,
    planners: Vec<Arc<dyn ExprPlanner>>,
}

impl ContextProvider for Catalog {
    fn get_table_source(&self, _: TableReference) -> datafusion_common::Result<Arc<dyn TableSource>> {
        plan_err!("an expression cannot read a table")
    }

    fn get_expr_planners(&self) -> &[Arc<dyn ExprPlanner>] {
        &self.planners
    }

    fn get_type_planner(&self) -> Option<Arc<dyn TypePlanner>> {
        Some(Arc::new(Untyped))
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        FUNCTIONS.get(name).cloned()
    }

    fn get_higher_order_meta(&self, _: &str) -> Option<Arc<HigherOrderUDF>> {
        None
    }

    fn get_aggregate_meta(&self, _: &str) -> Option<Arc<AggregateUDF>> {
        None
    }

    fn get_window_meta(&self, _: &str) -> Option<Arc<WindowUDF>> {
        None
    }

    fn get_variable_type(&self, _: &[String]) -> Option<DataType> {
        None
    }

    fn options(&self) -> &ConfigOptions {
        &self.options
    }

    fn udf_names(&self) -> Vec<String> {
        FUNCTIONS.keys().cloned().collect()
    }

    fn higher_order_function_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn udaf_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn udwf_names(&self) -> Vec<String> {
        Vec::new()
    }
}

/// Plans what DataFusion's own planners would ask the types for, before text has been given its type.
#[derive(Debug)]
struct Untyped;

impl ExprPlanner for Untyped {
    fn plan_field_access(
        &self,
        access: RawFieldAccessExpr,
        schema: &DFSchema,
    ) -> datafusion_common::Result<PlannerResult<RawFieldAccessExpr>> {
        match access.field_access {
            GetFieldAccess::ListIndex { key } => Ok(PlannerResult::Planned(array_element(access.expr, *key))),
            _ => FieldAccessPlanner.plan_field_access(access, schema),
        }
    }

    fn plan_array_literal(
        &self,
        items: Vec<Expr>,
        _: &DFSchema,
    ) -> datafusion_common::Result<PlannerResult<Vec<Expr>>> {
        Ok(PlannerResult::Planned(make_array(items)))
    }
}

impl TypePlanner for Untyped {
    fn plan_type_field(&self, kind: &ast::DataType) -> datafusion_common::Result<Option<FieldRef>> {
        use ast::TimezoneInfo::{Tz, WithTimeZone};
        let kind = match kind {
            ast::DataType::Timestamp(_, Tz | WithTimeZone) => {
                DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
            }
            ast::DataType::Timestamp(..) | ast::DataType::Datetime(_) => WALL_CLOCK,
            _ => return Ok(None),
        };
        Ok(Some(Arc::new(Field::new("", kind, true))))
    }
}
