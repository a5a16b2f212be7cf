//! Function calls: those that follow rosterflow's rules for text and time, and the arguments of the rest.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::TimestampMicrosecondArray;
use arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use datafusion_expr::type_coercion::functions::fields_with_udf;
use datafusion_expr::{Expr, ScalarUDF};
use rosterflow_core::convert::{DECIMAL, DateFormat, WALL_CLOCK, describe, instant_type, list_of, member_of};
use rosterflow_core::names::find_column;

use super::Mistake;
use super::compare::item_type;
use super::kernel::{kernel, misfit};
use super::lower::{Lowering, arrow_cast};
use super::step::Step;

/// How many ways of typing a function's arguments are tried.
const MOST_TRIALS: usize = 2_000;

impl Lowering<'_> {
    pub fn function(&self, function: &Arc<ScalarUDF>, arguments: Vec<Step>) -> Result<Step, Mistake> {
        let name = function.name();
        let what = &format!("`{name}`");
        let call = |arguments| kernel(what, arguments, |operands| function.call(operands));
        match (name, &arguments[..]) {
            ("now", []) => Ok(self.now()),
            ("current_date", []) => self.convert(self.now(), &DataType::Date32),
            ("current_time", []) => {
                arrow_cast(self.convert(self.now(), &WALL_CLOCK)?, DataType::Time64(TimeUnit::Microsecond), false)
            }
            ("coalesce", [_, ..]) | ("nvl", [_, _]) => self.choice(Vec::new(), arguments),
            ("nvl2", [tested, values @ ..]) if values.len() == 2 => {
                let is_given =
                    kernel(what, vec![tested.clone()], |mut operands| Expr::is_not_null(operands.remove(0)))?;
                self.choice(vec![is_given], values.to_vec())
            }
            ("nullif", [value, unwanted]) => self.null_if(value.clone(), unwanted.clone()),
            ("greatest" | "least", [_, ..]) if arguments.iter().all(Step::is_text) => {
                self.extreme_text(arguments, if name == "least" { Ordering::Less } else { Ordering::Greater })
            }
            ("greatest" | "least", _) => call(self.comparable(arguments)?),
            ("make_array", _) => call(self.alike(arguments)?),
            ("array_concat", _) => call(self.alike(self.as_lists(arguments)?)?),
            ("concat" | "concat_ws", _) => call(self.convert_all(arguments, &DataType::Utf8)?),
            ("get_field", [value, names @ ..]) => names.iter().try_fold(value.clone(), member),
            ("date_trunc", [unit, time]) => {
                let time = self.convert(time.clone(), &WALL_CLOCK)?;
                self.unless_never(time.clone(), call(vec![unit.clone(), time])?)
            }
            ("to_local_time", [time]) => self.convert(time.clone(), &WALL_CLOCK),
            ("to_unixtime", [time]) => call(vec![self.convert(time.clone(), &instant_type(self.zone))?]),
            (_, [value, formats @ ..]) if name == "to_date" || epoch_unit(name).is_some() => {
                self.read_time(name, value, formats)
            }
            _ => call(self.fitting(function, &arguments).ok_or_else(|| misfit(what, &arguments))?),
        }
    }

    /// The clock is read for each batch, so that it moves on in a stream.
    fn now(&self) -> Step {
        let kind = instant_type(self.zone);
        Step::changing(kind.clone(), move |rows| {
            let micros = jiff::Timestamp::now().as_microsecond();
            Arc::new(TimestampMicrosecondArray::from_value(micros, rows).with_data_type(kind.clone()))
        })
    }

    fn as_lists(&self, steps: Vec<Step>) -> Result<Vec<Step>, Mistake> {
        steps
            .into_iter()
            .map(|step| self.convert(step.clone(), &list_of(item_type(step.data_type()).clone())))
            .collect()
    }

    /// `to_date` and the `to_timestamp` family, which read formats as `columns` does.
    fn read_time(&self, name: &str, value: &Step, formats: &[Step]) -> Result<Step, Mistake> {
        let is_count = value.data_type().is_numeric() || !matches!(name, "to_date" | "to_timestamp");
        let format = match formats {
            [] => epoch_unit(name).filter(|_| is_count),
            [format] if format.as_constant_text().is_some() => format.as_constant_text(),
            _ => return Err(format!("`{name}` takes a value and at most one format, such as '%d/%m/%Y'")),
        };
        let (format, zone) = (format.map(DateFormat::new).transpose()?.unwrap_or_default(), self.zone.clone());
        let read = if name == "to_date" { DateFormat::to_date } else { DateFormat::to_time };
        value.clone().converted(move |values| read(&format, values, &zone))
    }

    /// The arguments in the first types that the function takes without converting text, or rounding, by itself.
    fn fitting(&self, function: &ScalarUDF, arguments: &[Step]) -> Option<Vec<Step>> {
        let keeps_instants =
            matches!(function.name(), "timezone" | "named_struct" | "struct") || function.name().starts_with("array");
        let choices: Vec<Vec<Step>> =
            arguments.iter().map(|argument| self.readings(argument, keeps_instants)).collect();
        let trials =
            choices.iter().try_fold(1_usize, |trials, steps| trials.checked_mul(steps.len())).unwrap_or(usize::MAX);
        (0..trials.min(MOST_TRIALS)).find_map(|mut trial| {
            let mut picked: Vec<Step> = Vec::new();
            for steps in choices.iter().rev() {
                picked.insert(0, steps[trial % steps.len()].clone());
                trial /= steps.len();
            }
            let given: Vec<_> =
                picked.iter().map(|step| Arc::new(Field::new("", step.data_type().clone(), true))).collect();
            let taken = fields_with_udf(&given, function).ok()?;
            given
                .iter()
                .zip(taken)
                .all(|(given, taken)| is_harmless(given.data_type(), taken.data_type()))
                .then_some(picked)
        })
    }

    /// The types that a value can be given, the nearest first.
    fn readings(&self, step: &Step, keeps_instants: bool) -> Vec<Step> {
        use DataType::*;
        let given = step.data_type().clone();
        let kinds = match &given {
            Utf8 => vec![given, DECIMAL, Int64, WALL_CLOCK, Boolean, list_of(Utf8)],
            Timestamp(_, Some(_)) if !keeps_instants => vec![WALL_CLOCK, Utf8],
            Date32 => vec![given, WALL_CLOCK, Utf8],
            Decimal128(..) | Float32 | Float64 => vec![given, Int64, Utf8],
            List(item) => vec![given.clone(), list_of(Utf8), list_of(DECIMAL), item.data_type().clone()],
            _ => vec![given, Utf8],
        };
        kinds.iter().filter_map(|kind| self.convert(step.clone(), kind).ok()).collect()
    }
}

