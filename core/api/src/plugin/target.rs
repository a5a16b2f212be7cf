//! Targets: systems that are kept equal to the feed.
//!
//! A target says how to read, what it would refuse and how to write. For each round, which is a whole file or one
//! batch of a stream, the engine takes the target's lock and calls:
//!
//! 1. [`read`](Target::read), for the records that the pipeline owns;
//! 2. [`resolve`](Target::resolve) for each person in the feed, and then compares;
//! 3. [`review`](Target::review) on the changes, again after each refusal, until nothing is refused;
//! 4. if the guard agrees, [`apply`](Target::apply): first on the changes that take access away, then on the rest.
//!
//! After a `Retry` error, or when `apply` leaves changes unsettled, the engine backs off and starts again at 1 with
//! the people who are left. So a target never repeats a write by itself: whatever is in doubt is read again first.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::{Columnar, Finding, Stranger};
use crate::config::Secret;
use crate::stream::Fault;
use crate::{Fields, Result, Value};

/// A system that holds people.
#[async_trait]
pub trait Target: Send {
    /// Names the system, without credentials, so that two writers to it exclude each other.
    fn address(&self) -> String;

    /// Its user name and password, as one text. After an [`Error::refused_login`](crate::Error::refused_login) the
    /// engine keeps a salted hash of it, so that a stream which is restarted does not try the same again.
    fn credentials(&self) -> Option<Secret> {
        None
    }

    fn abilities(&self) -> Abilities {
        Abilities::default()
    }

    /// Tries the connection and describes the system, for `check`. Changes nothing.
    async fn probe(&mut self) -> Result<Vec<Finding>>;

    /// Reads the owned records that the survey asks for; extra ones do no harm. A read that may be incomplete is
    /// an error. Two records with one identity are both returned, and the engine reports them.
    async fn read(&mut self, survey: ReadRequest<'_>) -> Result<Vec<Stored>>;

    /// Puts one person's wanted fields into the form that `read` gives: looks up names and fills in defaults.
    /// It may adopt an existing record. A `Reject` error refuses this person only.
    async fn resolve(&mut self, candidate: &mut Candidate) -> Result<()>;

    /// Checks the changes against each other and against what is stored, and gives new records their IDs where the
    /// client chooses them. It writes nothing and keeps nothing from an earlier call.
    async fn review(&mut self, _changes: &mut [Change]) -> Result<Review> {
        Ok(Review::default())
    }

    /// Writes changes, telling the write log before and after each write. It stops at the write log's first error.
    async fn apply(&mut self, changes: &[Change], log: &dyn WriteLog) -> Result<()>;

    /// The quicker way for large loads, if the target has one.
    fn columnar(&mut self) -> Option<&mut dyn Columnar> {
        None
    }

    /// Takes the records that the last read of the whole target passed over as not the pipeline's. `None` if the
    /// target cannot list them, so that namesakes, lost marks and a renamed pipeline go unseen.
    fn strangers(&mut self) -> Option<Vec<Stranger>> {
        None
    }

    /// Those strangers in full, each with an empty identity. A change that [`adopts`](Change::adopts) one may follow.
    async fn read_strangers(&mut self, _ids: &[String]) -> Result<Vec<Stored>> {
        Ok(Vec::new())
    }

    /// Reads whatever [`with_names`](Self::with_names) needs for fields that are not mapped.
    async fn read_names(&mut self) -> Result<()> {
        Ok(())
    }

    /// A field's value as a plan shows it to people, if that differs: with names beside record IDs, say.
    fn with_names(&self, _field: &str, _value: &Value) -> Option<Value> {
        None
    }

    /// Takes what the operator should hear about the work since the last call.
    fn findings(&mut self) -> Vec<Finding> {
        Vec::new()
    }

    /// Ends the session. The engine always calls it, also after a failure.
    async fn close(&mut self) {}
}

/// What sets a target apart.
#[derive(Clone, Copy, Debug, Default)]
pub struct Abilities {
    /// It only writes a file for someone else to load. `apply` then gets all the changes in one call, and the
    /// report says "written", never "applied".
    pub writes_file: bool,
    /// Some or all of what it holds cannot be read, so the plan says that it compares with the state store.
    pub relies_on_state: bool,
    /// It has no way to delete a record.
    pub cannot_delete: bool,
    /// A write removes whoever it does not list, so it is made only from a complete snapshot with no rejected row.
    pub needs_whole_feed: bool,
}

/// A record as the target holds it. `Debug` leaves the image out.
#[derive(Clone, Default, Deserialize, PartialEq, Serialize)]
pub struct Stored {
    /// Whose it is, as [`Sink::identity`](super::Sink::identity) gives it. Empty for a record that is about to be adopted.
    pub identity: String,
    /// The target's own name for the record.
    pub id: String,
    /// At least the mapped fields and those with a role. One that cannot be read is [`Value::Hidden`].
    pub fields: Fields,
    /// The whole record in the target's own form, if undo can put it back exactly. Otherwise empty.
    pub image: String,
}

impl std::fmt::Debug for Stored {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Stored").field("id", &self.id).field("fields", &self.fields).finish_non_exhaustive()
    }
}

/// What the state store knows of a person whom this pipeline wrote, or began to write.
#[derive(Clone, Debug)]
pub struct Known {
    pub key: String,
    /// `None` if a create was never confirmed and the target chooses the ID.
    pub id: Option<String>,
    /// The fields as last confirmed, with secrets as [`Value::Digest`]. `None` if no write was ever confirmed.
    pub written: Option<Fields>,
    /// A write began and was not confirmed, so it may or may not have happened.
    pub in_doubt: bool,
}

