//! Keeps a real-time thread from taking all of its CPU, whatever it is configured or sent.

/// For each nanosecond that it sleeps, it may run this many: three quarters of the CPU.
const RUN_PER_REST: u64 = 3;
/// How long it may run without any sleep.
const BURST_NS: u64 = 20_000_000;
/// Shorter rests would be spent on switching threads.
const SHORTEST_REST_NS: u64 = 1_000_000;

/// The time that a thread may still run.
#[derive(Debug, Clone, Copy)]
pub struct Duty {
    credit: u64,
    /// When it last woke.
    awake_since: u64,
}

impl Duty {
    /// That of a thread that starts at `now`.
    pub fn new(now: u64) -> Self {
        Self { credit: BURST_NS, awake_since: now }
    }

    /// Takes in a sleep from `start` to `end`.
    pub fn slept(&mut self, start: u64, end: u64) {
        let ran = start.saturating_sub(self.awake_since).min(self.credit.saturating_add(BURST_NS));
        let earned = end.saturating_sub(start).saturating_mul(RUN_PER_REST);
        self.credit = self.credit.saturating_add(earned).saturating_sub(ran).min(BURST_NS);
        self.awake_since = end;
    }

    /// Until when it has to sleep before it does anything else, if it has to.
    pub fn rest_until(&self, now: u64) -> Option<u64> {
        let overrun = now.saturating_sub(self.awake_since).checked_sub(self.credit)?;
        // A stall of the whole machine looks like work, and must not earn a long rest on top.
        Some(
            now.saturating_add(overrun.min(BURST_NS) / RUN_PER_REST)
                .saturating_add(SHORTEST_REST_NS),
        )
    }
}