/// Whether DataFusion's own cast between two types gives what rosterflow's conversion would.
fn is_harmless(from: &DataType, to: &DataType) -> bool {
    use DataType::*;
    match (from, to) {
        (Null, _) => true,
        (List(from), List(to) | LargeList(to)) => is_harmless(from.data_type(), to.data_type()),
        // Nanoseconds do not reach the year 9999.
        (Date32, Timestamp(TimeUnit::Nanosecond, _)) => false,
        _ => from.is_string() == to.is_string() && (from.is_integer() || !to.is_integer()),
    }
}

fn epoch_unit(function: &str) -> Option<&'static str> {
    match function {
        "to_timestamp" | "to_timestamp_seconds" | "from_unixtime" => Some("epoch_seconds"),
        "to_timestamp_millis" => Some("epoch_millis"),
        "to_timestamp_micros" => Some("epoch_micros"),
        "to_timestamp_nanos" => Some("epoch_nanos"),
        _ => None,
    }
}

/// `value.name`, of a struct or of each struct in a list.
fn member(value: Step, name: &Step) -> Result<Step, Mistake> {
    if value.data_type().is_null() {
        return Ok(value);
    }
    let (DataType::Struct(members), Some(name)) = (item_type(value.data_type()), name.as_constant_text()) else {
        return Err(format!("only a struct has members, and this is {}", describe(value.data_type())));
    };
    let index =
        find_column(&Schema::new(members.clone()), name).map_err(|mistake| mistake.replace("column", "member"))?;
    let kind = members[index].data_type().clone();
    let kind = if value.data_type().is_list() { list_of(kind) } else { kind };
    Step::call(vec![value], kind, move |rows| Ok(member_of(&rows.columns[0], index)?.into()))
}
