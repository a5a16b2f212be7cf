//! A site with its pipeline, where every command is followed by a look at the doors.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use fastrand::Rng;
use rosterflow_sim_protege::{PinReadBack, Simulator};
use rosterflow_test_support::{Fixture, Outcome, Scratch};
use serde_json::{Value, json};

use super::super::fixture::{PASSWORD, sink, start_controller};
use super::hr::{HEADER, Hr, Id, Person, in_days};
use super::operator::{MARK, Operator, records_of};
use super::oracle::{self, Difference, Fault};

/// The level whose name is the ID of Master.
pub const LEVEL_NAMED_15: u32 = 21;

/// A binary from before `audit` is spared what it does not know, so that it is judged by its doors alone.
static HAS_SAFEGUARDS: LazyLock<bool> = LazyLock::new(|| Scratch::new().run(&["audit", "--help"]).code == Some(0));
const SAFEGUARD_KEYS: [&str; 5] =
    ["version", "previous_names", "previous_key", "sinks.doors.keep_added", "sinks.doors.adopt_from"];

/// How one seed's pipeline is set up.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub is_snapshot: bool,
    pub leavers: &'static str,
    pub adopt: &'static [&'static str],
    pub keeps_cards: bool,
    pub keeps_levels: bool,
    pub maps_lost_cards: bool,
    pub masks_pins: bool,
}

impl Setup {
    pub fn draw(random: &mut Rng) -> Self {
        Self {
            is_snapshot: random.u8(..3) > 0,
            leavers: ["disable", "disable", "delete", "keep"][random.usize(..4)],
            adopt: [&[][..], &["card"], &["name"], &["card", "name"]][random.usize(..4)],
            keeps_cards: random.bool(),
            keeps_levels: random.bool(),
            maps_lost_cards: random.bool(),
            masks_pins: random.bool(),
        }
    }
}

pub struct Site {
    pub random: Rng,
    pub setup: Setup,
    pub controller: Simulator,
    pipeline: Fixture,
    pub hr: Hr,
    pub operator: Operator,
    pub name: String,
    pub former_names: Vec<String>,
    pub commands: u32,
    /// Those whom the current situation is about. Ordinary changes pass them by.
    pub subjects: BTreeSet<Id>,
    /// How many situations have been about each person.
    involvements: BTreeMap<Id, u32>,
    /// Those whom a forced run listed as losing access. No later run can know that the export wronged them.
    pub wronged: Vec<String>,
    /// Every export and outcome so far, shown if a check fails.
    pub diary: Vec<String>,
}

impl Site {
    pub fn new(random: Rng, setup: Setup) -> Self {
        let controller = start_controller(|options| {
            options.access_levels.push(format!("{LEVEL_NAMED_15}=15").parse().unwrap());
            options.pins = if setup.masks_pins { PinReadBack::Masked } else { PinReadBack::Clear };
        });
        let mut pipeline = Fixture::with_pipeline(json!({
            "name": "hq",
            "key": "employee_id",
            "source": {"type": "csv", "path": "staff.csv"},
            "sinks": {"doors": sink(&controller)},
        }));
        // Parsing the system's certificates would be half the cost of a run.
        pipeline.scratch.set_env("SSL_CERT_FILE", "/dev/null");
        pipeline.scratch.write("password", PASSWORD);
        let mut site = Self {
            random,
            setup,
            controller,
            pipeline,
            hr: Hr::default(),
            operator: Operator::default(),
            name: "hq".into(),
            former_names: Vec::new(),
            commands: 0,
            subjects: BTreeSet::new(),
            involvements: BTreeMap::new(),
            wronged: Vec::new(),
            diary: vec![format!("{setup:?}")],
        };
        site.configure("version", 2);
        site.configure("timezone", "UTC");
        site.configure("leavers", setup.leavers);
        site.configure("sinks.doors.fields.super_rights", "level = 'Master'");
        site.adopt(setup.adopt);
        let kept = [setup.keeps_cards.then_some("cards"), setup.keeps_levels.then_some("access_levels")];
        site.configure("sinks.doors.keep_added", Vec::from_iter(kept.into_iter().flatten()));
        if setup.maps_lost_cards {
            let card = json!({"facility": "7", "number": "card", "disabled": "card_lost = 'yes'"});
            site.configure("sinks.doors.fields.cards", json!([card]));
        }
        if !setup.is_snapshot {
            site.configure("feed", "changes");
            site.configure("source.delete_when", "status = 'Deleted'");
        }
        site.diary.truncate(1);
        site
    }

