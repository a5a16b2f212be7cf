//! How long to wait before trying again.

use std::time::Duration;

use crate::RetryPolicy;

/// Counts failures in a row.
pub(crate) struct Backoff {
    policy: RetryPolicy,
    failures: u32,
}

impl Backoff {
    pub fn new(policy: RetryPolicy) -> Self {
        Self { policy, failures: 0 }
    }

    /// Something got done, so the next failure is a first one.
    pub fn reset(&mut self) {
        self.failures = 0;
    }

    /// Counts a failure and gives the wait. `chance`, from 0 to 1, spreads out workers that failed together.
    pub fn fail(&mut self, chance: f64, asked: Option<Duration>) -> Duration {
        let ceiling = self.policy.first_wait.0.saturating_mul(1 << self.failures.min(20)).min(self.policy.max_wait.0);
        self.failures = self.failures.saturating_add(1);
        ceiling.mul_f64(0.5 + chance / 2.0).max(asked.unwrap_or_default())
    }

    pub fn is_exhausted(&self) -> bool {
        self.failures >= self.policy.attempts
    }

    pub fn failures(&self) -> u32 {
        self.failures
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_the_limit_and_the_attempts_run_out() {
        let mut backoff = Backoff::new(RetryPolicy::default());
        let waits: Vec<u128> = (0..8).map(|_| backoff.fail(1.0, None).as_millis()).collect();
        assert_eq!(waits, [250, 500, 1000, 2000, 4000, 8000, 15_000, 15_000]);
        assert!(backoff.is_exhausted());
        backoff.reset();
        assert_eq!(backoff.fail(0.0, None).as_millis(), 125);
        assert_eq!(backoff.fail(0.0, Some(Duration::from_secs(60))).as_secs(), 60);
        assert!(!backoff.is_exhausted());
    }
}
