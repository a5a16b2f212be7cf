//! Drafts a pipeline from a feed's columns and values. Whatever the data does not settle is marked `TODO`.

mod columns;
mod dates;
mod sample;
mod status;

use rosterflow_core::names::normalize;

use self::columns::Meaning;
use self::dates::Form;
use self::sample::Column;
pub use self::sample::Sample;
use crate::render::table::wrap;

/// A pipeline file, and what its reader should know.
#[derive(Default)]
pub struct Draft {
    pub text: String,
    /// Each field with the column that it was given.
    pub mapped: Vec<(&'static str, String)>,
    /// What is left to decide.
    pub open: Vec<String>,
}

/// The sink's fields, and the `columns:` entries that they need.
#[derive(Default)]
struct Mapping {
    fields: Draft,
    columns: Vec<String>,
}

impl Draft {
    /// `source` has the keys of the source, `type` first.
    pub fn new(source: &[(String, String)], sample: &Sample) -> Self {
        let mut mapping = Mapping::default();
        mapping.names(sample);
        mapping.status(sample);
        mapping.dates(sample);
        mapping.cards(sample);
        mapping.levels(sample);
        if mapping.fields.mapped.is_empty() {
            mapping.fields.line(3, "display_name: \"'(no name)'\"");
        }

        let mut draft = Self::default();
        draft.line(0, "# Written by `rosterflow init`. Each TODO marks something that it could not decide.");
        draft.line(0, "version: 2");
        draft.line(0, "name: hr-doors  # marks the records that this pipeline owns; keep it after the first run");
        draft.key(sample);
        draft.zone();
        draft.line(0, "\nsource:");
        source.iter().for_each(|(key, value)| draft.line(1, &format!("{key}: {}", yaml(value))));
        if !mapping.columns.is_empty() {
            draft.line(1, "columns:");
            mapping.columns.iter().for_each(|column| draft.line(2, column));
        }
        draft.line(0, "\nsinks:\n  doors:\n    type: protege");
        draft.todo(2, "Give the controller's address and operator. To practise: `rosterflow simulate protege`.");
        draft.line(2, "endpoint: https://wx.example.invalid");
        draft.line(2, "username: loader");
        draft.line(2, "password: change-me  # best taken from an environment variable or a file");
        draft.line(2, "# tls: { fingerprint: \"AB:CD:...\" }  # trusts the controller's own certificate");
        draft.line(2, "# adopt: card  # takes over people who are on the controller already");
        draft.line(2, "fields:  # `rosterflow plugins protege` lists them all");
        draft.text += &mapping.fields.text;
        draft.mapped.extend(mapping.fields.mapped);
        draft.open.extend(mapping.fields.open);
        draft
    }

    fn key(&mut self, sample: &Sample) {
        let named = columns::find(sample, Meaning::Key);
        let fit = named.iter().find(|column| column.identifies(sample.rows)).or(named.first()).copied();
        let fallback =
            || sample.columns.iter().find(|column| column.identifies(sample.rows)).or(sample.columns.first());
        let Some(key) = fit.or_else(fallback) else { return };
        if fit.is_none() {
            self.todo(
                0,
                &format!("No column is named like an employee ID. Does `{}` identify a person for good?", key.name),
            );
        }
        if let Some(better) = named.first().filter(|better| better.name != key.name) {
            let doubt = format!("`{}` is often empty or repeated, so this takes `{}`.", better.name, key.name);
            self.todo(0, &format!("{doubt} Does it identify a person for good?"));
        }
        if key.filled < sample.rows {
            let remedy =
                format!("If they are not people, add `transforms: [{{ filter: {} is not null }}]`", sample.sql(key));
            self.todo(0, &format!("Rows with no `{}` are rejected, and hold back leavers. {remedy}.", key.name));
        }
        if key.repeats() {
            let remedy = "rows that share a key and differ are rejected, unless `dedupe` or `collect` settles them";
            self.todo(0, &format!("Some values of `{}` repeat; {remedy}.", key.name));
        }
        self.line(0, &format!("key: {}", yaml(&key.name)));
        self.mapped.push(("key", key.name.clone()));
    }

