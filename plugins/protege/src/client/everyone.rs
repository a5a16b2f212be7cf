//! Reading every user. An empty reply marks the end but may also be a fault, so the user list must agree.

use std::collections::BTreeMap;

use rosterflow_core::Result;

use super::Client;
use crate::table::{MAX_USERS, User};

impl Client {
    /// Every stored user, in one read per 350 and two more calls.
    pub async fn read_everyone(&mut self) -> Result<BTreeMap<u32, User>> {
        let mut users = BTreeMap::new();
        let mut next = Some(0);
        while let Some(first) = next {
            let page = self.read_users(first, MAX_USERS).await?;
            next = page.last().and_then(|last| last.id().checked_add(1));
            users.extend(page.into_iter().map(|user| (user.id(), user)));
        }
        if self.count_users().await? != users.len() {
            self.catch_up(&mut users).await?;
        }
        Ok(users)
    }

    /// Reads what the user list has and the bulk read missed: an operator may have been at work meanwhile.
    async fn catch_up(&mut self, users: &mut BTreeMap<u32, User>) -> Result<()> {
        let listed = self.list_users(0).await?;
        let unlisted = users.keys().filter(|id| listed.binary_search(id).is_err());
        if let Some(id) = unlisted.copied().next() {
            return Err(self
                .passing(format!("record {id} was read but is not in the user list; it may just have been deleted")));
        }
        for id in listed {
            if !users.contains_key(&id) {
                users.extend(self.read_users(id, MAX_USERS).await?.into_iter().map(|user| (user.id(), user)));
            }
            if users.is_empty() {
                return Err(self.lasting(
                    "the controller lists users but gives none in bulk; it needs firmware with the bulk API",
                ));
            }
            if !users.contains_key(&id) {
                return Err(
                    self.passing(format!("the read is incomplete: record {id} is in the user list but did not come"))
                );
            }
        }
        Ok(())
    }
}
