//! Cards and PINs have one holder each. What counts is who holds them once the whole plan has been applied.
//!
//! An owned person who is disabled or has expired gives way: they release what an active person gains, and go without
//! what another owned person holds. Without the second rule, a leaver who is still in the feed would take their old
//! card back. Between the two, the disabled one gives way.

use std::collections::{BTreeMap, HashMap, HashSet};

use jiff::Timestamp;
use jiff::civil::DateTime;
use rosterflow_core::plugin::{Action, Change, Review};
use rosterflow_core::stream::Fault;
use rosterflow_core::{Result, Value};

use super::Controller;
use super::adopt::{describe, list};
use super::outline::Claim;
use super::pins::Holder;
use super::review::{Foreseen, Refusals};
use crate::fields::{CARD_LIST, CARDS, PIN, PIN_PLUS_ONE, Slot};
use crate::table::{User, tags};

/// A round with at most this many new cards and PINs asks the controller about each, in case the index is behind.
const FEW: usize = 8;

/// The plan, and the change that each stored user has in it.
struct Plan<'a> {
    changes: &'a [Change],
    foreseen: &'a [Foreseen],
    places: HashMap<u32, usize>,
    /// On the controller's clock.
    now: DateTime,
}

/// A user who would still hold a claim that someone else gains.
enum Keeper {
    /// Ours, and disabled or expired.
    Leaver(u32),
    Owned(u32),
    Stranger(u32),
    /// The controller says that there is one.
    Unknown,
}

#[derive(Default)]
struct Verdicts {
    refused: Refusals,
    /// The changes whose user must go without a claim.
    yielding: Vec<(usize, Claim)>,
    /// The stored users who must give a claim up.
    releasing: Vec<(u32, Claim)>,
    /// The changes that give up a claim of their own accord, and so must be written first.
    giving: Vec<usize>,
    /// The refusals of a hidden PIN that an earlier run may have given its user already.
    doubtful: Refusals,
}

impl Controller {
    pub(super) async fn settle_claims(&mut self, changes: &mut [Change], foreseen: &[Foreseen]) -> Result<Review> {
        let places = foreseen.iter().zip(0..).filter_map(|(change, place)| Some((change.before.as_ref()?.id(), place)));
        let plan = Plan {
            changes,
            foreseen,
            places: places.collect(),
            now: self.config.context.pipeline.zone.to_datetime(Timestamp::now()),
        };
        let gains = plan.gains();
        for claim in gains.keys() {
            if self.round.is_spot_check && self.is_taken(claim.as_duplicate(), None).await? != Some(false) {
                self.read_rest().await?;
            }
        }
        self.confirm(gains.keys().flat_map(|claim| self.index.holders(claim)).collect()).await?;
        let mut verdicts = Verdicts::default();
        for (claim, gainers) in &gains {
            let keepers = self.keepers(&plan, (claim, gainers), gains.len() <= FEW, &mut verdicts).await?;
            self.judge(&plan, (claim, gainers), &keepers, &mut verdicts).await?;
        }
        self.round.postponed = plan.postpone_doubtful(&mut verdicts);
        let places = plan.places;
        if !verdicts.refused.is_empty() {
            return Ok(Review { refused: verdicts.refused, further: Vec::new() });
        }

        verdicts.giving.into_iter().for_each(|place| changes[place].urgent = true);
        for (place, claim) in verdicts.yielding {
            self.take_away(&mut changes[place], &claim, "goes without").await?;
        }
        self.round.releasing = verdicts.releasing.iter().map(|(id, _)| *id).collect();
        let mut further: BTreeMap<u32, Change> = BTreeMap::new();
        for (id, claim) in verdicts.releasing {
            let Some(stored) = self.index.get(id).map(|user| self.view().stored(user)) else { continue };
            let release =
                || Change::new(stored.identity.clone(), stored.identity.clone(), Action::Update, Some(stored));
            let change =
                places.get(&id).map_or_else(|| further.entry(id).or_insert_with(release), |&place| &mut changes[place]);
            self.take_away(change, &claim, "releases").await?;
            change.urgent = true;
        }
        Ok(Review { refused: Refusals::new(), further: further.into_values().collect() })
    }

