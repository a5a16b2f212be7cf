//! The situations that a site meets. Each takes a night or a few, and gives `None` if the site has nobody for it.

use serde_json::Value;

use super::hr::{Flaw, Id, LONG_AGO, in_days};
use super::operator::{Grant, MARK, edit, records_of};
use super::oracle::{self, Fault};
use super::site::{LEVEL_NAMED_15, Setup, Site};

const MASTER: u32 = 15;
/// Enough people to trip the guard at a site of this size.
const MANY: usize = 6;

pub struct Situation {
    pub name: &'static str,
    pub suits: fn(&Setup) -> bool,
    pub play: fn(&mut Site) -> Option<()>,
}

macro_rules! situations {
    ($($play:ident $(if $suits:expr)?,)*) => {
        pub const SITUATIONS: &[Situation] =
            &[$(Situation { name: stringify!($play), suits: situations!(@suits $($suits)?), play: $play },)*];
    };
    (@suits) => { |_| true };
    (@suits $suits:expr) => { $suits };
}

situations! {
    suspension,
    suspension_over_an_absence,
    suspension_ended_by_an_operator,
    suspension_lifted,
    lost_card_with_a_blank_cell,
    stolen_card_replaced,
    level_granted_by_hand,
    record_deleted_by_hand,
    adoption_with_a_granted_level,
    leaver_typed_in_with_another_card,
    leaver_adopted_with_a_long_name if |setup| setup.adopt.contains(&"card"),
    leaver_adopted_with_a_masked_pin if |setup| setup.masks_pins && !setup.adopt.is_empty(),
    note_over_the_mark,
    rename_announced,
    rename_unannounced,
    mark_field_changed,
    new_key_announced,
    new_key_unannounced,
    new_key_of_a_leaver,
    contractor_joins,
    card_of_an_expired_holder,
    card_of_two_leavers,
    lost_card_in_a_rejected_row if |setup| setup.maps_lost_cards,
    last_day_in_a_rejected_row,
    rehire_with_an_old_last_day,
    master_for_everyone,
    everyone_ends_today,
    end_dates_vanish,
    status_in_capitals,
    urgent_leaver_behind_a_stop,
    bad_run_undone,
    ambiguous_level,
}

fn suspend(site: &mut Site) -> Option<Id> {
    let id = site.involve_regular()?;
    site.operator.set_suspended(&site.controller, id, &site.hr.people[id], true);
    Some(id)
}

fn flag_card(site: &mut Site) -> Option<Id> {
    let id = site.involve_regular()?;
    site.operator.flag_card_as_lost(&site.controller, id, &site.hr.people[id]);
    Some(id)
}

/// A night after which this person's doors must be right, unless the guard has stopped it.
#[track_caller]
fn settle(site: &mut Site, id: Id) {
    if site.night().code != Some(4) {
        site.assert_right(id);
    }
}

/// Half of the time no run comes between an operator's act and what follows it.
fn maybe_a_night(site: &mut Site) {
    if site.random.bool() {
        site.night();
    }
}

fn suspension(site: &mut Site) -> Option<()> {
    let id = suspend(site)?;
    settle(site, id);
    site.hr.transfer(id);
    settle(site, id);
    Some(())
}

fn suspension_over_an_absence(site: &mut Site) -> Option<()> {
    let id = suspend(site)?;
    // In a feed of changes the absence is a delete, which outright says off. It ends a suspension that was never seen.
    if !site.setup.is_snapshot || site.random.bool() {
        site.night();
    }
    site.person(id).flaw = Some(Flaw::Missing);
    site.night();
    settle(site, id);
    Some(())
}

fn suspension_ended_by_an_operator(site: &mut Site) -> Option<()> {
    let id = suspend(site)?;
    site.night();
    site.operator.set_suspended(&site.controller, id, &site.hr.people[id], false);
    settle(site, id);
    Some(())
}

fn suspension_lifted(site: &mut Site) -> Option<()> {
    let id = if site.random.bool() { suspend(site) } else { flag_card(site) }?;
    maybe_a_night(site);
    site.operator.lift(id);
    let key = site.person(id).key.clone();
    if site.run(&["--lift", &key]).code != Some(4) {
        site.assert_right(id);
    }
    Some(())
}

fn lost_card_with_a_blank_cell(site: &mut Site) -> Option<()> {
    let id = flag_card(site)?;
    maybe_a_night(site);
    site.person(id).flaw = Some(Flaw::Card(""));
    site.night();
    settle(site, id);
    Some(())
}

fn stolen_card_replaced(site: &mut Site) -> Option<()> {
    let id = site.involve_regular()?;
    let new = Grant { number: site.hr.issue_card(), is_kept: site.setup.keeps_cards };
    site.operator.replace_stolen_card(&site.controller, id, &site.hr.people[id], new);
    site.night();
    site.hr.transfer(id);
    if site.night().code != Some(4) {
        site.assert_none(id, |difference| difference.fault == Fault::LockedOut);
    }
    Some(())
}

