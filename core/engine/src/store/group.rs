//! Committing the saves of several lanes together, so that a fleet's sites share round trips and syncs.

use rosterflow_core::Result;
use tokio::sync::oneshot;

use super::journal::{self, JournalRows};
use super::people::{self, StateRows};
use super::{Connection, Session};

/// Past this many people a commit is cheap beside its rows, and waiting for more would only idle their sites.
const ENOUGH_PEOPLE: usize = 2000;

/// What a lane must have durable before it writes, or after.
pub(crate) struct Save {
    /// The target, whose lock the connection must hold.
    pub address: String,
    pub journal: JournalRows,
    pub states: StateRows,
}

pub(super) type Reply = oneshot::Sender<Result<()>>;

/// The saves for the next commit.
#[derive(Default)]
pub(super) struct Group {
    saves: Vec<Save>,
    replies: Vec<Reply>,
}

impl Group {
    pub fn add(&mut self, save: Save, reply: Reply) {
        self.saves.push(save);
        self.replies.push(reply);
    }

    pub fn is_empty(&self) -> bool {
        self.saves.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.saves.iter().map(|save| save.states.len()).sum::<usize>() >= ENOUGH_PEOPLE
    }

    pub fn commit(&mut self, connection: &mut Connection) {
        let Self { saves, replies } = std::mem::take(self);
        let together = (saves.len() > 1).then(|| connection.run(|session| commit(session, &saves)));
        // One lane's trouble must not become the others', so after a failure each tries alone. Without the session
        // all have lost their locks, and should hear why.
        let shared = together.filter(|result| result.is_ok() || connection.session.is_none());
        for (save, reply) in saves.chunks(1).zip(replies) {
            let _ = reply.send(shared.clone().unwrap_or_else(|| connection.run(|session| commit(session, save))));
        }
    }
}

fn commit(session: &mut Session, saves: &[Save]) -> Result<()> {
    saves.iter().try_for_each(|save| session.require_lock(&save.address))?;
    session.transaction(|session| {
        journal::save(session, saves.iter().map(|save| &save.journal))?;
        people::save(session, saves.iter().map(|save| &save.states))
    })
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicI64;

    use super::*;
    use crate::Store;
    use crate::rules::state::PersonState;
    use crate::store::journal::Pages;
    use crate::store::people::LaneId;

    fn lane(name: &str) -> LaneId {
        LaneId { pipeline: "hq".into(), lane: name.into() }
    }

    fn save_for(name: &str) -> Save {
        let mut states = StateRows::default();
        let state = PersonState { has_no_record: false, ..PersonState::blank("1", "1") };
        states.add(&lane(name), &state, 0).unwrap();
        let journal = Pages::new("run", &AtomicI64::new(0)).into_rows(&lane(name), name, 0).unwrap();
        Save { address: format!("group-test-{}-{name}", std::process::id()), journal, states }
    }

    #[test]
    fn a_lane_without_its_lock_saves_nothing_and_costs_the_others_nothing() {
        // Locks are machine-wide, and the first store may still hold its own while the second starts.
        for (lanes, locked) in [(["a", "b", "c"], &["a", "b", "c"][..]), (["d", "e", "f"], &["d", "f"])] {
            let folder = tempfile::tempdir().unwrap();
            let store = Store::sqlite(folder.path().join("state.db"));
            // Holds the store's thread until all three saves are waiting.
            let (open, gate) = std::sync::mpsc::channel::<()>();
            let locking = store.call(move |session| {
                gate.recv().unwrap_err();
                locked.iter().try_for_each(|name| session.try_lock(&save_for(name).address).map(drop))
            });
            let saves = lanes.map(|name| (name, store.save(save_for(name))));
            drop(open);
            futures::executor::block_on(async {
                locking.await.unwrap();
                for (name, saved) in saves {
                    assert_eq!(saved.await.is_ok(), locked.contains(&name));
                    let states = store.call(move |session| people::load(session, &lane(name), None)).await.unwrap();
                    assert_eq!(states.contains_key("1"), locked.contains(&name));
                }
            });
        }
    }
}
