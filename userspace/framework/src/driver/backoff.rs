//! When to try again what has failed.

const FIRST_PAUSE_NS: u64 = 100_000_000;
const LONGEST_PAUSE_NS: u64 = 5_000_000_000;

/// Pauses that double from 100 ms to 5 s. The first attempt is due at once.
#[derive(Debug, Clone, Copy, Default)]
pub struct Backoff {
    due: u64,
    pause: u64,
}

impl Backoff {
    /// When the next attempt may be made.
    pub fn due(&self) -> u64 {
        self.due
    }

    /// Counts a failure.
    pub fn fail(&mut self, now: u64) {
        self.pause = (self.pause * 2).clamp(FIRST_PAUSE_NS, LONGEST_PAUSE_NS);
        self.due = now + self.pause;
    }
}
