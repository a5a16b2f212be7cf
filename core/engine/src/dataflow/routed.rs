//! Mapped rows as events, grouped by person, with the sites that each is for.

use std::collections::HashMap;
use std::sync::Arc;

use rosterflow_core::stream::{Keyed, Operation, Presence, Standing};
use rosterflow_core::{Field, Fields};

use super::Mapped;
use crate::dataflow::mapping::field_value;
use crate::rules::event::{Event, EventKind};

/// One person's rows at one sink.
#[derive(Clone)]
pub(crate) struct Routed {
    pub key: String,
    rows: Vec<RoutedRow>,
    site_zones: Arc<[usize]>,
}

#[derive(Clone)]
struct RoutedRow {
    /// The event in each zone that needs it.
    events: Vec<(usize, Event)>,
    /// `None` for whichever sites hold the person.
    sites: Option<Vec<usize>>,
}

impl RoutedRow {
    /// Whether this row was kept from the sink, or from one of these sites.
    fn is_elsewhere_than(&self, sites: Option<&[usize]>) -> bool {
        let misses_one = |(own, sites): (&Vec<usize>, &[usize])| sites.iter().any(|site| !own.contains(site));
        self.events.iter().any(|(_, event)| event.kind == EventKind::Filtered)
            || self.sites.as_ref().zip(sites).is_some_and(misses_one)
    }
}

impl Routed {
    /// The sites that any row names.
    pub fn sites(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().flat_map(|row| row.sites.iter().flatten().copied())
    }

    /// Whether a row is for whichever sites hold the person, and could take their access away.
    pub fn seeks_holders(&self) -> bool {
        self.rows
            .iter()
            .any(|row| row.sites.is_none() && row.events.iter().any(|(_, event)| event.kind != EventKind::Filtered))
    }

    /// The rows as one site sees them: one that is routed elsewhere makes the person a leaver here.
    pub fn events_at(&self, site: usize) -> Vec<Event> {
        let localise = |row: &RoutedRow| {
            let in_zone = row.events.iter().find(|(zone, _)| *zone == self.site_zones[site]);
            let (_, event) = in_zone.or(row.events.first())?;
            let is_here = row.sites.as_ref().is_none_or(|sites| sites.contains(&site));
            Some(if is_here {
                event.clone()
            } else {
                Event::new(event.origin.clone(), EventKind::Filtered, event.rejected)
            })
        };
        collect_exactly(self.rows.iter().filter_map(localise), self.rows.len())
    }

    /// The key and the events, for a sink that is no fleet.
    pub fn into_events(self) -> (String, Vec<Event>) {
        let count = self.rows.len();
        (self.key, collect_exactly(self.rows.into_iter().flat_map(|row| row.events).map(|(_, event)| event), count))
    }
}

/// Gathers a round's rows by key, in the order in which the keys first appear.
pub(crate) struct Grouping {
    declared: &'static [Field],
    site_zones: Arc<[usize]>,
    people: Vec<Routed>,
    places: HashMap<String, usize>,
}

impl Grouping {
    pub fn new(declared: &'static [Field], site_zones: Arc<[usize]>) -> Self {
        Self { declared, site_zones, people: Vec::new(), places: HashMap::new() }
    }

    pub fn add(&mut self, mapped: Mapped) {
        let Some(first) = mapped.by_zone.first() else { return };
        let declared_as = |name: &str| self.declared.iter().find(|field| field.name == name);
        let columns = first.rows.records().schema_ref().fields().iter().enumerate();
        let fields: Vec<(usize, &Field)> =
            columns.filter_map(|(index, column)| Some((index, declared_as(column.name())?))).collect();
        let mut routes = mapped.routes.into_iter().flatten();
        for row in 0..first.rows.len() {
            let sites = routes.next().flatten();
            let Some(key) = first.keys.get(row).filter(|_| first.rows.standing(row) != Standing::Superseded) else {
                continue;
            };
            let is_needed = |zone: usize| {
                zone == 0 || sites.as_ref().is_none_or(|sites| sites.iter().any(|&site| self.site_zones[site] == zone))
            };
            let place = *self.places.entry(key.into_owned()).or_insert_with_key(|key| {
                self.people.push(Routed {
                    key: key.clone(),
                    rows: Vec::with_capacity(1),
                    site_zones: self.site_zones.clone(),
                });
                self.people.len() - 1
            });
            let rows = &mut self.people[place].rows;
            let arrives = rows.last().is_some_and(|previous| previous.is_elsewhere_than(sites.as_deref()));
            let zones = mapped.by_zone.iter().enumerate().filter(|(zone, _)| is_needed(*zone));
            let events = zones.map(|(zone, keyed)| (zone, event(keyed, row, &fields, arrives)));
            rows.push(RoutedRow { events: collect_exactly(events, 1), sites });
        }
    }

    pub fn into_people(self) -> Vec<Routed> {
        self.people
    }
}

/// `collect` would make room for four events, and most people have one.
fn collect_exactly<T>(items: impl Iterator<Item = T>, expected: usize) -> Vec<T> {
    let mut collected = Vec::with_capacity(expected);
    collected.extend(items);
    collected
}

/// `arrives` says that the person's previous row did not reach the target, so this one must bring its values.
fn event(keyed: &Keyed, row: usize, columns: &[(usize, &Field)], arrives: bool) -> Event {
    let rows = &keyed.rows;
    let kind = match (rows.operation(row), rows.standing(row)) {
        (Operation::Delete, _) => EventKind::Delete,
        (_, Standing::Filtered) => EventKind::Filtered,
        (_, standing) => {
            let given = columns.iter().filter(|(column, _)| match rows.presence(row, *column) {
                Presence::Given => true,
                // Otherwise it is left to the event that gave it, which may yet be rejected.
                Presence::Carried => arrives,
                Presence::Absent => false,
            });
            let fields: Fields = given
                .map(|(column, field)| (field.name.into(), field_value(field, rows.records().column(*column), row)))
                .collect();
            EventKind::Upsert { whole: fields.len() == columns.len(), fields, decided: standing == Standing::Kept }
        }
    };
    Event::new(rows.origin(row), kind, rows.fault(row).is_some())
}