    /// The other users who hold a claim now and would go on holding it.
    async fn keepers(
        &mut self,
        plan: &Plan<'_>,
        gain: (&Claim, &[usize]),
        is_few: bool,
        verdicts: &mut Verdicts,
    ) -> Result<Vec<Keeper>> {
        let (claim, gainers) = gain;
        let (mut holders, mut keepers) = (self.index.holders(claim), Vec::new());
        let asked = match claim {
            Claim::Pin(pin) if self.index.may_hide_pins() => self.hidden_holder(plan, pin, gainers).await?,
            _ if !holders.is_empty() || !is_few || !self.is_cached() => None,
            Claim::Pin(pin) => self.holder_of(pin, &[]).await?,
            Claim::Card { .. } => self
                .is_taken(claim.as_duplicate(), None)
                .await?
                .and_then(|is_taken| is_taken.then_some(Holder::Someone)),
        };
        match asked {
            Some(Holder::User(id)) if !holders.contains(&id) => {
                self.confirm(Vec::from_iter(self.index.is_brief(id).then_some(id))).await?;
                holders.push(id);
            }
            Some(Holder::Someone) if holders.is_empty() => keepers.push(Keeper::Unknown),
            _ => {}
        }
        for id in holders {
            let place = plan.places.get(&id).copied();
            let after = plan.user_after(id, self.index.get(id));
            let keeps = |user: &&User| {
                let keeps_hidden_pin =
                    matches!(claim, Claim::Pin(_)) && place.is_some_and(|place| !plan.sets_pin(place));
                place.is_none() || keeps_hidden_pin || Claim::all_of(user).contains(claim)
            };
            match after.filter(keeps) {
                _ if place.is_some_and(|place| gainers.contains(&place)) => {}
                None => verdicts.giving.extend(place),
                Some(_) if place.is_none() && !self.index.is_owned(id) => keepers.push(Keeper::Stranger(id)),
                Some(user) if plan.is_out(user) => keepers.push(Keeper::Leaver(id)),
                Some(_) => keepers.push(Keeper::Owned(id)),
            }
        }
        Ok(keepers)
    }

    /// Looks for the holder of a PIN among those who could part with it.
    async fn hidden_holder(&mut self, plan: &Plan<'_>, pin: &str, gainers: &[usize]) -> Result<Option<Holder>> {
        let holder = self.holder_of(pin, &[]).await?;
        if holder != Some(Holder::Someone) {
            return Ok(holder);
        }
        let parts_with_pin = |&place: &usize| plan.sets_pin(place) || plan.is_off(place);
        let planned = gainers.iter().copied().chain((0..plan.changes.len()).filter(parts_with_pin));
        let planned = planned.filter_map(|place| plan.id(place));
        let has_use_for_leavers = gainers.iter().any(|&place| !plan.is_disabled(place));
        let leavers = self.index.owned().take_while(|_| has_use_for_leavers).filter(|(_, traits)| traits.is_disabled);
        let suspects: Vec<u32> =
            planned.chain(leavers.map(|(id, _)| id)).filter(|id| self.index.may_hide_pin(*id)).collect();
        let holder = self.holder_of(pin, &suspects).await?;
        // Half of a swap leaves a PIN with two users, and the duplicate check can then name neither.
        let mut ids = gainers.iter().filter_map(|&place| plan.foreseen[place].before.as_ref().map(User::id));
        let half_swapped = ids.find(|id| self.sent_pins.get(id).is_some_and(|sent| sent == pin));
        Ok(half_swapped.filter(|_| holder == Some(Holder::Someone)).map(Holder::User).or(holder))
    }

