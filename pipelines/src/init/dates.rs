//! How a feed writes its dates. Day-first or month-first is settled only by a value that can be read one way.

use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray};
use jiff::fmt::strtime;
use jiff::tz::TimeZone;
use rosterflow_core::convert::to_date;
use rosterflow_core::text::excerpt;

use super::sample::{Column, Sample};

const NO_DATE: &[&str] = &[
    "00000000",
    "0000-00-00",
    "00.00.0000",
    "00/00/0000",
    "0",
    "-",
    "--",
    "n/a",
    "na",
    "#n/a",
    "null",
    "none",
    "never",
    "unbefristet",
];
const TIMES: &[&str] = &["", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"];

#[derive(Clone, Copy, Eq, PartialEq)]
pub enum Order {
    DayFirst,
    MonthFirst,
}

pub enum Form {
    /// With the entry for `columns:` that it needs.
    Readable {
        format: Option<String>,
        spec: Option<String>,
        doubt: Option<String>,
    },
    Undecided(String),
}

/// The order that the dates anywhere in the feed show, unless they show both.
pub fn order(sample: &Sample) -> Option<Order> {
    order_of(sample.columns.iter().flat_map(Column::values))
}

fn order_of<'a>(values: impl Iterator<Item = &'a str>) -> Option<Order> {
    let mut shown = values.filter_map(Numeric::of).filter_map(|date| match (date.first, date.second) {
        (13..=31, 1..=12) => Some(Order::DayFirst),
        (1..=12, 13..=31) => Some(Order::MonthFirst),
        _ => None,
    });
    let first = shown.next()?;
    shown.all(|other| other == first).then_some(first)
}

/// A date such as `03/04/2021`.
struct Numeric {
    first: u8,
    second: u8,
    mark: char,
    is_short: bool,
}

impl Numeric {
    fn of(text: &str) -> Option<Self> {
        let mark = text.chars().find(|c| matches!(c, '/' | '-' | '.'))?;
        let [first, second, year] = text.split(' ').next()?.split(mark).collect::<Vec<_>>()[..] else { return None };
        let is_year = matches!(year.len(), 2 | 4) && year.parse::<u16>().is_ok();
        is_year.then_some(Self {
            first: first.parse().ok()?,
            second: second.parse().ok()?,
            mark,
            is_short: year.len() == 2,
        })
    }

    fn pattern(&self, order: Order) -> String {
        let (first, second) = if order == Order::DayFirst { ("%d", "%m") } else { ("%m", "%d") };
        [first, second, if self.is_short { "%y" } else { "%Y" }].join(&self.mark.to_string())
    }
}

/// `start` is the column of start dates, whose form an empty column is given.
pub fn form(column: &Column, start: Option<&Column>, feed_order: Option<Order>) -> Form {
    if column.kind.is_temporal() {
        return Form::Readable { format: None, spec: None, doubt: None };
    }
    let (blanks, dates): (Vec<&str>, Vec<&str>) =
        column.values().partition(|value| NO_DATE.contains(&value.to_lowercase().as_str()));
    let name = &column.name;
    let readable = |format: Option<&str>, doubt| {
        let kind = if format.is_some_and(|format| format.contains("%M")) { "timestamp" } else { "date" };
        let typed = format.map(|format| format!("type: {kind}, format: {format:?}"));
        let parts: Vec<String> =
            typed.into_iter().chain((!blanks.is_empty()).then(|| format!("null_values: {blanks:?}"))).collect();
        Form::Readable {
            format: format.map(str::to_owned),
            spec: (!parts.is_empty()).then(|| format!("{{ {} }}", parts.join(", "))),
            doubt,
        }
    };
    let mostly = |failures: usize| failures * 5 <= dates.len();
    let Some(example) = dates.get(dates.len() / 2) else {
        let Some((start, Form::Readable { format: Some(format), .. })) =
            start.map(|start| (start, form(start, None, feed_order)))
        else {
            return readable(None, None);
        };
        return readable(
            Some(&format),
            Some(format!("`{name}` has no dates yet. Will they look like those in `{}`?", start.name)),
        );
    };
    if let Some(numeric) = Numeric::of(example) {
        let dotted = (numeric.mark == '.').then_some(Order::DayFirst);
        let Some(order) = order_of(dates.iter().copied()).or(dotted).or(feed_order) else {
            return Form::Undecided(format!(
                "Is {} in `{name}` day-first or month-first? Under the source's `columns:`, give it \
                 {{ type: date, format: \"{}\" }} or \"{}\".",
                excerpt(example),
                numeric.pattern(Order::DayFirst),
                numeric.pattern(Order::MonthFirst),
            ));
        };
        let mut patterns = TIMES.iter().map(|time| numeric.pattern(order) + time);
        let fits =
            |pattern: &String| mostly(dates.iter().filter(|date| strtime::parse(pattern, date).is_err()).count());
        if let Some(pattern) = patterns.find(fits) {
            let doubt =
                numeric.is_short.then(|| format!("`{name}` has years of two digits. They are read as 1969 to 2068."));
            return readable(Some(&pattern), doubt);
        }
    }
    let values: ArrayRef = Arc::new(StringArray::from_iter_values(&dates));
    if mostly(to_date(&values, &TimeZone::UTC).failures.len()) {
        return readable(None, None);
    }
    let hint = if example.parse::<f64>().is_ok() { "excel" } else { "\"%d/%m/%Y\"" };
    Form::Undecided(format!(
        "How is {} in `{name}` to be read? Under the source's `columns:`, give it a format, such as \
         {{ type: date, format: {hint} }}.",
        excerpt(example)
    ))
}
