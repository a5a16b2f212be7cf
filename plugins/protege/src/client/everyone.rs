//! Reading every user. An empty reply marks the end but may also be a fault, so the user list must agree.

use std::collections::BTreeMap;

use rosterflow_core::Result;

use super::Client;
use crate::table::{MAX_USERS, Page, User, UserRef};

impl Client {
    /// Shows every stored user once, in one read per 350 and two more calls. A page is shown while the next is fetched.
    pub async fn read_each(&mut self, mut visit: impl FnMut(&[UserRef]) + Send) -> Result<()> {
        let mut ids = Vec::new();
        let mut page = self.read_page(0, MAX_USERS).await?;
        while let Some(last) = page.last_id() {
            let next = async {
                match last.checked_add(1) {
                    Some(first) => self.read_page(first, MAX_USERS).await,
                    None => Ok(Page::default()),
                }
            };
            let show = async {
                // The request goes out first.
                tokio::task::yield_now().await;
                ids.extend(page.users().map(|user| user.id));
                visit(&Vec::from_iter(page.users()));
            };
            page = tokio::join!(next, show).0?;
        }
        if self.count_users().await? != ids.len() { self.catch_up(ids, visit).await } else { Ok(()) }
    }

    /// Every stored user, all in memory at once.
    pub async fn read_everyone(&mut self) -> Result<BTreeMap<u32, User>> {
        let mut users = BTreeMap::new();
        self.read_each(|page| users.extend(page.iter().map(|user| (user.id, user.to_user())))).await?;
        Ok(users)
    }

    /// Reads what the user list has and the bulk read missed: an operator may have been at work meanwhile.
    async fn catch_up(&mut self, read: Vec<u32>, mut visit: impl FnMut(&[UserRef]) + Send) -> Result<()> {
        let listed = self.list_users(0).await?;
        if let Some(id) = read.iter().find(|id| listed.binary_search(id).is_err()) {
            return Err(self
                .passing(format!("record {id} was read but is not in the user list; it may just have been deleted")));
        }
        let is_missed = |id: &u32| read.binary_search(id).is_err();
        let mut page = Page::default();
        for id in listed.into_iter().filter(is_missed) {
            if page.last_id().is_none_or(|last| last < id) {
                let is_first = read.is_empty() && page.last_id().is_none();
                page = self.read_page(id, MAX_USERS).await?;
                if is_first && page.last_id().is_none() {
                    return Err(self.lasting(
                        "the controller lists users but gives none in bulk; it needs firmware with the bulk API",
                    ));
                }
                visit(&Vec::from_iter(page.users().filter(|user| is_missed(&user.id))));
            }
            if !page.contains(id) {
                return Err(
                    self.passing(format!("the read is incomplete: record {id} is in the user list but did not come"))
                );
            }
        }
        Ok(())
    }
}