/// Which records to read.
#[derive(Clone, Copy, Debug)]
pub struct ReadRequest<'a> {
    /// `None` asks for every owned record, read afresh. The first survey after an error always does.
    pub only: Option<Reread<'a>>,
    /// The people in the survey whom the state store knows. A target that cannot list its records reads these.
    pub known: &'a [Known],
    /// The keys of the people with a row that has been rejected so far, whom other rows may refer to.
    pub rejected: &'a [String],
}

/// A survey of a few people, which must not cost a read of the whole target.
#[derive(Clone, Copy, Debug)]
pub struct Reread<'a> {
    pub keys: &'a [String],
    /// The IDs of the records that other processes have written since the last survey. A cached view is stale there.
    pub written_elsewhere: &'a [String],
}

/// A person in the feed, on the way to being compared.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub key: String,
    /// The mapped fields, less those that a partial event left out.
    pub wanted: Fields,
    /// The owned record. Setting it where it was `None` adopts that record. Replacing a [`Value::Hidden`] in it
    /// tells the planner what the target has found out by other means.
    pub stored: Option<Stored>,
    /// Remarks for the plan, shown if the person changes.
    pub notes: Vec<String>,
}

/// What a change does to a record.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Create,
    Update,
    Delete,
}

/// One planned write. A leaver who is disabled is an update of the field with [`Role::Disabled`](crate::Role).
#[derive(Clone, Debug)]
pub struct Change {
    /// The person's key or, for a leaver whose key is known only from the record, the record's identity.
    pub key: String,
    /// What the record's ownership mark must say afterwards.
    pub identity: String,
    pub action: Action,
    /// The record's ID. `review` may set it for a create.
    pub id: Option<String>,
    /// The record that was compared with, as `read` or `resolve` gave it. `None` for a create.
    pub before: Option<Stored>,
    /// The fields that differ. For a create, all that are wanted.
    pub set: Fields,
    /// Every field that the feed gives, changed or not, for a target that takes whole records.
    pub wanted: Fields,
    /// The record is being taken over, so the write must mark it even if `set` is empty. It may carry an earlier
    /// mark: that of a previous name or key.
    pub adopts: bool,
    /// It takes some access away, and goes before the changes that do not.
    pub urgent: bool,
    /// In an undo, the earlier record. A target with images writes the image; others write `set` as usual.
    /// If its identity is empty, the ownership mark must go.
    pub restore: Option<Stored>,
    /// Remarks for the plan, such as what an undo cannot bring back.
    pub notes: Vec<String>,
}

impl Change {
    /// A change that sets nothing yet.
    pub fn new(key: String, identity: String, action: Action, before: Option<Stored>) -> Self {
        let id = before.as_ref().map(|stored| stored.id.clone());
        let (set, wanted) = (Fields::new(), Fields::new());
        Self {
            key,
            identity,
            action,
            id,
            before,
            set,
            wanted,
            adopts: false,
            urgent: false,
            restore: None,
            notes: Vec::new(),
        }
    }

    /// The value that a field will have afterwards, as far as is known.
    pub fn after(&self, field: &str) -> Option<&Value> {
        self.set.get(field).or_else(|| self.before.as_ref()?.fields.get(field))
    }

    /// All the fields as they will be afterwards, as far as is known.
    pub fn fields_after(&self) -> Fields {
        let mut fields = self.before.as_ref().map(|stored| stored.fields.clone()).unwrap_or_default();
        fields.extend(self.set.clone());
        fields
    }
}

/// A target's verdict on a list of changes.
#[derive(Debug, Default)]
pub struct Review {
    /// The changes that cannot be made, by index. The engine keeps what takes access away and reviews again.
    pub refused: Vec<(usize, Fault)>,
    /// Further writes that the changes need, such as taking a card from a leaver. They concern owned records that
    /// have no change in the list, and count only when nothing is refused. To alter a listed change, edit it in place.
    pub further: Vec<Change>,
}

/// A write that is about to be sent.
#[derive(Clone, Debug)]
pub struct Attempt {
    /// The index into the changes given to `apply`.
    pub change: usize,
    /// The record's ID, if known.
    pub id: Option<String>,
    /// The record as last read, which is what undo puts back.
    pub before: Option<Stored>,
}

impl Attempt {
    /// An attempt on the record as it was planned.
    pub fn as_planned(index: usize, change: &Change) -> Self {
        Self { change: index, id: change.id.clone(), before: change.before.clone() }
    }
}

/// The engine's side of [`Target::apply`]. Concurrent writes may share it.
#[async_trait]
pub trait WriteLog: Send + Sync {
    /// Makes before-images durable. It fails when the write must not be sent: the run is stopping, or this worker
    /// has lost its lock or its partitions.
    async fn before(&self, attempts: Vec<Attempt>) -> Result<()>;

    /// Asks again before a write whose before-image was made durable together with an earlier one. It fails as
    /// [`before`](Self::before) does.
    async fn may_write(&self) -> Result<()> {
        self.before(Vec::new()).await
    }

    /// A change that [`before`](Self::before) was told of has not been sent, so it is not in doubt.
    fn withdraw(&self, _change: usize) {}

    /// The target has confirmed a change. `after` is the record as it now is, or `None` if it was deleted.
    fn done(&self, change: usize, after: Option<Stored>);

    /// The target will not take a change, which costs that row only.
    ///
    /// If part of the change stands and cannot be read back later, tell [`done`](Self::done) of that part first.
    fn refused(&self, change: usize, fault: Fault);
}
