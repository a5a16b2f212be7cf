//! Everything that hangs on a pipeline file's `version`.

use crate::Suspensions;

/// A file with no `version` goes on doing what it did, and warns where version 2 would stop.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub enum FileVersion {
    #[default]
    One,
    Two,
}

/// What the two versions deal with differently.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Hazard {
    /// The access of too many people changes, or a fleet passes a limit that none of its sites does. Exit 4.
    MassChange,
    /// The pipeline's name or mark field has changed. Exit 4.
    Renamed,
    /// A new key seems to be someone who has a record already. The row is rejected.
    LookAlike,
    /// A rejected row takes away more than by an end date or a lost card, such as a level. That too is written.
    NarrowingReject,
    /// An undo has left someone as they are. Exit 3.
    UndoSkips,
}

/// The defaults that version 2 changes: the type of sink, its option, and the field that the option then names.
const FIELD_DEFAULTS: &[(&str, &str, &str)] = &[("genetec", "mark_field", "description")];

impl FileVersion {
    /// The options of this type of sink that have another default, each with the field that it names. Where that
    /// field is mapped, the sink's own default holds.
    pub fn field_defaults(self, sink: &str) -> impl Iterator<Item = (&'static str, &'static str)> {
        let defaults = FIELD_DEFAULTS.iter().filter(move |(kind, ..)| self == Self::Two && *kind == sink);
        defaults.map(|&(_, option, field)| (option, field))
    }

    /// Whether the run acts on the hazard. If not, it only warns.
    pub(crate) fn acts_on(self, _hazard: Hazard) -> bool {
        self == Self::Two
    }

    pub(crate) fn suspensions(self) -> Suspensions {
        match self {
            Self::One => Suspensions::Overwrite,
            Self::Two => Suspensions::Keep,
        }
    }
}