    fn zone(&mut self) {
        let here = jiff::tz::TimeZone::system();
        self.todo(0, "Check the site's time zone, in which people's dates start and end. This one is this machine's.");
        self.line(0, &format!("timezone: {}", here.iana_name().unwrap_or("UTC").trim_start_matches("Etc/")));
    }

    fn line(&mut self, depth: usize, text: &str) {
        self.text += &format!("{}{text}\n", "  ".repeat(depth));
    }

    fn todo(&mut self, depth: usize, question: &str) {
        let question = rosterflow_core::text::printable(question);
        wrap(&format!("TODO: {question}"), 108 - 2 * depth)
            .iter()
            .for_each(|line| self.line(depth, &format!("# {line}")));
        self.open.push(question.into_owned());
    }

    fn field(&mut self, field: &'static str, column: &Column, expression: &str) {
        self.line(3, &format!("{field}: {}", yaml(expression)));
        self.mapped.push((field, column.name.clone()));
    }
}

impl Mapping {
    fn names(&mut self, sample: &Sample) {
        let find = |meaning| columns::find(sample, meaning).into_iter().find(|column| column.filled > 0);
        let mut found = vec![("first_name", find(Meaning::FirstName)), ("last_name", find(Meaning::LastName))];
        if found.iter().any(|(_, column)| column.is_none()) {
            found.push(("display_name", find(Meaning::FullName)));
        }
        if found.len() > 2 && found.last().is_some_and(|(_, whole)| whole.is_none()) {
            self.fields.todo(3, "No columns were found for both `first_name` and `last_name`. Map what is missing.");
        }
        for (field, column) in found.into_iter().filter_map(|(field, column)| Some((field, column?))) {
            if column.values().any(|name| name.encode_utf16().count() > 32) {
                let remedy = "They are rejected unless the sink has `long_names: truncate`";
                self.fields
                    .todo(3, &format!("`{}` has names over the controller's 32 characters. {remedy}.", column.name));
            }
            self.fields.field(field, column, &sample.sql(column));
        }
    }

    fn status(&mut self, sample: &Sample) {
        let (found, doubt) = status::disabled(sample);
        doubt.iter().for_each(|doubt| self.fields.todo(3, doubt));
        found.iter().for_each(|(column, expression)| self.fields.field("disabled", column, expression));
    }

    fn dates(&mut self, sample: &Sample) {
        let (order, start) = (dates::order(sample), columns::find(sample, Meaning::Start).first().copied());
        for (field, meaning) in [("start_date", Meaning::Start), ("expiry_date", Meaning::End)] {
            let found = columns::find(sample, meaning);
            let mut usable = Vec::new();
            // Any of several end dates may be the one that ends access, while one start date will do.
            for column in found.iter().take(if meaning == Meaning::End { usize::MAX } else { 1 }) {
                match dates::form(column, start, order) {
                    Form::Readable { spec, doubt, .. } => {
                        self.columns.extend(spec.map(|spec| format!("{}: {spec}", yaml(&column.name))));
                        doubt.iter().for_each(|doubt| self.fields.todo(3, doubt));
                        usable.push(*column);
                    }
                    Form::Undecided(doubt) => {
                        self.fields.todo(3, &format!("{doubt} Then map it here."));
                        self.fields.line(3, &format!("# {field}: {}", yaml(&sample.sql(column))));
                    }
                }
            }
            match usable[..] {
                [] => {}
                [only] => self.fields.field(field, only, &sample.sql(only)),
                [first, ..] => {
                    let all: Vec<String> = usable.iter().map(|column| sample.sql(column)).collect();
                    self.fields.todo(3, "Several columns could end access. This takes the earliest; is that right?");
                    let dates: Vec<String> = all.iter().map(|column| format!("cast({column} as date)")).collect();
                    self.fields.field(field, first, &format!("least({})", dates.join(", ")));
                }
            }
        }
    }

