//! Reading a columnar target: digest the feed, scan the state store and the target, and enlist whoever differs.

use foldhash::quality::RandomState;
use rosterflow_core::plugin::{Columnar, Feed, Leavers};
use rosterflow_core::{Error, Result};

use super::comparison::{Comparison, Recordless, RowDigests, Slots, Tally};
use super::doubts::Doubts;
use super::row_states::RowStates;
use super::{Elsewhere, FeedShare, Stage};
use crate::reconcile::Reconciler;
use crate::reconcile::read::{Found, States, known_of};
use crate::reconcile::round::Progress;
use crate::reconcile::strangers::Strangers;
use crate::rules::absence::Absence;
use crate::rules::identity::loose_key;
use crate::rules::target::TargetRules;
use crate::rules::triage::RowClass;
use crate::run::{Run, interrupted};
use crate::store::people;

impl Reconciler {
    /// Reads the whole target, and returns the records and states of those who must be decided one by one.
    pub(in crate::reconcile) async fn screen(&mut self) -> Result<Found> {
        let stop = self.run.options.stop.clone();
        let Tally { active, has_records, recordless, kept, hashes } =
            stop.run_until_cancelled(self.compare()).await.ok_or_else(interrupted)??;
        (self.view.active, self.view.has_records) = (active, has_records);
        self.list_strangers();

        let (mut numbers, mut identities): (Vec<u32>, Vec<String>) = kept.into_iter().unzip();
        let recordless = self.identify(recordless).await?;
        if self.run.overrides.is_for_everyone() && !self.round.has_others {
            self.enlist(recordless.iter().map(String::as_str), Elsewhere::CountedThere)?;
        }
        identities.extend(recordless);
        identities.sort_unstable();
        identities.dedup();
        let mut states = self.load_states(identities.clone()).await?;
        stop.run_until_cancelled(self.choose_newcomers(&identities, &states)).await.ok_or_else(interrupted)??;
        self.enlist_where(|stage, _| stage == Stage::Differs)?;

        let pending = self.round.pending().map(|index| &self.round.people[index].identity);
        let unread = pending.filter(|identity| identities.binary_search(identity).is_err()).cloned().collect();
        states.extend(self.load_states(unread).await?);
        numbers.sort_unstable();
        numbers.dedup();
        let (known, with_images) = (known_of(&states), self.needs_images());
        let stored = self.target.columnar().ok_or_else(not_columnar)?.records(&numbers, &known, with_images).await?;
        let mut found = Found::new(stored, states, hashes.unwrap_or_default());
        found.is_complete = self.run.settings.feed == Feed::Snapshot;
        Ok(found)
    }

    /// The identities of those who have no row to be created from, or whose record is now a stranger's.
    async fn identify(&mut self, mut people: Vec<Recordless>) -> Result<Vec<String>> {
        let is_strangers =
            |number: u32| self.view.strangers.as_ref().is_some_and(|all| all.get(&number.to_string()).is_some());
        people.retain(|person| !person.has_row || is_strangers(person.number));
        let Some(share) = self.round.share.as_ref().filter(|_| !people.is_empty()) else { return Ok(Vec::new()) };
        let (lane, feed) = (self.id.clone(), share.feed.clone());
        let hashes: foldhash::HashSet<u64> = people.into_iter().map(|person| person.hash).collect();
        let scan = self.run.store.call(move |session| {
            let mut identities = Vec::new();
            people::scan(session, &lane, |state| {
                identities.extend(hashes.contains(&feed.hash(&state.identity)).then(|| state.identity.into_owned()));
            })?;
            Ok(identities)
        });
        scan.await
    }

    /// Settles which of the new rows are created from their columns. `kept` are the identities of the records that
    /// are needed whole.
    async fn choose_newcomers(&mut self, kept: &[String], states: &States) -> Result<()> {
        let (run, strangers) = (&*self.run, self.view.strangers.as_ref());
        let (share, columnar) = self.round.share.as_mut().zip(self.target.columnar()).ok_or_else(not_columnar)?;
        let marks = || strangers.into_iter().flat_map(Strangers::marks).map(|(_, mark)| mark);
        // Listing a change takes its values in any case, and a queued event's cards cannot be offered as rows.
        let needs_values = run.options.list_changes || run.options.fingerprint || self.round.has_queued_events;
        let may_be_anyone = (run.settings.feed == Feed::Changes && self.view.has_records)
            || marks().any(|mark| run.safeguards.previous_names.contains(&mark.pipeline));
        let may_get_lost_card = states.values().flat_map(|state| &state.suspensions).any(|one| one.entry.is_some());
        if needs_values || may_be_anyone || may_get_lost_card {
            share.advance(Stage::New, Stage::Differs);
        }
        if !share.stages.contains(&Stage::New) {
            return Ok(());
        }
        let missing = kept.iter().filter(|identity| !share.lists(identity));
        let missing =
            missing.map(|identity| loose_key(states.get(identity).map_or(identity, |state| &state.key))).collect();
        let marked = marks().filter(|_| !self.view.has_records).map(|mark| mark.identity.as_str()).collect();
        let doubts = Doubts { run, rules: &self.rules, sink: &*self.configured, strangers, missing, marked };
        share.offer_newcomers(columnar, &doubts).await
    }

    /// A delete, a new key and a saved plan are decided on the whole record. A write in doubt takes its outcome from it.
    fn needs_images(&self) -> bool {
        let has_doubts = self.round.people.iter().any(|person| person.in_flight.is_some());
        let moves_keys = self.run.safeguards.previous_key.is_some();
        has_doubts || moves_keys || self.run.options.fingerprint || self.rules.leaver_policy() == Leavers::Delete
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
        let (mut slots, hasher) =
            (Slots::new(share, rules.disabled_field().unwrap_or_default()), RandomState::default());
        let (lane, needs_states) =
            (self.id.clone(), !(round.has_others || round.allows_spot_check) || share.pending_count() > 0);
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
        let keys = round.companions.iter().chain(&self.lifts).cloned().chain(run.previous_keys());
        let companions = keys.map(|key| share.feed.hash(&self.configured.identity(&key))).collect();
        let mut comparison = Comparison {
            share,
            slots: recalling.await?,
            rows,
            enlisted: pending,
            companions,
            access,
            maps_disabled: rules.disabled_field().is_some_and(|field| rules.is_mapped(field)),
            follows_changes: run.settings.feed == Feed::Changes,
            policy: rules.leaver_policy(),
            looks_elsewhere: !round.has_others,
            absence_counts,
            tally: Tally { hashes, ..Tally::default() },
        };
        columnar.scan(&mut |records| comparison.see_page(records)).await?;
        Ok(comparison.finish())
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
    async fn offer_newcomers(&mut self, columnar: &mut dyn Columnar, doubts: &Doubts<'_>) -> Result<()> {
        let positions = self.positions(|stage, _| matches!(stage, Stage::New | Stage::Differs | Stage::Enlisted));
        let serials = self.serials(positions.iter().copied());
        let mut positions = positions.into_iter();
        for piece in self.feed.pieces(self.site, &serials) {
            let resolved = columnar.resolve_rows(piece?).await?;
            let is_new = |(is_doubtful, position): (bool, u32)| {
                let stage = &mut self.stages[position as usize];
                if is_doubtful && *stage == Stage::New {
                    *stage = Stage::Differs;
                }
                *stage == Stage::New
            };
            columnar.offer(
                &resolved,
                &Vec::from_iter(doubts.about(&resolved).into_iter().zip(&mut positions).map(is_new)),
            )?;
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
