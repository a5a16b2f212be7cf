//! Keeps a stream that its supervisor restarts from trying a refused password until the operator is locked out.

use std::time::Duration;

use rosterflow_core::{Error, Result};

use super::{Reconciler, RoundFailure};
use crate::rules::diff::hash;
use crate::run::{ago, now};
use crate::store::refusals;

const PAUSE: Duration = Duration::from_secs(15 * 60);

impl Reconciler {
    /// Fails if the target has refused these credentials a short while ago.
    pub(super) async fn check_login(&mut self) -> Result<()> {
        let is_due = self.run.policy.follows_events && !self.has_checked_login;
        let Some(credentials) = self.target.credentials().filter(|_| is_due) else { return Ok(()) };
        let address = self.address.clone();
        let refusal = self.run.store.call(move |session| {
            let digest = hash(&[&session.salt.0, credentials.expose()]);
            Ok(refusals::last(session, &address)?.filter(|(refused, _)| *refused == digest).map(|(_, at)| at))
        });
        let wait =
            refusal.await?.map(|at| at - ago(PAUSE)).filter(|wait| (1..=PAUSE.as_millis() as i64).contains(wait));
        if let Some(wait) = wait {
            return Err(Error::stop(format!(
                "{} refused this login a short while ago, and each try counts towards a lock-out, so it was not tried \
                 again; correct `username` or `password`, or start again in {} minutes",
                self.address,
                wait / 60_000 + 1
            )));
        }
        self.has_checked_login = true;
        Ok(())
    }

    pub(super) async fn remember_refused_login(&mut self) {
        let is_refused = matches!(&self.failure, Some(RoundFailure::Error(error)) if error.is_refused_login());
        let Some(credentials) = self.target.credentials().filter(|_| is_refused && self.run.policy.follows_events)
        else {
            return;
        };
        let address = self.address.clone();
        let saved = self.run.store.write(move |session| {
            refusals::save(session, &address, &hash(&[&session.salt.0, credentials.expose()]), now())
        });
        if let Err(error) = saved.await {
            tracing::warn!("the refused login is not remembered, so a restart will try it again: {error}");
        }
    }
}
