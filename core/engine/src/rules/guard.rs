//! The guard, which refuses what looks like an accident.

use crate::GuardLimits;

/// People whose access changes in the two ways that the guard watches.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(crate) struct Alarms {
    pub losing: u64,
    pub enabling: u64,
}

/// Says why a plan must not be applied, if it must not. `earlier` is what a stream has done within its window.
pub(crate) fn verdict(limits: &GuardLimits, active: u64, planned: Alarms, earlier: Alarms) -> Option<String> {
    // Those who lost access within the window were active when it opened, and those enabled since were not.
    let base = (active + earlier.losing).saturating_sub(earlier.enabling);
    let too_many = |people: u64| people > limits.min_people && people as f64 * 100.0 > limits.max_percent * base as f64;
    let explain = |now: u64, before: u64, what: &str| {
        let people = now + before;
        (now > 0 && too_many(people)).then(|| {
            let recent = if before > 0 { format!(", counting {before} earlier in the guard's window") } else { String::new() };
            format!(
                "the guard stopped this: {people} people would {what}{recent}, which is more than {}% of the {base} who \
                 are active and more than {} people",
                limits.max_percent, limits.min_people
            )
        })
    };
    explain(planned.losing, earlier.losing, "lose access")
        .or_else(|| explain(planned.enabling, earlier.enabling, "be enabled again"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stops(active: u64, losing: u64, earlier: u64) -> bool {
        let alarms = |losing| Alarms { losing, enabling: 0 };
        verdict(&GuardLimits::default(), active, alarms(losing), alarms(earlier)).is_some()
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
        let reason = verdict(&GuardLimits::default(), 50, Alarms { losing: 0, enabling: 6 }, Alarms::default());
        assert!(reason.unwrap().contains("6 people would be enabled again"));
    }
}
