//! Which new rows can be created straight from their columns, and under which record IDs.
//!
//! A newcomer shares no card, PIN or record ID with any stored user or any other row that may be written, and matches
//! nobody who could be adopted. So none of the checks in `review` could refuse them, or anyone for their sake.

use arrow::array::{Array, AsArray, Int64Array};
use arrow::datatypes::Int64Type;
use rosterflow_core::Result;
use rosterflow_core::plugin::{Action, Change};
use rosterflow_core::stream::Keyed;

use super::resolve::text;
use crate::fields::{CARDS, PIN, PIN_PLUS_ONE, RECORD_ID};
use crate::options::Adopt;
use crate::target::adopt::wanted_name;
use crate::target::index::Index;
use crate::target::outline::{Claim, ClaimKey};
use crate::target::{Config, Controller};

/// In place of a new row's index, for a claim by anyone else.
const OTHER: u32 = u32::MAX;
const FEWEST_TABLES_BESIDE_OTHERS: usize = 10;

/// The rows that were offered.
#[derive(Default)]
pub(super) struct Offers {
    /// For each new row, whether it may still be a newcomer.
    admitted: Vec<bool>,
    /// For each new row, its record ID if that is mapped.
    ids: Vec<u32>,
    /// How many rows are not new. Any of them may turn out to be a create.
    others: usize,
    claims: Vec<(ClaimKey, u32)>,
}

fn integers(cells: Option<&dyn Array>) -> Option<&Int64Array> {
    cells?.as_primitive_opt::<Int64Type>()
}

fn integer(cells: Option<&Int64Array>, row: usize) -> Option<i64> {
    cells.filter(|cells| cells.is_valid(row)).map(|cells| cells.value(row))
}

/// A record ID among the claims.
fn id_key(id: u32) -> ClaimKey {
    [id, u32::MAX - 100]
}

impl Offers {
    pub fn add(&mut self, keyed: &Keyed, new: &[bool], config: &Config, index: &Index) {
        let column = |name: &str| keyed.rows.records().column_by_name(name).map(AsRef::as_ref);
        let texts = |name: &str| column(name).and_then(|cells: &dyn Array| cells.as_string_opt::<i32>());
        let (ids, pins) = (integers(column(RECORD_ID)), texts(PIN));
        let duress = column(PIN_PLUS_ONE).and_then(|cells| cells.as_boolean_opt());
        let cards = column(CARDS).and_then(|cells| cells.as_list_opt::<i32>());
        let part = |name| integers(cards?.values().as_struct_opt()?.column_by_name(name).map(AsRef::as_ref));
        let (numbers, facilities) = (part("number"), part("facility"));
        let adopts_by_number =
            (config.adopt.contains(&Adopt::Card) || !config.adopt_from.is_empty()) && facilities.is_none();

        for (row, &is_new) in new.iter().enumerate() {
            let claimant = if is_new { self.admitted.len() as u32 } else { OTHER };
            let mut claim = |key: ClaimKey| self.claims.push((key, claimant));
            let mut is_in_doubt = false;
            for item in cards.map_or(0..0, |cards| cards.offsets()[row] as usize..cards.offsets()[row + 1] as usize) {
                let Some(number) = integer(numbers, item) else { continue };
                claim(Claim::Card { number, facility: integer(facilities, item).unwrap_or(0) }.key());
                is_in_doubt |= adopts_by_number && !index.number_holders(number).is_empty();
            }
            if let Some(pin) = pins.map(|pins| text(pins, row)).filter(|pin| !pin.is_empty()) {
                claim(Claim::Pin(pin.to_owned()).key());
                // An operator may have given a stored user a duress code.
                let has_duress_code = !is_new || duress.is_some_and(|flags| flags.value(row));
                Claim::duress_code(pin).filter(|_| has_duress_code).into_iter().for_each(|code| claim(code.key()));
                is_in_doubt |= index.may_hide_pins();
            }
            let id = integer(ids, row).and_then(|id| u32::try_from(id).ok());
            id.into_iter().for_each(|id| claim(id_key(id)));
            if !is_new {
                self.others += 1;
                continue;
            }
            let has_namesake = || {
                wanted_name(|name| texts(name).map(|names| text(names, row)))
                    .is_some_and(|name| !index.named(name).is_empty())
            };
            is_in_doubt |= id.is_some_and(|id| index.contains(id)) || (index.has_names() && has_namesake());
            self.admitted.push(!is_in_doubt);
            self.ids.extend(ids.map(|_| id.unwrap_or_default()));
        }
    }

    fn turn_away_rivals(&mut self, index: &Index) {
        let mut claims = std::mem::take(&mut self.claims);
        claims.sort_unstable_by_key(|([high, low], _)| u64::from(*high) << 32 | u64::from(*low));
        let mut turn_away = |rivals: &[(ClaimKey, u32)]| {
            rivals.iter().filter(|(_, row)| *row != OTHER).for_each(|(_, row)| self.admitted[*row as usize] = false);
        };
        claims.chunk_by(|a, b| a.0 == b.0).filter(|rivals| rivals.len() > 1).for_each(&mut turn_away);
        for held in index.claim_keys() {
            let from = &claims[claims.partition_point(|(key, _)| *key < held)..];
            turn_away(&from[..from.iter().take_while(|(key, _)| *key == held).count()]);
        }
    }

    fn count(&self) -> usize {
        self.admitted.iter().filter(|admitted| **admitted).count()
    }
}

impl Controller {
    /// A few go the ordinary way, where they can share tables with other changes. So does everyone if the licence or
    /// `id_range` may run out, since `review` chooses whom to refuse.
    pub(super) async fn admit_newcomers(&mut self) -> Result<Vec<bool>> {
        let mut offers = std::mem::take(&mut self.round.columns.offers);
        let (table, most_creates) = (self.config.chunker.most_users, offers.admitted.len() + offers.others);
        if offers.count() >= table {
            offers.turn_away_rivals(&self.index);
        }
        let fewest = if offers.count() == most_creates { table } else { FEWEST_TABLES_BESIDE_OTHERS * table };
        let has_ids = |index: &Index, config: &Config| {
            config.maps_record_id() || index.free_ids(config.id_range).nth(most_creates - 1).is_some()
        };
        if offers.count() < fewest
            || !has_ids(&self.index, &self.config)
            || self.index.stored().len() + most_creates > self.licence().await?
        {
            offers.admitted.fill(false);
        }
        let admitted = offers.admitted.clone();
        self.round.columns.offers = Offers { claims: Vec::new(), ..offers };
        Ok(admitted)
    }

    /// Allocates record IDs in the order of the feed, as `review` would if it saw everyone.
    pub(super) fn allocate_in_turn(&mut self, changes: &mut [Change], ahead: &[usize]) -> Vec<u32> {
        let offers = std::mem::take(&mut self.round.columns.offers);
        if self.config.maps_record_id() {
            return offers
                .ids
                .into_iter()
                .zip(offers.admitted)
                .filter(|(_, admitted)| *admitted)
                .map(|(id, _)| id)
                .collect();
        }
        let (mut free, mut numbers) = (self.index.free_ids(self.config.id_range), Vec::with_capacity(offers.count()));
        for (change, &ahead) in changes.iter_mut().zip(ahead).filter(|(change, _)| change.action == Action::Create) {
            numbers.extend(free.by_ref().take(ahead.saturating_sub(numbers.len())));
            change.id = free.next().map(|id| id.to_string());
        }
        numbers.extend(free.take(offers.count() - numbers.len()));
        numbers
    }
}
