//! An invented stream of HR events, and what the controllers must hold after it.

use std::collections::BTreeMap;

use rosterflow_sim_protege::{Record, Simulator};
use serde_json::{Value, json};

/// A protege sink with no endpoint, for the columns of [`employee`] and the simulator's default operator.
pub fn door_sink() -> Value {
    json!({
        "type": "protege",
        "username": "admin",
        "password": "admin",
        "fields": {
            "first_name": "first_name",
            "last_name": "last_name",
            "disabled": "not active",
            "cards": [{"facility": "7", "number": "card"}],
        },
    })
}

/// An active person at `site0`, with card 7:(10000 + key).
pub fn employee(key: u32) -> Value {
    json!({
        "id": key, "first_name": format!("First{key}"), "last_name": format!("Last{key}"),
        "active": true, "card": 10_000 + key, "site": "site0",
    })
}

/// The users that the pipeline `hq` owns, by key. No key may have two.
#[track_caller]
pub fn owned_users(controller: &Simulator) -> BTreeMap<u32, Record> {
    let mut owned = BTreeMap::new();
    for user in controller.users() {
        if let Some(key) = user.text("CUSTOMFIELD5").strip_prefix("hq:").and_then(|key| key.parse().ok()) {
            assert!(owned.insert(key, user).is_none(), "two users are marked as {key}");
        }
    }
    owned
}

/// Makes events from a fixed seed: whole rows, repeats, partial events, moves, tombstones and poison.
pub struct Roster {
    random: fastrand::Rng,
    people: u32,
    sites: u32,
    /// Those who have not left, with their events merged.
    current: BTreeMap<u32, Value>,
    pub events: i64,
    pub poisoned: usize,
}

impl Roster {
    pub fn new(people: u32, sites: u32) -> Self {
        Self { random: fastrand::Rng::with_seed(4), people, sites, current: BTreeMap::new(), events: 0, poisoned: 0 }
    }

    /// The next messages, as keys and values.
    pub fn take(&mut self, count: usize) -> Vec<(String, Option<String>)> {
        let message = |_| {
            let key = self.random.u32(1..=self.people);
            (key.to_string(), self.event(key))
        };
        (0..count).map(message).collect()
    }

    fn event(&mut self, key: u32) -> Option<String> {
        self.events += 1;
        let last_name = format!("Name{}", self.events);
        match (self.random.u32(..100), self.current.get_mut(&key)) {
            (0, _) => {
                self.poisoned += 1;
                Some(format!("{{\"id\":{key},\"active\":"))
            }
            (1..=8, _) => {
                self.current.remove(&key);
                None
            }
            (9..=20, Some(row)) => Some(row.to_string()),
            (21..=40, Some(row)) => {
                row["last_name"] = last_name.clone().into();
                Some(json!({"id": key, "last_name": last_name}).to_string())
            }
            _ => {
                let site = if self.random.u32(..10) == 0 { self.random.u32(..self.sites) } else { key % self.sites };
                let mut row = employee(key);
                (row["last_name"], row["site"]) = (last_name.into(), format!("site{site}").into());
                row["active"] = (self.random.u32(..10) > 0).into();
                let text = row.to_string();
                self.current.insert(key, row);
                Some(text)
            }
        }
    }

    /// How a site's controller differs from the last event of each person. Whoever has left may remain, disabled.
    pub fn differences(&self, site: u32, controller: &Simulator) -> Vec<String> {
        let mut owned = owned_users(controller);
        let mut differences = Vec::new();
        for (key, row) in self.current.iter().filter(|(_, row)| row["site"] == format!("site{site}")) {
            let held = owned.remove(key).map(|user| {
                json!([user.text("FIRSTNAME"), user.text("LASTNAME"), !user.flag("DISABLEUSER"), user.cards()])
            });
            let wanted = json!([row["first_name"], row["last_name"], row["active"], [format!("7:{}", row["card"])]]);
            if held.as_ref() != Some(&wanted) {
                differences.push(format!("site{site} has {} for {key}, not {wanted}", Value::from(held)));
            }
        }
        let let_in = owned.iter().filter(|(_, user)| !user.flag("DISABLEUSER"));
        differences.extend(let_in.map(|(key, _)| format!("site{site} lets {key} in, who has left it")));
        differences
    }
}
