//! Pipeline files: YAML that remembers its positions, read into typed options with serde.
//!
//! Derive `Deserialize` and `JsonSchema` on an options struct and call [`Node::parse`]. Unknown keys are always
//! refused. `#[serde(flatten)]` and `#[serde(untagged)]` lose positions, so take a [`Node`] instead.

mod deserializer;
mod node;
mod problem;
mod types;
mod yaml;

pub(crate) use deserializer::nested_error;
pub use node::{Content, Node};
pub use problem::{Position, Problem, ProblemKind, Problems};
pub use types::{ByteSize, Interval, Located, OneOrMany, Secret, Sql};
