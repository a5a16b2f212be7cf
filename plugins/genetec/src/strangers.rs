//! The accounts that are not this pipeline's: listing them, and taking one over.

use futures::{StreamExt, TryStreamExt, stream};
use rosterflow_core::plugin::{Candidate, Mark, Stored, Stranger};
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Fields, Result};
use rosterflow_sink_kit::adoption::obstacle;
use rosterflow_sink_kit::fields::text;

use crate::account::Account;
use crate::marking::place_for_mark;
use crate::target::SecurityCenter;

const IN_BRIEF: [&str; 5] = ["name", "first_name", "last_name", "disabled", "expiry_date"];

impl SecurityCenter {
    pub(crate) fn list_unowned(&self) -> Vec<Stranger> {
        let brief = |account: &Account| {
            let fields = IN_BRIEF.into_iter().map(|name| (name.into(), account.fields[name].clone())).collect();
            let mark = account.owner().map(|(pipeline, key)| Mark::new(pipeline, key));
            Stranger::new(account.guid.clone(), fields).with_mark(mark).built_in(account.is_protected)
        };
        let directory = self.directory.lock();
        let mut all: Vec<_> =
            directory.accounts().filter(|account| account.key(&self.sink).is_none()).map(brief).collect();
        all.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        all
    }

    pub(crate) async fn read_unowned(&self, guids: &[String]) -> Result<Vec<Stored>> {
        let accounts = guids.iter().filter_map(|guid| self.directory.lock().get(guid).cloned());
        let unowned: Vec<Account> = accounts.filter(|account| account.key(&self.sink).is_none()).collect();
        stream::iter(unowned).map(|account| self.in_full(account)).buffered(self.concurrency()).try_collect().await
    }

    async fn in_full(&self, mut account: Account) -> Result<Stored> {
        account.read_details(&self.sdk, &self.sink).await?;
        // After a rename, the state store knows what was written under the earlier mark.
        let claimed = account.owner().and_then(|(_, key)| self.known_people.written(key)).cloned().unwrap_or_default();
        let mut directory = self.directory.lock();
        let stored = directory.stored(&account, &self.sink, &claimed);
        directory.put(&stored.id, Some(account));
        Ok(stored)
    }

    /// Takes over, or refuses, someone else's account with the name that a new person wants.
    pub(crate) async fn meet_stranger(&mut self, candidate: &mut Candidate, is_group: bool) -> Result<()> {
        let Candidate { key, wanted, stored, .. } = candidate;
        let Some(name) = text(wanted, "name") else { return Ok(()) };
        self.look_up_if_stale(name, is_group).await?;
        let named: Vec<Account> = self.directory.get_mut().named(name, is_group).into_iter().cloned().collect();
        let why = match &named[..] {
            [] => return Ok(()),
            [own] if own.key(&self.sink) == Some(key) => {
                *stored = Some(self.directory.get_mut().stored(own, &self.sink, &Fields::new()));
                return Ok(());
            }
            // It may be a leaver whom this run deletes, which the review can tell.
            [own] if own.key(&self.sink).is_some() => return Ok(()),
            [other] => match self.obstacle_to(other, wanted) {
                Some(why) => why,
                None => {
                    *stored = Some(self.in_full(other.clone()).await?);
                    return place_for_mark(&self.sink, other, true, wanted).map(drop);
                }
            },
            _ => "several records have that name".into(),
        };
        Err(Error::reject("name", format!("{} exists, and is not this pipeline's; {why}", excerpt(name))))
    }

    fn obstacle_to(&self, other: &Account, wanted: &Fields) -> Option<String> {
        let options = &self.sink.options;
        let why = match other.owner() {
            _ if other.is_protected || other.is_administrator => {
                "it is a built-in, an administrator or the calling account"
            }
            Some((pipeline, _)) => {
                return obstacle(pipeline, options.adopt_from(), &other.fields, wanted, &["first_name", "last_name"]);
            }
            None if text(&other.fields, "domain").is_some() => "it comes from a directory, and is left alone",
            None if !options.adopts() => "set `adopt: name` to take it over",
            None => return None,
        };
        Some(why.into())
    }
}
