//! One sink's share of the flow: its `where`, its route and its fields.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use arrow::array::{Array, AsArray};
use arrow::datatypes::SchemaRef;
use rosterflow_core::config::Problems;
use rosterflow_core::convert::to_text;
use rosterflow_core::plugin::{Expression, Scope, Sink};
use rosterflow_core::stream::{Batch, Fault, Keyed, Operation, Presence, Standing};
use rosterflow_core::text::excerpt;
use rosterflow_core::{Field, Fields, Result};

use super::{Grouping, Stager};
use crate::dataflow::mapping::{Mapping, field_value};
use crate::run::Run;
use crate::{RowOutcome, Settings, SinkSpec};

pub(crate) struct Branch {
    pub sink: String,
    pub declared: &'static [Field],
    /// The index into `zones` of each site.
    pub site_zones: Arc<[usize]>,
    /// Dates and `now()` depend on the zone, so the sites of each zone share one mapping.
    zones: Vec<Zone>,
    route: Option<Route>,
}

struct Zone {
    filter: Option<Arc<dyn Expression>>,
    mapping: Mapping,
    sink: Arc<dyn Sink>,
}

struct Route {
    expression: Arc<dyn Expression>,
    sites: HashMap<String, usize>,
}

/// A batch as one sink's fields.
pub(crate) struct Mapped {
    pub by_zone: Vec<Keyed>,
    /// For a fleet, each row's sites; `None` where they cannot be told.
    pub routes: Option<Vec<Option<Vec<usize>>>>,
}

impl Mapped {
    /// The key and the fields of each row that a filter leaves out or that is a delete, as far as it has values.
    pub fn left_out(&self, declared: &'static [Field]) -> impl Iterator<Item = (String, Fields)> {
        self.by_zone.iter().take(1).flat_map(move |keyed @ Keyed { keys, rows }| {
            let is_out =
                |row: &usize| matches!(RowOutcome::of(keyed, *row), RowOutcome::Filtered | RowOutcome::Deleted);
            (0..rows.len()).filter(is_out).filter_map(move |row| {
                let value = |field: &'static Field| {
                    Some((field.name.into(), field_value(field, rows.records().column_by_name(field.name)?, row)))
                };
                Some((keys.get(row)?.into_owned(), declared.iter().filter_map(value).collect()))
            })
        })
    }
}

impl Branch {
    pub fn bind(spec: &SinkSpec, scope: &Scope) -> Result<Self> {
        let mut problems = Problems::default();
        let (mut distinct, mut zones, mut site_zones) = (Vec::new(), Vec::new(), Vec::new());
        for site in &spec.sites {
            let known = distinct.iter().position(|zone| *zone == &site.zone);
            site_zones.push(known.unwrap_or(distinct.len()));
            if known.is_none() {
                distinct.push(&site.zone);
                let scope = scope.with_zone(site.zone.clone());
                let filter = spec.filter.as_ref().and_then(|sql| problems.keep(scope.compile(sql)));
                let mapping = problems.keep(Mapping::bind(spec.declared, spec.fields.as_ref(), &scope));
                zones.extend(mapping.map(|mapping| Zone { filter, mapping, sink: site.sink.clone() }));
            }
        }
        if spec.sites.is_empty() {
            problems.add(spec.name.position, "this sink has no sites");
        }
        let names = spec.sites.iter().map(|site| site.name.as_deref().unwrap_or_default().trim().to_lowercase());
        let route = spec.route.as_ref().and_then(|sql| problems.keep(scope.compile(sql)));
        let route = route.map(|expression| Route { expression, sites: names.zip(0..).collect() });
        problems.finish()?;
        Ok(Self { sink: spec.name.value.clone(), declared: spec.declared, site_zones: site_zones.into(), zones, route })
    }

    /// The mapped columns.
    pub fn schema(&self) -> SchemaRef {
        self.zones[0].mapping.schema()
    }

    /// An empty grouping for this sink's rows.
    pub fn grouping(&self) -> Grouping {
        Grouping::new(self.declared, self.site_zones.clone())
    }

