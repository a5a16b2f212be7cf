//! What a plugin implements, and the registry through which a pipeline file finds it.

mod columnar;
mod context;
mod expression;
mod output;
mod registry;
mod sink;
mod source;
mod stranger;
mod target;
mod transform;

pub use columnar::{Columnar, Keeps, Newcomers, Record};
pub use context::{Context, Feed, Finding, Leavers, Severity};
pub use expression::{Dialect, Evaluated, Expression};
pub use output::{Output, RowRef, Selection};
pub use registry::{Plugin, Registry, SinkPlugin, SourcePlugin, TransformPlugin, options_of};
pub use sink::{Destination, Sink, SinkContext};
pub use source::{Meter, Reading, Source};
pub use stranger::{Mark, Stranger};
pub use target::{
    Abilities, Action, Attempt, Candidate, Change, Known, ReadRequest, Reread, Review, Stored, Target, WriteLog,
};
pub use transform::{Scope, Stage, Transform};
// The names under which these were first released.
#[doc(hidden)]
pub use target::{ReadRequest as Survey, WriteLog as Ledger};
