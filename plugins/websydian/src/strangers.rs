//! The users who are not this pipeline's: listing them, and taking one over.

use futures::{StreamExt, TryStreamExt, stream};
use rosterflow_core::plugin::{Candidate, Mark, Stored, Stranger};
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Result};
use rosterflow_sink_kit::adoption::obstacle;
use rosterflow_sink_kit::fields::{flag, items, text};

use crate::site::User;
use crate::target::Express;

/// The pipeline and key in a user's mark, unless it is some other text.
fn owner(user: &User) -> Option<(&str, &str)> {
    user.mark.split_once(':').filter(|(pipeline, _)| !pipeline.is_empty() && !pipeline.contains(char::is_whitespace))
}

impl Express {
    pub(crate) fn list_unowned(&self) -> Vec<Stranger> {
        let brief = |(surrogate, user): (&String, &User)| {
            let is_off = user.record.text_of("UserStatus").trim() == "I";
            let fields =
                [("full_name".into(), user.record.text_of("FullName").into()), ("disabled".into(), is_off.into())];
            let is_protected = self.site.sink.is_protected(user.record.text_of("LoginName"));
            let mark = owner(user).filter(|_| !is_protected).map(|(pipeline, key)| Mark::new(pipeline, key));
            Stranger::new(surrogate.clone(), fields.into()).with_mark(mark).built_in(is_protected)
        };
        self.unowned.iter().map(brief).collect()
    }

    pub(crate) async fn read_unowned(&self, surrogates: &[String]) -> Result<Vec<Stored>> {
        let users: Vec<User> = surrogates.iter().filter_map(|surrogate| self.unowned.get(surrogate).cloned()).collect();
        let read = |user: User| async move { self.site.stored(&user).await };
        stream::iter(users).map(read).buffered(self.concurrency()).try_collect().await
    }

    /// Takes over, or refuses, someone else's user with the login that a new person wants.
    pub(crate) async fn meet_stranger(&self, candidate: &mut Candidate) -> Result<()> {
        let (sink, wanted) = (&self.site.sink, &candidate.wanted);
        let is_usable = |login: &&str| !sink.is_protected(login) && !login.contains(char::is_control);
        let Some(login) = text(wanted, "login").filter(is_usable) else { return Ok(()) };
        // An owned holder may be a leaver whom this run deletes, which the review can tell.
        let Some(user) = self.holder_of(login).await?.filter(|user| self.site.key_of(user).is_none()) else {
            return Ok(());
        };
        let stored = self.site.stored(&user).await?;
        // The login was free when the create was sent, and this is just what a create leaves until its mark is set.
        let is_bare = flag(&stored.fields, "disabled") == Some(true) && items(&stored.fields, "roles").is_empty();
        let why = match owner(&user) {
            Some((pipeline, _)) => {
                obstacle(pipeline, sink.options.adopt_from(), &stored.fields, wanted, &["full_name"])
            }
            None if !user.mark.is_empty() => Some(format!("its `{}` is in use; clear it", sink.options.mark_field)),
            None if sink.options.adopts() || (self.known_people.awaits_id(&candidate.key) && is_bare) => None,
            None => Some("set `adopt: login` to take it over".into()),
        };
        if let Some(why) = why {
            return Err(Error::reject(
                "login",
                format!("{} exists, and is not this pipeline's; {why}", excerpt(login)),
            ));
        }
        candidate.stored = Some(stored);
        Ok(())
    }
}
