//! The ownership mark, `rosterflow:PIPELINE:KEY`, which makes a record's identity outlast the state store.

use rosterflow_core::plugin::SinkContext;

const PREFIX: &str = "rosterflow:";

/// Where on a record a mark is.
#[derive(Clone, PartialEq)]
pub enum Place {
    ExternalId,
    Description,
    CustomField(String),
}

impl Place {
    /// The place that `mark_field` names, or the default. The error is a message for the user.
    pub fn choose(mark_field: Option<&str>, context: &SinkContext) -> Result<Self, String> {
        let is_free = |place: &Self| !context.is_mapped(&place.field());
        let choices = match mark_field {
            None => vec![Self::ExternalId, Self::Description],
            Some("external_id") => vec![Self::ExternalId],
            Some("description") => vec![Self::Description],
            Some(name) => vec![Self::CustomField(name.trim_start_matches("custom_fields.").into())],
        };
        let taken: Vec<String> = choices.iter().map(|place| format!("`{}`", place.field())).collect();
        choices.into_iter().find(is_free).ok_or_else(|| {
            let taken = taken.join(" and ");
            format!(
                "the ownership mark cannot share {taken} with the feed; set `mark_field` to an unmapped custom field"
            )
        })
    }

    /// Its name under `fields:`.
    pub fn field(&self) -> String {
        match self {
            Self::ExternalId => "external_id".into(),
            Self::Description => "description".into(),
            Self::CustomField(name) => format!("custom_fields.{name}"),
        }
    }
}

pub fn mark(pipeline: &str, key: &str) -> String {
    format!("{PREFIX}{pipeline}:{key}")
}

/// The pipeline and key in a mark.
pub fn parse(text: &str) -> Option<(&str, &str)> {
    text.strip_prefix(PREFIX)?.split_once(':')
}