fn level_granted_by_hand(site: &mut Site) -> Option<()> {
    let id = site.involve_regular()?;
    site.operator.grant_lab(&site.controller, id, &site.hr.people[id], site.setup.keeps_levels);
    maybe_a_night(site);
    site.hr.transfer(id);
    settle(site, id);
    Some(())
}

/// A slip or a tidying-up, and no way to keep anyone out.
fn record_deleted_by_hand(site: &mut Site) -> Option<()> {
    let id = site.involve_regular()?;
    if site.random.bool() {
        site.terminate(id);
        site.night();
    }
    for user in records_of(&site.controller, &site.hr.people[id]) {
        site.controller.remove(user.id());
    }
    site.operator.let_grants_lapse(id);
    site.night();
    Some(())
}

fn type_in(site: &mut Site, has_hrs_card: bool) -> Id {
    let id = site.involve_joiner();
    let card = if has_hrs_card { site.person(id).card } else { site.hr.issue_card() };
    site.operator.type_in(&site.controller, id, &site.hr.people[id], card);
    id
}

fn adoption_with_a_granted_level(site: &mut Site) -> Option<()> {
    let id = type_in(site, true);
    site.operator.grant_lab(&site.controller, id, &site.hr.people[id], site.setup.keeps_levels);
    if site.setup.adopt.is_empty() {
        site.night();
        site.adopt(&["card"]);
    }
    settle(site, id);
    Some(())
}

fn leaver_typed_in_with_another_card(site: &mut Site) -> Option<()> {
    let id = type_in(site, false);
    site.terminate(id);
    if site.setup.adopt.contains(&"name") {
        settle(site, id);
    } else {
        site.night();
    }
    Some(())
}

fn leaver_adopted_with_a_long_name(site: &mut Site) -> Option<()> {
    let id = type_in(site, true);
    site.terminate(id);
    site.person(id).flaw = Some(Flaw::LongName);
    settle(site, id);
    Some(())
}

fn leaver_adopted_with_a_masked_pin(site: &mut Site) -> Option<()> {
    let id = type_in(site, true);
    edit(&site.controller, &site.hr.people[id], |user| user.set("PINNUMBER", format!("24{id}0").as_str()));
    site.terminate(id);
    settle(site, id);
    Some(())
}

fn note_over_the_mark(site: &mut Site) -> Option<()> {
    let id = site.involve_regular()?;
    edit(&site.controller, &site.hr.people[id], |user| user.set(MARK, "parks in bay 4"));
    maybe_a_night(site);
    site.terminate(id);
    site.person(id).is_listed = site.random.bool();
    site.night();
    site.night();
    Some(())
}

/// Changes the pipeline's name on a night when someone leaves.
fn rename(site: &mut Site, is_announced: bool) -> Option<()> {
    let id = site.involve_regular()?;
    site.terminate(id);
    site.former_names.push(site.name.clone());
    site.name.push('x');
    site.configure("name", site.name.clone());
    if !is_announced {
        site.night();
    }
    site.configure("previous_names", site.former_names.clone());
    settle(site, id);
    Some(())
}

fn rename_announced(site: &mut Site) -> Option<()> {
    rename(site, true)
}

fn rename_unannounced(site: &mut Site) -> Option<()> {
    rename(site, false)
}

fn mark_field_changed(site: &mut Site) -> Option<()> {
    let id = site.involve_regular()?;
    site.terminate(id);
    site.configure("sinks.doors.mark_field", "custom_field_4");
    site.night();
    site.configure("sinks.doors.mark_field", Value::Null);
    settle(site, id);
    Some(())
}

fn change_key(site: &mut Site) -> Option<Id> {
    let id = site.involve_regular().filter(|id| site.hr.people[*id].former_key.is_none())?;
    site.hr.change_key(id);
    Some(id)
}

/// The move shows that the feed has the record in hand under its new key.
fn announce_key(site: &mut Site, id: Id) {
    site.configure("previous_key", "former_id");
    site.hr.transfer(id);
    settle(site, id);
    site.configure("previous_key", Value::Null);
}

fn new_key_announced(site: &mut Site) -> Option<()> {
    let id = change_key(site)?;
    announce_key(site, id);
    Some(())
}

fn new_key_unannounced(site: &mut Site) -> Option<()> {
    let id = change_key(site)?;
    settle(site, id);
    announce_key(site, id);
    Some(())
}

fn new_key_of_a_leaver(site: &mut Site) -> Option<()> {
    let id = change_key(site)?;
    site.terminate(id);
    settle(site, id);
    Some(())
}

fn contractor_joins(site: &mut Site) -> Option<()> {
    let id = site.involve_joiner();
    let mut contractor = site.person(id).clone();
    contractor.key = format!("T{id}");
    site.load_contractor(&contractor);
    contractor.is_employed = false;
    site.load_contractor(&contractor);
    maybe_a_night(site);
    site.configure("sinks.doors.adopt_from", ["contractors"].as_slice());
    settle(site, id);
    Some(())
}