    async fn judge(
        &mut self,
        plan: &Plan<'_>,
        gain: (&Claim, &[usize]),
        keepers: &[Keeper],
        verdicts: &mut Verdicts,
    ) -> Result<()> {
        let (claim, gainers) = gain;
        // An undo puts a user back whole or not at all.
        let is_undo = gainers.iter().any(|&place| plan.changes[place].restore.is_some());
        let is_turned_off = |keeper: &Keeper| matches!(keeper, Keeper::Leaver(id) if plan.user_after(*id, self.index.get(*id)).is_none_or(is_disabled));
        let has_one_claimant =
            keepers.iter().all(is_turned_off) && gainers.iter().filter(|&&place| !plan.is_disabled(place)).count() == 1;
        let is_off = |place| if has_one_claimant { plan.is_disabled(place) } else { plan.is_off(place) };
        let (off, active): (Vec<usize>, Vec<usize>) = gainers.iter().partition(|&&place| is_off(place) && !is_undo);
        let gives_way = |keeper: &&Keeper| match keeper {
            Keeper::Leaver(_) => !is_undo,
            Keeper::Owned(_) => active.is_empty(),
            Keeper::Unknown => active.is_empty() && matches!(claim, Claim::Pin(_)),
            Keeper::Stranger(id) => active.is_empty() && self.pipeline_of(*id).is_some(),
        };
        let contenders = if active.is_empty() { &off } else { &active };
        let mut obstacle = keepers.iter().find(|keeper| !gives_way(keeper)).map(|keeper| self.held_by(keeper, claim));
        if active.len() > 1 {
            let keys = active.iter().map(|&place| rosterflow_core::text::excerpt(&plan.changes[place].key));
            let whom = if matches!(claim, Claim::Pin(_)) {
                "several people".into()
            } else {
                format!("the people {}", list(keys))
            };
            obstacle = obstacle.or(Some(format!("the feed gives it to {whom}")));
        }
        for keeper in keepers.iter().filter(|_| !active.is_empty()) {
            let (Keeper::Leaver(id), None) = (keeper, &obstacle) else { continue };
            self.ask_about_pin(*id).await?;
            if !self.config.is_mapped(PIN)
                && self.index.get(*id).is_some_and(|user| self.view().revealed(user).is_masked())
            {
                obstacle = Some(format!(
                    "{}, who is disabled but cannot be rewritten without losing a masked PIN",
                    self.held_by(keeper, claim)
                ));
            }
            verdicts.releasing.push((*id, claim.clone()));
        }
        if let Some(obstacle) = obstacle {
            let fault = Fault::new(field_of(claim), format!("{} is a duplicate: {obstacle}", name_of(claim)));
            let may_be_own = matches!((claim, keepers), (Claim::Pin(_), [Keeper::Unknown]))
                && matches!(gainers, [only] if plan.id(*only).is_some_and(|id| !self.round.certain.contains(&id)));
            let refusals = if may_be_own { &mut verdicts.doubtful } else { &mut verdicts.refused };
            refusals.extend(contenders.iter().map(|&place| (place, fault.clone())));
        } else if !active.is_empty() || !keepers.is_empty() || off.len() > 1 {
            verdicts.yielding.extend(off.into_iter().map(|place| (place, claim.clone())));
        }
        Ok(())
    }

    /// Naming who holds a PIN would give it away to whoever knows the rejected row.
    fn held_by(&self, keeper: &Keeper, claim: &Claim) -> String {
        let user = match (keeper, claim) {
            (Keeper::Leaver(id) | Keeper::Owned(id) | Keeper::Stranger(id), Claim::Card { .. }) => self.index.get(*id),
            _ => None,
        };
        let Some(user) = user else { return "it is held by another user".into() };
        let whose = match (self.index.owner(user), self.pipeline_of(user.id())) {
            (Some(identity), _) => format!(", who has the key {identity}"),
            (None, Some(name)) if user.flag(tags::DISABLED) => format!(
                ", a disabled user of the pipeline `{name}`; if that is the same person, `adopt_from: [{name}]` takes \
                 the record over, and otherwise take the card off it"
            ),
            (None, Some(name)) => format!(", a user of the pipeline `{name}`"),
            (None, None) => String::new(),
        };
        format!("it is held by {}{whose}", describe(user))
    }

    /// The other pipeline whose mark a held user carries.
    fn pipeline_of(&self, id: u32) -> Option<String> {
        let mark = self.config.mark_in(&self.index.get(id)?.text(self.config.marker.field().tag()))?;
        Some(mark.pipeline).filter(|name| *name != self.config.context.pipeline.pipeline)
    }

    /// Edits a change so that its user ends up without a claim.
    async fn take_away(&mut self, change: &mut Change, claim: &Claim, verb: &str) -> Result<()> {
        let id = super::review::id_of(change).filter(|_| change.action == Action::Update);
        if let Some(id) = id {
            self.ask_about_pin(id).await?;
        }
        let before =
            id.and_then(|id| self.index.get(id)).map_or_else(|| User::empty(0), |user| self.view().revealed(user));
        let (field, slot, value) = match claim {
            Claim::Pin(_) => (PIN, Slot::Pin, Value::Null),
            Claim::Card { .. } => {
                let cards = before.patched(&change.set)?.get(Slot::List(&CARD_LIST));
                let kept = cards.items().iter().filter(|card| Claim::of_card(card).as_ref() != Some(claim));
                (CARDS, Slot::List(&CARD_LIST), Value::List(kept.cloned().collect()))
            }
        };
        change.wanted.remove(field);
        if id.is_some() && before.get(slot).satisfies(&value) {
            change.set.remove(field);
        } else {
            change.set.insert(field.into(), value);
        }
        change.notes.push(format!("{verb} {}, which someone else is to hold", name_of(claim)));
        let has_no_feed_pin = change.wanted.get(PIN).is_none_or(Value::is_blank);
        if change.set.contains_key(CARDS) && before.is_masked() && has_no_feed_pin && self.config.is_mapped(PIN) {
            // Only a table can take a card away, and it cannot keep this PIN. The feed gives it again on their return.
            change.set.insert(PIN.into(), Value::Null);
        }
        Ok(())
    }
}