    pub fn configure(&mut self, path: &str, value: impl Into<Value>) {
        if *HAS_SAFEGUARDS || !SAFEGUARD_KEYS.contains(&path) {
            let value = value.into();
            self.diary.push(format!("{path}: {value}"));
            self.pipeline.set(path, value);
        }
    }

    pub fn adopt(&mut self, rules: &'static [&'static str]) {
        self.setup.adopt = rules;
        let is_list = *HAS_SAFEGUARDS && rules.len() > 1;
        self.configure("sinks.doors.adopt", if is_list { json!(rules) } else { json!(rules.first()) });
    }

    pub fn person(&mut self, id: Id) -> &mut Person {
        &mut self.hr.people[id]
    }

    /// Those who get in with HR's card, through one record that is marked as theirs.
    pub fn regulars(&self) -> Vec<Id> {
        let is_regular = |person: &Person| match &records_of(&self.controller, person)[..] {
            [user] => {
                person.works_on(in_days(0))
                    && user.text(MARK) == format!("{}:{}", self.name, person.key)
                    && oracle::opens(user, in_days(0)).contains(&(oracle::badge(person.card), person.level))
            }
            _ => false,
        };
        (0..self.hr.people.len()).filter(|id| is_regular(&self.hr.people[*id])).collect()
    }

    pub fn involve(&mut self, id: Id) -> Id {
        self.diary.push(format!("about {} (person {id})", self.hr.people[id].key));
        self.subjects.insert(id);
        *self.involvements.entry(id).or_default() += 1;
        id
    }

    /// Picks a regular, and often one with a history, since faults hide where situations meet.
    pub fn involve_regular(&mut self) -> Option<Id> {
        let mut ids = self.regulars();
        ids.retain(|id| !self.subjects.contains(id));
        if self.random.bool() && ids.iter().any(|id| self.involvements.contains_key(id)) {
            ids.retain(|id| self.involvements.contains_key(id));
        }
        let id = self.random.choice(ids)?;
        Some(self.involve(id))
    }

    pub fn involve_joiner(&mut self) -> Id {
        let id = self.hr.hire();
        self.involve(id)
    }

    /// A joiner, a mover, a leaver, a rehire or a new card.
    pub fn change_someone(&mut self) {
        let ids = (0..self.hr.people.len()).filter(|id| !self.subjects.contains(id));
        let (current, former): (Vec<Id>, Vec<Id>) = ids.partition(|id| self.hr.people[*id].works_on(in_days(0)));
        match (self.random.u8(..6), self.random.choice(current), self.random.choice(former)) {
            (0, Some(id), _) => self.hr.transfer(id),
            (1, Some(id), _) => self.hr.replace_card(id),
            (2, Some(id), _) => self.terminate(id),
            (3, Some(id), _) => {
                self.terminate(id);
                self.person(id).is_listed = false;
            }
            (4, _, Some(id)) => self.hr.rehire(id),
            _ => drop(self.hr.hire()),
        }
    }

    pub fn terminate(&mut self, id: Id) {
        self.person(id).is_employed = false;
        self.operator.let_grants_lapse(id);
    }

    /// An ordinary change, the nightly run, and then HR mends its export.
    pub fn night(&mut self) -> Outcome {
        self.change_someone();
        let outcome = self.run(&[]);
        self.hr.mend_export();
        outcome
    }

    pub fn run(&mut self, flags: &[&str]) -> Outcome {
        let is_new = matches!(flags.first(), Some(&"--only" | &"--lift" | &"--strict"));
        let flags = if is_new && !*HAS_SAFEGUARDS { &[] } else { flags };
        let outcome = self.command("run", flags);
        if outcome.code != Some(4) && !flags.contains(&"--only") {
            self.hr.acknowledge(&oracle::keys(&outcome.json()["rejects"]));
        }
        outcome
    }

    /// Runs a command that writes. Whatever differs from the truth afterwards must have been named.
    pub fn command(&mut self, name: &str, flags: &[&str]) -> Outcome {
        let export = if self.setup.is_snapshot { self.hr.snapshot() } else { self.hr.changes() };
        self.pipeline.scratch.write("staff.csv", &export);
        self.diary.push(export);
        let before = self.differences();
        let outcome = self.execute(name, flags);
        assert!(matches!(outcome.code, Some(0 | 3 | 4)), "{outcome}");

        let (report, mut silent) = (outcome.json(), self.differences());
        if flags.contains(&"--allow-mass-change") {
            let changes = report["sinks"]["doors"]["changes"].as_array().into_iter().flatten();
            self.wronged = oracle::keys(&changes.filter(|change| !change["loses_access"].is_null()).cloned().collect());
        }
        // A stop says that work is left undone. It does not excuse harm that the run did.
        if outcome.code == Some(4) || flags.contains(&"--only") {
            silent.retain(|difference| !before.contains(difference));
        }
        let is_wronged = |id: Id| self.wronged.contains(&self.hr.people[id].key);
        silent
            .retain(|difference| !(difference.fault == Fault::LockedOut && difference.person.is_some_and(is_wronged)));
        silent.retain(|difference| !difference.is_named_by_run(&report, &self.hr));
        if !silent.is_empty() && *HAS_SAFEGUARDS {
            let audit = self.execute("audit", &[]).json();
            silent.retain(|difference| !difference.is_named_by_audit(&audit, &self.hr));
        }
        assert!(silent.is_empty(), "nobody was told: {}", self.describe(&silent));
        outcome
    }

    pub fn execute(&mut self, name: &str, flags: &[&str]) -> Outcome {
        self.commands += 1;
        let outcome = self.pipeline.command(name, &[flags, &["--json"]].concat());
        let report = serde_json::from_str(&outcome.stdout).unwrap_or(Value::Null);
        self.diary.push(format!("$ {name} {}: exit {:?}\n{report}\n{}", flags.join(" "), outcome.code, outcome.stderr));
        outcome
    }

    /// Loads one person through the pipeline `contractors`, which shares the controller.
    pub fn load_contractor(&mut self, person: &Person) {
        let pipeline = json!({
            "name": "contractors",
            "key": "employee_id",
            "source": {"type": "csv", "path": "contractors.csv"},
            "sinks": {"doors": sink(&self.controller)},
        });
        self.pipeline.scratch.write("contractors.yaml", pipeline.to_string());
        // Earlier contractors drop out of the file, and are off already.
        self.pipeline.scratch.write("contractors.csv", format!("{HEADER}\n{}", person.row()));
        self.commands += 1;
        self.pipeline.scratch.run(&["run", "contractors.yaml"]).assert_success();
    }

    pub fn differences(&self) -> BTreeSet<Difference> {
        oracle::differences(&self.controller.users(), &self.hr, &self.operator)
    }

    /// Naming this person is not enough: their doors must be right, unless an earlier situation may be in the way.
    #[track_caller]
    pub fn assert_right(&self, id: Id) {
        self.assert_none(id, |_| true);
    }

    /// As [`Self::assert_right`], for some differences only.
    #[track_caller]
    pub fn assert_none(&self, id: Id, matters: impl Fn(&Difference) -> bool) {
        let mut wrong = self.differences();
        wrong.retain(|difference| difference.person == Some(id) && matters(difference));
        assert!(wrong.is_empty() || self.involvements[&id] > 1, "not put right: {}", self.describe(&wrong));
    }

    fn describe(&self, differences: &BTreeSet<Difference>) -> String {
        let describe = |Difference { fault, door: (card, level), in_days, person, .. }: &Difference| {
            let who = person.map_or("a visitor", |id| &self.hr.people[id].key);
            let verb = if *fault == Fault::GetsIn { "opens" } else { "does not open" };
            format!("card {card} of {who} {verb} level {level} on day +{in_days}")
        };
        differences.iter().map(describe).collect::<Vec<_>>().join("; ")
    }
}
