//! Calls in rosterflow's own format, version 1. The vendor has no remote interface.

use async_trait::async_trait;
use rosterflow_core::Result;
use rosterflow_sink_kit::xml::{Element, escape};

pub const VERSION: &str = "1";

/// The value of one input.
#[derive(Clone, PartialEq)]
pub enum Input {
    Text(String),
    /// In a file: an output of an earlier call, which only the job that runs the file will see.
    From {
        call: usize,
        field: &'static str,
    },
}

impl From<&str> for Input {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<&Input> for Input {
    fn from(input: &Input) -> Self {
        input.clone()
    }
}

/// A function and its inputs. They may hold a password, so there is no `Debug`.
#[derive(Clone)]
pub struct Call {
    pub function: &'static str,
    inputs: Vec<(&'static str, Input)>,
}

impl Call {
    pub fn new(function: &'static str) -> Self {
        Self { function, inputs: Vec::new() }
    }

    /// A call about one user.
    pub fn on(user: &Input, function: &'static str) -> Self {
        Self::new(function).with("UserSurrogate", user)
    }

    pub fn with(mut self, name: &'static str, value: impl Into<Input>) -> Self {
        self.inputs.push((name, value.into()));
        self
    }

    pub fn password(&self) -> Option<&str> {
        self.inputs.iter().find_map(|input| match input {
            ("UserPassword", Input::Text(password)) => Some(password.as_str()),
            _ => None,
        })
    }

    /// The element, with `attributes` before the function's name.
    pub fn to_xml(&self, attributes: &str) -> String {
        let input = |(name, input): &(&str, Input)| match input {
            Input::Text(text) => format!("<{name}>{}</{name}>", escape(text)),
            Input::From { call, field } => format!("<{name} from=\"{call}\" field=\"{field}\"/>"),
        };
        format!(
            "<Call {attributes} function=\"{}\">{}</Call>",
            self.function,
            self.inputs.iter().map(input).collect::<String>()
        )
    }
}

/// What a call returns, or will.
pub enum Outputs {
    Returned(Element),
    Awaited { call: usize },
}

impl Outputs {
    pub fn get(&self, field: &'static str) -> Input {
        match *self {
            Self::Returned(ref record) => record.text_of(field).into(),
            Self::Awaited { call } => Input::From { call, field },
        }
    }
}

/// Where calls go: to a handler at once, or into a file for later.
#[async_trait]
pub trait Channel: Sync {
    /// Makes a call that must succeed. A refusal blames `field`.
    async fn call(&self, call: Call, field: &str) -> Result<Outputs>;

    /// Makes a call that may have nothing to do, such as taking away a role. A file cannot know, so it goes on anyway.
    async fn call_if_needed(&self, call: Call, field: &str) -> Result<()> {
        self.call(call, field).await.map(drop)
    }

    /// The surrogate of a role.
    async fn role(&self, name: &str) -> Result<Input>;

    /// The ID of a folder list.
    async fn folder_list(&self, name: &str) -> Result<Input>;
}