fn card_of_an_expired_holder(site: &mut Site) -> Option<()> {
    let holder = site.involve_regular()?;
    site.person(holder).last_day = Some(in_days(-2));
    site.operator.let_grants_lapse(holder);
    maybe_a_night(site);
    let id = site.involve_joiner();
    site.person(id).card = site.person(holder).card;
    settle(site, id);
    Some(())
}

fn card_of_two_leavers(site: &mut Site) -> Option<()> {
    let ids = [site.involve_joiner(), site.involve_joiner()];
    site.person(ids[1]).card = site.person(ids[0]).card;
    ids.into_iter().for_each(|id| site.terminate(id));
    let rejected = oracle::keys(&site.night().json()["rejects"]);
    assert!(ids.iter().all(|id| !rejected.contains(&site.hr.people[*id].key)), "a card that nobody holds is refused");
    Some(())
}

fn lost_card_in_a_rejected_row(site: &mut Site) -> Option<()> {
    let id = site.involve_regular()?;
    let person = site.person(id);
    (person.card_is_lost, person.flaw) = (true, Some(Flaw::LongName));
    settle(site, id);
    Some(())
}

fn last_day_in_a_rejected_row(site: &mut Site) -> Option<()> {
    let id = site.involve_regular()?;
    let person = site.person(id);
    (person.last_day, person.flaw) = (Some(in_days(1)), Some(Flaw::Card("returned")));
    settle(site, id);
    Some(())
}

fn rehire_with_an_old_last_day(site: &mut Site) -> Option<()> {
    let id = site.involve_regular()?;
    site.terminate(id);
    site.night();
    site.hr.rehire(id);
    site.person(id).flaw = Some(Flaw::LastDay(Some(LONG_AGO)));
    site.night();
    Some(())
}

/// Misreports all of these people, if they are many.
fn spoil(site: &mut Site, ids: &[Id], flaw: Flaw) -> Option<()> {
    (ids.len() >= MANY).then(|| ids.iter().for_each(|id| site.person(*id).flaw = Some(flaw)))
}

fn mass_change(site: &mut Site, ids: &[Id], flaw: Flaw) -> Option<()> {
    spoil(site, ids, flaw)?;
    site.subjects.extend(ids);
    site.night().assert_code(4);
    site.night();
    Some(())
}

fn master_for_everyone(site: &mut Site) -> Option<()> {
    mass_change(site, &site.regulars(), Flaw::Level("Master"))
}

fn everyone_ends_today(site: &mut Site) -> Option<()> {
    mass_change(site, &site.regulars(), Flaw::LastDay(Some(in_days(0))))
}

fn end_dates_vanish(site: &mut Site) -> Option<()> {
    let mut ids = site.regulars();
    ids.retain(|id| site.hr.people[*id].last_day.is_some());
    mass_change(site, &ids, Flaw::LastDay(None))
}

fn status_in_capitals(site: &mut Site) -> Option<()> {
    mass_change(site, &site.regulars(), Flaw::StatusInCapitals)
}

fn urgent_leaver_behind_a_stop(site: &mut Site) -> Option<()> {
    let id = site.involve_regular()?;
    let mut others = site.regulars();
    others.retain(|other| *other != id);
    spoil(site, &others, Flaw::StatusInCapitals)?;
    site.terminate(id);
    site.run(&[]).assert_code(4);
    let key = site.person(id).key.clone();
    site.run(&["--only", &key]);
    site.assert_right(id);
    site.hr.mend_export();
    site.night();
    Some(())
}

fn bad_run_undone(site: &mut Site) -> Option<()> {
    let id = site.involve_regular()?;
    let mut ids = site.regulars();
    ids.retain(|other| *other != id);
    ids.truncate(7);
    ids.push(id);
    let flaw = if site.setup.leavers != "keep" && site.random.bool() { Flaw::Missing } else { Flaw::StatusInCapitals };
    spoil(site, &ids, flaw)?;
    let bad_run = site.run(&["--allow-mass-change", "--all"]).json()["run"].as_str().unwrap().to_owned();
    // This one is off already, so their real termination needs no write.
    site.terminate(id);
    site.person(id).flaw = None;
    site.run(&[]);
    site.hr.mend_export();
    site.wronged.clear();
    site.command("undo", &[&bad_run, "--yes"]);
    // With a misspelt status, both runs gave the sink the same rows, so the undo can only name those whom it enables.
    if matches!(flaw, Flaw::Missing) {
        site.assert_right(id);
    }
    Some(())
}

fn ambiguous_level(site: &mut Site) -> Option<()> {
    let id = site.involve_regular()?;
    let person = site.person(id);
    (person.level, person.flaw) = (LEVEL_NAMED_15, Some(Flaw::Level("15")));
    site.night();
    site.assert_none(id, |difference| difference.door.1 == MASTER);
    site.person(id).flaw = Some(Flaw::Level("name:15"));
    settle(site, id);
    Some(())
}
