//! A fixed grid of deadlines. Lateness never shifts it.

use core::num::NonZeroU64;

/// The kernel's timer tick comes at multiples of this, and so do the host's own timers.
pub const TICK_NS: u64 = 1_000_000;

/// The start times of a periodic activity.
#[derive(Debug, Clone, Copy)]
pub struct Grid {
    next: u64,
    period: NonZeroU64,
}

impl Grid {
    /// A grid whose first period starts at `first`.
    pub fn new(first: u64, period: u64) -> Self {
        Self { next: first, period: NonZeroU64::new(period).unwrap_or(NonZeroU64::MIN) }
    }

    /// A grid that starts soon after `now`, and keeps as far from the timer tick as it can.
    pub fn between_ticks(now: u64, period: u64) -> Self {
        // Its starts meet the ticks in a pattern that repeats at their greatest common divisor.
        let (mut divisor, mut rest) = (TICK_NS, period);
        while let Some(remainder) = divisor.checked_rem(rest) {
            (divisor, rest) = (rest, remainder);
        }
        let aligned = now.checked_next_multiple_of(divisor).unwrap_or(now);
        Self::new(aligned.saturating_add(divisor / 2), period)
    }

    /// When the next period starts.
    pub fn next(&self) -> u64 {
        self.next
    }

    /// Gives up every period that is more than half over at `now`, and returns their number.
    pub fn skip_overdue(&mut self, now: u64) -> u64 {
        self.skip_before(now.saturating_sub(self.period.get() / 2))
    }

    /// Gives up every period that starts before `time`, and returns their number.
    pub fn skip_before(&mut self, time: u64) -> u64 {
        let skipped = time.saturating_sub(self.next).div_ceil(self.period.get());
        self.next = self.next.saturating_add(skipped.saturating_mul(self.period.get()));
        skipped
    }

    /// Takes the next period if it has begun, and returns its nominal start.
    pub fn take(&mut self, now: u64) -> Option<u64> {
        let start = self.next;
        (now >= start).then(|| {
            self.next = start.saturating_add(self.period.get());
            start
        })
    }
}
