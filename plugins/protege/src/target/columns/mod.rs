//! The sink's work on whole columns: comparing a load with the controller by digests, and creating its newcomers.

mod create;
mod digest;
mod newcomers;
mod resolve;
#[cfg(test)]
mod tests;

use async_trait::async_trait;
use jiff::civil::DateTime;
use rosterflow_core::Result;
use rosterflow_core::plugin::{Change, Columnar, Keeps, Known, Newcomers, Record, Stored};
use rosterflow_core::stream::Keyed;

use self::digest::Digester;
use self::newcomers::Offers;
use super::read::{Sighting, image_of, without_image};
use super::{Config, Controller};
use crate::encode::{self, Buffer, Extras, ROWS_AT_ONCE};
use crate::fields::PIN;
use crate::table::element::Elements;

/// What the work on columns keeps from one call to the next.
#[derive(Default)]
pub(super) struct ColumnRound {
    /// Made for the first rows, whose columns show what is mapped.
    digester: Option<Digester>,
    offers: Offers,
}

#[async_trait]
impl Columnar for Controller {
    fn begin(&mut self) {
        self.forget();
    }

    async fn resolve_rows(&mut self, rows: Keyed) -> Result<Keyed> {
        for catalog in resolve::catalogs_in(&rows) {
            if !self.round.listed.contains(&catalog) {
                self.list_names(catalog).await?;
            }
        }
        let mark_tag = self.config.marker.field().tag();
        self.round.columns.digester.get_or_insert_with(|| Digester::new(rows.rows.records().schema_ref(), mark_tag));
        resolve::resolve(&self.config, &self.cache.names, rows)
    }

    fn digests(&self, keyed: &Keyed) -> Result<Vec<Option<u64>>> {
        let mut digests = vec![None; keyed.rows.len()];
        let Some(digester) = &self.round.columns.digester else { return Ok(digests) };
        let sound: Vec<usize> = (0..digests.len()).filter(|&row| keyed.rows.fault(row).is_none()).collect();
        let (mut users, no_ids) = (Buffer::default(), [0; ROWS_AT_ONCE]);
        for rows in sound.chunks(ROWS_AT_ONCE) {
            let ids = (!self.config.maps_record_id()).then(|| &no_ids[..rows.len()]);
            users.clear();
            encode::append_users(keyed, rows, Extras { ids, unset: &[] }, &self.config.marker, &mut users)?;
            for (&row, user) in rows.iter().zip(Elements::of(&users).flatten()) {
                digests[row] = Some(digester.digest(user.value));
            }
        }
        Ok(digests)
    }

    async fn scan(&mut self, keeps: &mut Keeps<'_>) -> Result<()> {
        let (config, digester) = (self.config.clone(), self.round.columns.digester.clone());
        let maps_pin = config.is_mapped(PIN);
        self.load_pages(|page, index| {
            let owned = page.iter().filter_map(|sighting| {
                let hides_pin = maps_pin && index.may_be_hidden(sighting.outline.pin_shown());
                let digester = digester.as_ref().filter(|_| !hides_pin);
                Some(Owned { sighting, identity: sighting.identity?, config: &config, digester })
            });
            let owned: Vec<Owned> = owned.collect();
            let mut kept = keeps(&Vec::from_iter(owned.iter().map(|owned| owned as &dyn Record))).into_iter();
            let holds = |sighting: &Sighting| match sighting.identity {
                Some(_) => kept.next().unwrap_or(true),
                None => config.may_adopt(sighting.mark, sighting.outline.is_disabled),
            };
            page.iter().map(holds).collect()
        })
        .await
    }

    async fn spot_check(&mut self, known: &[Known]) -> Result<Option<Vec<Stored>>> {
        self.read_known(known).await
    }

    async fn records(&mut self, numbers: &[u32], known: &[Known], with_images: bool) -> Result<Vec<Stored>> {
        self.confirm(numbers.to_vec()).await?;
        Ok(self.owned_records(numbers.iter().copied(), known, with_images))
    }

    fn offer(&mut self, rows: &Keyed, new: &[bool]) -> Result<()> {
        self.round.columns.offers.add(rows, new, &self.config, &self.index);
        Ok(())
    }

    async fn admit(&mut self) -> Result<Vec<bool>> {
        self.admit_newcomers().await
    }

    fn number_newcomers(&mut self, changes: &mut [Change], ahead: &[usize]) -> Vec<u32> {
        self.allocate_in_turn(changes, ahead)
    }

    async fn create(&mut self, newcomers: &mut dyn Newcomers) -> Result<()> {
        self.create_newcomers(newcomers).await
    }
}

/// One of our users during a scan.
struct Owned<'a> {
    sighting: &'a Sighting<'a>,
    identity: &'a str,
    config: &'a Config,
    digester: Option<&'a Digester>,
}

impl Record for Owned<'_> {
    fn identity(&self) -> &str {
        self.identity
    }

    fn number(&self) -> u32 {
        self.sighting.user.id
    }

    fn digest(&self) -> Option<u64> {
        Some(self.digester?.digest(self.sighting.user.body()))
    }

    fn is_disabled(&self) -> bool {
        self.sighting.outline.is_disabled
    }

    fn dates(&self) -> (Option<DateTime>, Option<DateTime>) {
        self.sighting.outline.dates()
    }

    fn to_stored(&self) -> Stored {
        let user = self.sighting.user.to_user();
        Stored { image: image_of(&user), ..without_image(self.config, &user, self.identity.to_owned(), false) }
    }
}