impl Plan<'_> {
    /// The claims that users would newly hold. A duplicate that is already stored holds nobody up.
    fn gains(&self) -> BTreeMap<Claim, Vec<usize>> {
        let mut gains: BTreeMap<Claim, Vec<usize>> = BTreeMap::new();
        for (place, Foreseen { before, after }) in self.foreseen.iter().enumerate() {
            let may_gain_pin = self.sets_pin(place) || self.changes[place].set.contains_key(PIN_PLUS_ONE);
            let mut held = before.as_ref().map(Claim::all_of).unwrap_or_default();
            for claim in after.iter().flat_map(Claim::all_of) {
                if !held.contains(&claim) && (may_gain_pin || matches!(claim, Claim::Card { .. })) {
                    held.push(claim.clone());
                    gains.entry(claim).or_default().push(place);
                }
            }
        }
        gains
    }

    fn id(&self, place: usize) -> Option<u32> {
        self.foreseen[place].before.as_ref().map(User::id)
    }

    /// A run that ended halfway through a swap has left one PIN with two users, and the duplicate check can name
    /// neither. Once the other changes of PIN are written it can, so the doubtful ones wait for them. With no such
    /// change to wait for, the PIN is someone else's.
    fn postpone_doubtful(&self, verdicts: &mut Verdicts) -> HashSet<u32> {
        let doubtful = std::mem::take(&mut verdicts.doubtful);
        if doubtful.is_empty() {
            return HashSet::new();
        }
        let waiting: HashSet<usize> = doubtful.iter().map(|(place, _)| *place).collect();
        let may_part = |place: &usize| self.id(*place).is_some() && self.sets_pin(*place) && !waiting.contains(place);
        let parting: Vec<usize> = (0..self.changes.len()).filter(may_part).collect();
        // Someone else is about to take what a giver holds, so a giver cannot wait.
        let (refused, postponed): (Refusals, Refusals) =
            doubtful.into_iter().partition(|(place, _)| parting.is_empty() || verdicts.giving.contains(place));
        verdicts.refused.extend(refused);
        verdicts.giving.extend(parting);
        postponed.into_iter().filter_map(|(place, _)| self.id(place)).collect()
    }

    /// Whether a change gives its user another PIN, or none.
    fn sets_pin(&self, place: usize) -> bool {
        let change = &self.changes[place];
        match &self.foreseen[place].after {
            Some(after) if change.restore.is_some() => !after.is_masked(),
            Some(_) => change.set.contains_key(PIN),
            None => true,
        }
    }

    fn user_after<'a>(&'a self, id: u32, stored: Option<&'a User>) -> Option<&'a User> {
        self.places.get(&id).map_or(stored, |&place| self.foreseen[place].after.as_ref())
    }

    fn is_disabled(&self, place: usize) -> bool {
        self.foreseen[place].after.as_ref().is_none_or(is_disabled)
    }

    fn is_off(&self, place: usize) -> bool {
        self.foreseen[place].after.as_ref().is_none_or(|user| self.is_out(user))
    }

    fn is_out(&self, user: &User) -> bool {
        is_disabled(user) || user.get(Slot::Expiry).as_time().is_some_and(|expiry| expiry < self.now)
    }
}

fn is_disabled(user: &User) -> bool {
    user.flag(tags::DISABLED)
}

fn field_of(claim: &Claim) -> &'static str {
    if matches!(claim, Claim::Pin(_)) { PIN } else { CARDS }
}

fn name_of(claim: &Claim) -> String {
    match claim {
        Claim::Card { number, facility } => format!("card {facility}:{number}"),
        Claim::Pin(_) => "the PIN".into(),
    }
}