    fn cards(&mut self, sample: &Sample) {
        let Some(card) = columns::find(sample, Meaning::Card).into_iter().next() else {
            self.fields
                .todo(3, "No column is named like a card number, so cards are left to the controller's operators.");
            return self.fields.line(3, "# cards: [{ facility: FACILITY_COLUMN, number: CARD_COLUMN }]");
        };
        let number = sample.sql(card);
        let is_pair = |mark: &char| {
            card.mostly(|text| {
                text.split_once(*mark).is_some_and(|(facility, number)| is_number(facility) && is_number(number))
            })
        };
        let (facility, number) = match [':', '-', '/'].into_iter().find(is_pair).filter(|_| card.filled > 0) {
            Some(mark) => {
                self.fields.todo(3, &format!("`{}` is read as facility{mark}number; is that right?", card.name));
                (format!("split_part({number}, '{mark}', 1)"), format!("split_part({number}, '{mark}', 2)"))
            }
            None if !card.mostly(is_number) => {
                self.fields.todo(
                    3,
                    &format!("`{}` does not hold plain card numbers. Write an expression that gives them.", card.name),
                );
                return self.fields.line(3, &format!("# cards: [{{ facility: 0, number: {} }}]", yaml(&number)));
            }
            None => (self.facility(sample), number),
        };
        self.fields.line(3, "cards:");
        self.fields.line(4, &format!("- {{ facility: {}, number: {} }}", yaml(&facility), yaml(&number)));
        self.fields.mapped.push(("cards", card.name.clone()));
    }

    fn facility(&mut self, sample: &Sample) -> String {
        let found = columns::find(sample, Meaning::Facility)
            .into_iter()
            .find(|column| column.filled > 0 && column.mostly(is_number));
        if found.is_none() {
            self.fields.todo(3, "No column is named like a facility code. Replace the 0 with the code on your cards.");
        }
        found.map_or_else(|| "0".into(), |column| sample.sql(column))
    }

    /// Who may open which door is never decided here, unless the feed gives the controller's own IDs.
    fn levels(&mut self, sample: &Sample) {
        let column = columns::find(sample, Meaning::Level).into_iter().next();
        let entry = format!(
            "access_levels: [{{ level: {} }}]",
            column.map_or("\"'Staff'\"".into(), |column| yaml(&sample.sql(column)))
        );
        match column {
            Some(column)
                if column.filled > 0 && column.mostly(is_number) && normalize(&column.name).contains("access") =>
            {
                self.fields.line(3, &entry);
                return self.fields.mapped.push(("access_levels", column.name.clone()));
            }
            Some(column) => {
                let question =
                    format!("Does `{}` hold the names or IDs of the controller's access levels?", column.name);
                self.fields.todo(3, &format!("{question} Until a level is mapped, nobody is given one."));
            }
            None => self.fields.todo(3, "Choose the access level, by its name or ID. Until then nobody is given one."),
        }
        self.fields.line(3, &format!("# {entry}"));
    }
}

fn is_number(text: &str) -> bool {
    text.trim().trim_end_matches(".0").parse::<u32>().is_ok()
}

/// Text as a YAML value that means the same in any place, and that names no variable.
fn yaml(text: &str) -> String {
    let is_plain = text.starts_with(|c: char| c.is_alphanumeric() || matches!(c, '/' | '.' | '_'))
        && text.chars().all(|c| c.is_alphanumeric() || " _./-()'<>=".contains(c))
        && !text.ends_with(' ')
        && !text.eq_ignore_ascii_case("null");
    let text = text.replace("${", "$${");
    match rosterflow_core::text::printable(&text) {
        _ if is_plain => text,
        shown if text.contains('"') && !text.contains('\'') && shown == text => format!("'{text}'"),
        _ => crate::render::json_line(&text).unwrap_or_default().trim_end().to_owned(),
    }
}
