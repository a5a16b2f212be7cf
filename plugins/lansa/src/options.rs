//! The options of the `lansa` sink.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rosterflow_core::config::OneOrMany;
use rosterflow_core::{Fields, Value};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Writes XML files for "Import Users from XML" in the Visual LANSA Framework.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Options {
    /// A folder. Each run that changes something adds a numbered .xml file to it.
    pub path: PathBuf,
    /// Groups that this pipeline defines, by profile. They are written at the top of each file.
    #[serde(default)]
    pub groups: BTreeMap<String, Group>,
    /// The profiles of groups that are in the Framework already.
    #[serde(default)]
    pub known_groups: Vec<String>,
    /// The object and command names that authorities may use. If there are none, any name passes.
    #[serde(default)]
    pub known_objects: Vec<String>,
    /// A file from "Export Users to XML". It shows which profiles are other people's, and what is not imported yet.
    pub export: Option<PathBuf>,
    /// Takes over a user in `export` who has the same profile.
    pub adopt: Option<OneOrMany<Adopt>>,
    /// The action on the whole list. `replace` makes the import remove every user and group that the file leaves out.
    #[serde(default)]
    pub users_action: ImportAction,
    /// Profiles that this pipeline never changes, such as the administrators'. `users_action: replace` keeps them.
    #[serde(default)]
    pub protected: Vec<String>,
    /// The action on a changed user. `replace` drops every unmapped property, and sends the password again.
    #[serde(default)]
    pub user_action: ImportAction,
    /// The action on groups and authorities. `update` keeps those that an administrator has added.
    #[serde(default = "replace")]
    pub list_action: ImportAction,
    /// Lets a user, not only a group, have a FRAMEWORK authority, which opens everything that is not denied.
    #[serde(default)]
    pub allow_framework_on_users: bool,
    /// The longest profile. A longer one is rejected, never cut.
    #[serde(default = "ten")]
    pub max_profile_length: usize,
    /// The `LANG` of captions and hints.
    #[serde(default = "english")]
    pub language: String,
    /// How characters outside ASCII are written.
    #[serde(default)]
    pub encoding: Encoding,
}

impl Options {
    pub fn adopts(&self) -> bool {
        self.adopt.as_ref().is_some_and(|ways| !ways.0.is_empty())
    }
}

fn replace() -> ImportAction {
    ImportAction::Replace
}

fn ten() -> usize {
    10
}

fn english() -> String {
    "ENG".into()
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ImportAction {
    /// Add and change what is listed.
    #[default]
    Update,
    /// Also remove what is not listed.
    Replace,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Adopt {
    Profile,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Encoding {
    /// As numeric references, which no code page can damage.
    #[default]
    Ascii,
    /// As UTF-8.
    #[serde(alias = "utf-8")]
    Utf8,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Group {
    /// The display name. The default is the profile.
    pub caption: Option<String>,
    /// The tooltip.
    pub hint: Option<String>,
    /// The group's authorities, with the parts of the `authorities` field as plain values.
    pub authorities: Option<Vec<BTreeMap<String, String>>>,
}

impl Group {
    /// The group as a row of the feed would give it.
    pub fn fields(&self, profile: &str) -> Fields {
        let mut fields = Fields::from([
            ("profile".into(), profile.into()),
            ("caption".into(), self.caption.as_deref().unwrap_or(profile).into()),
            ("is_group".into(), true.into()),
        ]);
        let entry = |parts: &BTreeMap<String, String>| {
            Value::Entry(parts.iter().map(|(name, part)| (name.clone().into(), part.as_str().into())).collect())
        };
        fields.extend(self.hint.as_deref().map(|hint| ("hint".into(), hint.into())));
        fields.extend(
            self.authorities.as_ref().map(|all| ("authorities".into(), Value::List(all.iter().map(entry).collect()))),
        );
        fields
    }
}
