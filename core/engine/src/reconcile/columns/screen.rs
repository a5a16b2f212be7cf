//! Reading a columnar target: digest the feed, scan the state store and the target, and enlist whoever differs.

use foldhash::quality::RandomState;
use rosterflow_core::plugin::{Columnar, Leavers};
use rosterflow_core::{Error, Result};

use super::comparison::{Comparison, RowDigests, Slots, Tally};
use super::row_states::RowStates;
use super::{FeedShare, Stage};
use crate::reconcile::Reconciler;
use crate::reconcile::read::{Found, known_of};
use crate::reconcile::round::Progress;
use crate::rules::absence::Absence;
use crate::rules::target::TargetRules;
use crate::rules::triage::RowClass;
use crate::run::{Run, interrupted};
use crate::store::people;

impl Reconciler {
    /// Reads the whole target, and returns the records and states of those who must be decided one by one.
    pub(in crate::reconcile) async fn screen(&mut self) -> Result<Found> {
        let stop = self.run.options.stop.clone();
        let Tally { active, kept, hashes } =
            stop.run_until_cancelled(self.compare()).await.ok_or_else(interrupted)??;
        self.view.active = active;
        self.enlist_where(|stage, _| stage == Stage::Differs)?;

        let (mut numbers, mut identities): (Vec<u32>, Vec<String>) = kept.into_iter().unzip();
        identities.extend(self.round.pending().map(|index| self.round.people[index].identity.clone()));
        numbers.sort_unstable();
        numbers.dedup();
        identities.sort_unstable();
        identities.dedup();
        let states = self.load_states(identities).await?;
        let (known, with_images) = (known_of(&states), self.needs_images());
        let stored = self.target.columnar().ok_or_else(not_columnar)?.records(&numbers, &known, with_images).await?;
        Ok(Found::new(stored, states, hashes.unwrap_or_default()))
    }

    /// A delete is decided on the whole record, and so is a saved plan. A write in doubt takes its outcome from it.
    fn needs_images(&self) -> bool {
        let has_doubts = self.round.people.iter().any(|person| person.in_flight.is_some());
        has_doubts || self.run.options.fingerprint || self.rules.leaver_policy() == Leavers::Delete
    }

    /// Reads only the records of the round's people, if the state store and the target can vouch for them.
    pub(in crate::reconcile) async fn spot_check(&mut self) -> Result<Option<Found>> {
        let identities: Vec<String> = self.round.people.iter().map(|person| person.identity.clone()).collect();
        self.rules.salt = self.run.store.call(|session| Ok(session.salt.clone())).await?;
        let states = self.load_states(identities).await?;
        let known = known_of(&states);
        let Some(columnar) = self.target.columnar().filter(|_| known.len() == self.round.people.len()) else {
            return Ok(None);
        };
        let stored = columnar.spot_check(&known).await?;
        Ok(stored.map(|stored| Found::new(stored, states, Default::default())))
    }