    /// An empty stage for a load's rows for this sink.
    pub fn stager(&self, settings: &Settings) -> Stager {
        let (sink, folder) = (self.first_sink().clone(), settings.work_folder.clone());
        Stager::new(sink, self.declared, self.site_zones.clone(), settings.memory_limit, folder)
    }

    /// The sink of the first site.
    pub fn first_sink(&self) -> &Arc<dyn Sink> {
        &self.zones[0].sink
    }

    /// Maps a batch, and records the rows that this sink rejects.
    pub fn apply(&self, input: &Keyed, run: &Run) -> Result<Mapped> {
        let mut mapped = Mapped { by_zone: Vec::new(), routes: None };
        let mut reported: BTreeSet<usize> = input.rows.faults().map(|(row, _)| row).collect();
        for zone in &self.zones {
            let mut rows = input.rows.clone();
            if let Some(filter) = &zone.filter {
                apply_filter(&mut rows, &**filter)?;
            }
            if let Some(route) = &self.route {
                mapped.routes = Some(route.apply(&mut rows)?);
            }
            let keyed = zone.sink.check(Keyed { keys: input.keys.clone(), rows: zone.mapping.apply(rows)? })?;
            for (row, fault) in keyed.rows.faults() {
                if let Some(key) = keyed.keys.get(row).filter(|_| reported.insert(row)) {
                    run.reject(keyed.rows.origin(row), Some(&key), Some(&self.sink), fault.clone());
                }
            }
            mapped.by_zone.push(keyed);
        }
        Ok(mapped)
    }
}

fn apply_filter(rows: &mut Batch, filter: &dyn Expression) -> Result<()> {
    let column = rows.evaluate_condition(filter, "where")?;
    for (row, matches) in column.values.as_boolean().iter().enumerate() {
        match (column.presence(row), matches) {
            (Presence::Absent, _) => rows.set_standing(row, Standing::Undecided),
            (_, Some(true)) => {}
            (_, Some(false)) => rows.set_standing(row, Standing::Filtered),
            (_, None) => rows
                .reject(row, Fault::new("where", "`where` is null for this row; fill in the cell, or use coalesce()")),
        }
    }
    Ok(())
}

/// Turns the rows for which `delete_when` is true into deletes.
pub(super) fn mark_deletes(rows: &mut Batch, delete_when: &dyn Expression) -> Result<()> {
    let column = rows.evaluate_condition(delete_when, "delete_when")?;
    for (row, deletes) in column.values.as_boolean().iter().enumerate() {
        if deletes == Some(true) && column.presence(row) != Presence::Absent {
            rows.set_operation(row, Operation::Delete);
        }
    }
    Ok(())
}

impl Route {
    fn apply(&self, rows: &mut Batch) -> Result<Vec<Option<Vec<usize>>>> {
        let column = rows.evaluate(&*self.expression, "route")?;
        let lists = column.values.as_list_opt::<i32>();
        let names = to_text(lists.map_or(&column.values, |lists| lists.values())).values;
        let names = names.as_string::<i32>();
        let sites_of = |row: usize| {
            let items =
                lists.map_or(row..row + 1, |lists| lists.offsets()[row] as usize..lists.offsets()[row + 1] as usize);
            if column.values.is_null(row) || (lists.is_none() && names.is_null(row)) {
                return Err("`route` is null for this row; give a site, or an empty list for none".to_owned());
            }
            let find = |name: &str| {
                let site = self.sites.get(&name.trim().to_lowercase());
                site.copied().ok_or_else(|| format!("there is no site {} under `sites`", excerpt(name)))
            };
            let sites: Result<BTreeSet<usize>, _> =
                items.filter(|&item| names.is_valid(item)).map(|item| find(names.value(item))).collect();
            sites.map(Vec::from_iter)
        };
        let route = |row| {
            if column.presence(row) == Presence::Absent || !rows.is_live(row) {
                rows.set_standing(row, Standing::Undecided);
                return None;
            }
            sites_of(row).map_err(|reason| rows.reject(row, Fault::new("route", reason))).ok()
        };
        Ok((0..column.values.len()).map(route).collect())
    }
}
