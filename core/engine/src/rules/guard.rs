//! The guard, which refuses what looks like an accident.

use std::collections::BTreeMap;

use crate::GuardLimits;

/// People whose access changes in the ways that the guard watches.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(crate) struct Alarms {
    pub losing: u64,
    pub enabling: u64,
    /// Active people who stay switched on, and whose access changes in any way.
    pub changing: u64,
}

impl std::ops::AddAssign for Alarms {
    fn add_assign(&mut self, other: Self) {
        self.losing += other.losing;
        self.enabling += other.enabling;
        self.changing += other.changing;
    }
}

/// What the guard weighs at one target, or over a fleet.
#[derive(Clone, Debug, Default)]
pub(crate) struct Exposure {
    /// The people who were active before all of it.
    pub base: u64,
    pub planned: Alarms,
    /// What a stream has done within its window.
    pub earlier: Alarms,
    /// How many people each of the planned changes is for.
    pub changes: BTreeMap<String, u64>,
}

impl std::ops::AddAssign<&Self> for Exposure {
    fn add_assign(&mut self, other: &Self) {
        self.base += other.base;
        self.planned += other.planned;
        self.earlier += other.earlier;
        other.changes.iter().for_each(|(what, people)| *self.changes.entry(what.clone()).or_default() += people);
    }
}

impl Exposure {
    pub fn new(active: u64, planned: Alarms, earlier: Alarms) -> Self {
        // Those who lost access within the window were active when it opened, and those enabled since were not.
        let base = (active + earlier.losing).saturating_sub(earlier.enabling);
        Self { base, planned, earlier, changes: BTreeMap::new() }
    }

    /// Says how too many people would lose access or be enabled again, if they would.
    pub fn mass_loss(&self, limits: &GuardLimits) -> Option<String> {
        let excess = |now, before, what| self.excess(limits.max_percent, limits.min_people, (now, before), what);
        excess(self.planned.losing, self.earlier.losing, "lose access")
            .or_else(|| excess(self.planned.enabling, self.earlier.enabling, "be enabled again"))
    }

    /// Says how the access of too many people would change, if it would.
    pub fn mass_change(&self, limits: &GuardLimits, max_percent: f64) -> Option<String> {
        let people = (self.planned.changing, self.earlier.changing);
        let excess = self.excess(max_percent, limits.min_people, people, "have their access changed")?;
        let changes: Vec<String> = self.changes.iter().map(|(what, people)| format!("{what} for {people}")).collect();
        Some(format!("{excess} ({})", changes.join(", ")))
    }

    fn excess(&self, max_percent: f64, min_people: u64, (now, before): (u64, u64), what: &str) -> Option<String> {
        let (people, base) = (now + before, self.base);
        (now > 0 && people > min_people && people as f64 * 100.0 > max_percent * base as f64).then(|| {
            let recent =
                if before > 0 { format!(", counting {before} earlier in the guard's window") } else { String::new() };
            format!(
                "{people} people would {what}{recent}, which is more than {max_percent}% of the {base} who are active \
                 and more than {min_people} people"
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn losing(active: u64, now: u64, earlier: u64) -> Exposure {
        let alarms = |losing| Alarms { losing, ..Alarms::default() };
        Exposure::new(active, alarms(now), alarms(earlier))
    }

    fn stops(active: u64, now: u64, earlier: u64) -> bool {
        losing(active, now, earlier).mass_loss(&GuardLimits::default()).is_some()
    }

    #[test]
    fn both_limits_must_be_passed() {
        assert!(!stops(100, 10, 0));
        assert!(stops(100, 11, 0));
        assert!(!stops(5, 5, 0));
        assert!(stops(6, 6, 0));
    }

    #[test]
    fn a_window_adds_up_against_those_who_were_active_when_it_opened() {
        assert!(!stops(91, 1, 9));
        assert!(stops(90, 1, 10));
        assert!(!stops(50, 0, 50), "a round that takes nothing away passes");
    }

    #[test]
    fn enabling_again_has_the_same_limit() {
        let exposure = Exposure::new(50, Alarms { enabling: 6, ..Alarms::default() }, Alarms::default());
        assert!(exposure.mass_loss(&GuardLimits::default()).unwrap().contains("6 people would be enabled again"));
    }

    #[test]
    fn small_sites_add_up_to_a_fleet_that_passes_the_limit() {
        let mut fleet = Exposure::default();
        (0..12).for_each(|_| fleet += &losing(5, 5, 0));
        assert!(fleet.mass_loss(&GuardLimits::default()).unwrap().starts_with("60 people would lose access"));
    }

    #[test]
    fn a_mass_change_says_what_changes_for_how_many() {
        let changing = |changing| Exposure {
            changes: [("`cards` gain an entry".into(), changing)].into(),
            ..Exposure::new(100, Alarms { changing, ..Alarms::default() }, Alarms::default())
        };
        assert_eq!(changing(25).mass_change(&GuardLimits::default(), 25.0), None);
        assert!(
            changing(26)
                .mass_change(&GuardLimits::default(), 25.0)
                .unwrap()
                .ends_with("(`cards` gain an entry for 26)")
        );
    }
}