    /// Gives every pending row its stage.
    async fn compare(&mut self) -> Result<Tally> {
        self.rules.salt = self.run.store.call(|session| Ok(session.salt.clone())).await?;
        let (access, run, rules, round) = (self.access(), &*self.run, &self.rules, &mut self.round);
        let (share, columnar) = round.share.as_mut().zip(self.target.columnar()).ok_or_else(not_columnar)?;
        share.reopen();
        columnar.begin();

        let absence_counts = !round.has_others && round.absence != Absence::Nothing;
        let (mut slots, hasher) = (Slots::new(share), RandomState::default());
        let (lane, needs_states) = (self.id.clone(), absence_counts || share.pending_count() > 0);
        let maps_secrets = rules.maps_secrets();
        let state_hasher = hasher.clone();
        // The store's thread does this while the feed is digested.
        let recalling = run.store.call(move |session| {
            if needs_states {
                people::scan(session, &lane, |state| slots.add_state(&state, &state_hasher, maps_secrets))?;
                slots.place_states();
            }
            Ok(slots)
        });
        let rows = share.digest(columnar, rules, &hasher, run).await?;

        let enlisted =
            round.people.iter().map(|person| (share.feed.hash(&person.identity), person.progress == Progress::Pending));
        let mut pending = foldhash::HashMap::default();
        enlisted.for_each(|(hash, is_pending)| *pending.entry(hash).or_default() |= is_pending);
        let hashes = (run.options.fingerprint && round.fingerprint.is_none()).then(Default::default);
        let mut comparison = Comparison {
            share,
            slots: recalling.await?,
            rows,
            enlisted: pending,
            access,
            policy: rules.leaver_policy(),
            looks_elsewhere: !round.has_others,
            absence_counts,
            tally: Tally { hashes, ..Tally::default() },
        };
        columnar.scan(&mut |records| comparison.see_page(records)).await?;
        let tally = comparison.finish();

        // Listing a change takes its values in any case, and a queued event's cards cannot be offered as rows.
        if run.options.list_changes || run.options.fingerprint || round.has_queued_events {
            share.advance(Stage::New, Stage::Differs);
        } else if share.stages.contains(&Stage::New) {
            share.choose_newcomers(columnar).await?;
        }
        Ok(tally)
    }
}

impl FeedShare {
    /// Forgets the last plan.
    fn reopen(&mut self) {
        self.stages.iter_mut().filter(|stage| stage.is_pending()).for_each(|stage| *stage = Stage::Open);
        self.in_doubt.keys().for_each(|position| self.stages[*position as usize] = Stage::Differs);
        (self.newcomers, self.stale) = Default::default();
    }

    /// Digests the open rows that are whole. One that the target does not vouch for differs.
    async fn digest(
        &mut self,
        columnar: &mut dyn Columnar,
        rules: &TargetRules,
        hasher: &RandomState,
        run: &Run,
    ) -> Result<RowDigests> {
        let mut rows = RowDigests { digests: vec![0; self.stages.len()], state_checks: vec![0; self.stages.len()] };
        let positions = self.positions(|stage, class| stage == Stage::Open && class == RowClass::Whole);
        let serials = self.serials(positions.iter().copied());
        let mut positions = positions.into_iter().map(|position| position as usize);
        for piece in self.feed.pieces(self.site, &serials) {
            if run.is_stopping() {
                return Err(interrupted());
            }
            let resolved = columnar.resolve_rows(piece?).await?;
            let mut states = RowStates::new(&resolved, rules);
            for ((row, digest), position) in columnar.digests(&resolved)?.into_iter().enumerate().zip(&mut positions) {
                match digest {
                    Some(digest) => {
                        (rows.digests[position], rows.state_checks[position]) = (digest, states.check(row, hasher))
                    }
                    None => self.stages[position] = Stage::Differs,
                }
            }
        }
        Ok(rows)
    }

    /// Asks the target which of the new rows clash with nothing. The others differ.
    async fn choose_newcomers(&mut self, columnar: &mut dyn Columnar) -> Result<()> {
        let positions = self.positions(|stage, _| matches!(stage, Stage::New | Stage::Differs | Stage::Enlisted));
        let serials = self.serials(positions.iter().copied());
        let mut new = positions.iter().map(|position| self.stages[*position as usize] == Stage::New);
        for piece in self.feed.pieces(self.site, &serials) {
            let resolved = columnar.resolve_rows(piece?).await?;
            columnar.offer(&resolved, &new.by_ref().take(resolved.rows.len()).collect::<Vec<_>>())?;
        }
        let mut admitted = columnar.admit().await?.into_iter();
        for stage in self.stages.iter_mut().filter(|stage| **stage == Stage::New) {
            *stage = if admitted.next() == Some(true) { Stage::New } else { Stage::Differs };
        }
        Ok(())
    }
}

fn not_columnar() -> Error {
    Error::stop("the sink offered to work on columns, and then did not")
}
