//! Brings the state store up to date for people whose records are right: after it was lost, say, or an upgrade.

use rosterflow_core::Result;
use rosterflow_core::plugin::{Columnar, Sink};
use rosterflow_core::stream::Keyed;

use super::row_states::RowStates;
use super::{FeedShare, Stage};
use crate::reconcile::journal_writer::JournalWriter;
use crate::rules::state::PersonState;
use crate::run::now;
use crate::store::Save;
use crate::store::people::{self, StateRows};

impl FeedShare {
    pub(in crate::reconcile) async fn update_states(
        &mut self,
        columnar: &mut dyn Columnar,
        writer: &JournalWriter<'_>,
        sink: &dyn Sink,
    ) -> Result<()> {
        // One of them may have been enlisted since, to give up a card.
        let mut stale = std::mem::take(&mut self.stale);
        stale.retain(|(position, _)| self.stages[*position as usize] == Stage::Stale);
        stale.sort_unstable();
        let serials = self.serials(stale.iter().map(|(position, _)| *position));
        let mut rest = &stale[..];
        for piece in self.feed.pieces(self.site, &serials) {
            writer.builder.run.check_may_write(writer.is_site)?;
            let resolved = columnar.resolve_rows(piece?).await?;
            let own = rest.split_off(..resolved.rows.len()).unwrap_or_default();
            save_states(&resolved, own, writer, sink).await?;
            own.iter().for_each(|(position, _)| self.stages[*position as usize] = Stage::Unchanged);
        }
        Ok(())
    }
}

/// What the rows do not say, such as a stream's place, stays as it was.
async fn save_states(keyed: &Keyed, records: &[(u32, u32)], writer: &JournalWriter<'_>, sink: &dyn Sink) -> Result<()> {
    let (run, rules, time) = (writer.builder.run, writer.builder.rules, now());
    let keys = || (0..keyed.rows.len()).map(|row| keyed.keys.get(row).unwrap_or_default());
    let identities: Vec<String> = keys().map(|key| sink.identity(&key)).collect();
    let (lane, wanted) = (writer.lane.clone(), identities.clone());
    let mut old = run.store.call(move |session| people::load(session, &lane, Some(&wanted))).await?;

    let maps_secrets = rules.maps_secrets();
    let (mut from_rows, mut states) = (RowStates::new(keyed, rules), StateRows::default());
    for (row, ((key, identity), (_, number))) in keys().zip(identities).zip(records).enumerate() {
        let old = old.remove(&identity).unwrap_or_default();
        let state = PersonState {
            key: key.into_owned(),
            identity,
            id: Some(number.to_string()),
            written: if maps_secrets { from_rows.unreadable(row) } else { old.written },
            last_written: serde_json::from_slice(from_rows.last_written(row)).unwrap_or_default(),
            wanted: old.wanted,
            version: old.version,
            kept_off_at: old.kept_off_at,
            ..PersonState::default()
        };
        states.add(writer.lane, &state, time)?;
    }
    let journal = run.new_journal_pages().into_rows(writer.lane, writer.address, time)?;
    run.store.save(Save { address: writer.address.to_owned(), journal, states }).await
}
