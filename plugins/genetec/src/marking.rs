//! Putting the ownership mark on a record that exists, and taking it off again.

use rosterflow_core::plugin::Change;
use rosterflow_core::{Error, Fields, Result};
use rosterflow_sink_kit::adoption::mark_to_restore;
use rosterflow_sink_kit::fields::text;

use crate::Genetec;
use crate::account::Account;
use crate::mark::{Place, mark};
use crate::query::Item;
use crate::target::SecurityCenter;

/// Where a mark must be written before `set` is, if anywhere: on an adopted record, or because a mapped field is about
/// to overwrite it.
pub fn place_for_mark(sink: &Genetec, account: &Account, adopts: bool, set: &Fields) -> Result<Option<Place>> {
    let is_overwritten = |place: &Place| *place != sink.place && set.contains_key(&*place.field());
    match &account.mark {
        None if !adopts => Ok(None),
        Some((_, place)) if !adopts && !is_overwritten(place) => Ok(None),
        Some((_, place)) if adopts && !account.can_rewrite(place) => place_over_external_id(sink, account).map(Some),
        Some((_, place)) if !is_overwritten(place) => Ok(Some(place.clone())),
        _ if account.in_marks_place.is_empty() => Ok(Some(sink.place.clone())),
        _ => Err(Error::reject(
            "",
            format!(
                "the record's `{}` is in use, so it cannot be marked; set `mark_field` to a custom field",
                sink.place.field()
            ),
        )),
    }
}

/// A place whose mark outranks one in the write-once external ID.
fn place_over_external_id(sink: &Genetec, account: &Account) -> Result<Place> {
    // A pipeline that still runs does not look in this one's custom field, and would go on disabling the user.
    let is_shared =
        account.owner().is_some_and(|(owner, _)| sink.options.adopt_from().iter().any(|name| name == owner));
    if matches!(sink.place, Place::CustomField(_)) && account.in_marks_place.is_empty() && !is_shared {
        return Ok(sink.place.clone());
    }
    if !sink.reads("description") && text(&account.fields, "description").is_none() {
        return Ok(Place::Description);
    }
    let remedy = if is_shared { "free it" } else { "free it, or set `mark_field` to a custom field" };
    let why = "the earlier mark is in the write-once external ID, and the description is mapped or in use";
    Err(Error::reject("", format!("{why}; {remedy}")))
}

impl SecurityCenter {
    pub(crate) async fn write_mark(&self, account: &Account, change: &Change, set: &Fields) -> Result<()> {
        let Some(place) = place_for_mark(&self.sink, account, change.adopts, set)? else { return Ok(()) };
        let moved = account.mark.as_ref().filter(|_| !change.adopts).map(|(text, _)| text.clone());
        self.put_mark(account, &place, &moved.unwrap_or_else(|| mark(&self.sink.pipeline, &change.identity))).await
    }

    /// Puts back the mark that an adopted record had, or none. A mark in a user's external ID stays.
    pub(crate) async fn restore_mark(&self, account: &Account, change: &Change) -> Result<()> {
        let Some((_, place)) = account.mark.as_ref().filter(|(_, place)| account.can_rewrite(place)) else {
            return Ok(());
        };
        let earlier = mark_to_restore(change);
        let still_has_it = *place != Place::ExternalId && text(&account.fields, "external_id") == Some(earlier);
        self.put_mark(account, place, if still_has_it { "" } else { earlier }).await
    }

    async fn put_mark(&self, account: &Account, place: &Place, text: &str) -> Result<()> {
        match place {
            Place::CustomField(name) => self.sdk.set_custom_field(&account.guid, name, text).await,
            _ => self.sdk.write(&account.guid, "", &[mark_item(place, text, account.is_group)]).await,
        }
    }
}

pub fn mark_item(place: &Place, text: &str, is_group: bool) -> Item {
    match place {
        Place::ExternalId if is_group => Item::assign("ExternalUniqueId", text),
        Place::ExternalId => Item::call("SetExternalUniqueId", &[text]),
        _ => Item::assign("Description", text),
    }
}
