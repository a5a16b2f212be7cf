//! Spacing requests out for a server that limits their rate.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// Lets requests through at even intervals, with no bursts. Concurrent tasks may share it.
#[derive(Debug)]
pub struct RateLimiter {
    interval: Duration,
    next: Mutex<Option<Instant>>,
}

impl RateLimiter {
    /// At most `rate` requests a second. A rate that is not above zero is no limit.
    pub fn per_second(rate: impl Into<f64>) -> Self {
        Self::every(Duration::try_from_secs_f64(rate.into().recip()).unwrap_or_default())
    }

    /// One request per `interval`, which counts as a day at most.
    pub fn every(interval: Duration) -> Self {
        Self { interval: interval.min(Duration::from_secs(86_400)), next: Mutex::new(None) }
    }

    /// Waits for the next turn.
    pub async fn wait(&self) {
        let now = Instant::now();
        let turn = self.reserve(now);
        if turn > now {
            tokio::time::sleep_until(turn).await;
        }
    }

    fn reserve(&self, now: Instant) -> Instant {
        let mut next = self.next.lock();
        let turn = next.map_or(now, |next| next.max(now));
        *next = Some(turn + self.interval);
        turn
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn turns_are_evenly_spaced_and_idle_time_is_not_saved_up() {
        let (limiter, start) = (RateLimiter::per_second(4), Instant::now());
        let turn = |at| (limiter.reserve(start + Duration::from_millis(at)) - start).as_millis();
        assert_eq!([0, 0, 10, 5000, 5000].map(turn), [0, 250, 500, 5000, 5250]);
        assert_eq!(RateLimiter::per_second(0).interval, Duration::ZERO);
    }
}
