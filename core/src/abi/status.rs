//! The status region: counters that the engine writes and anyone may read.

use super::{MAX_TASKS, Signal};
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const ENGINE_WORDS: usize = 32;
const DEVICE_WORDS: usize = 8;

pub(super) const fn status_words(devices: usize) -> usize {
    devices.saturating_mul(DEVICE_WORDS).saturating_add(ENGINE_WORDS + MAX_TASKS)
}

/// A word of the status. The engine's come first, then the tasks', then the devices'.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Counter {
    /// How often inputs were published: once in each cycle time, even while the bus boots.
    Beats,
    /// How often something happened that the host should look at.
    News,
    /// Bus cycles that were run.
    Cycles,
    /// Bus cycles that were skipped because the engine was late.
    Missed,
    /// 1 while an emergency break is in force.
    Emergency,
    /// 1 once the engine has stopped.
    Stopped,
    /// The state of the bus. POWERLINK: the NMT state of the managing node.
    BusState,
    /// The ticket of the last request that was served.
    Served,
    /// Frames that the interface did not take.
    SendFailures,
    /// Frames that show another master on the bus.
    ForeignFrames,
    /// Replies that were dropped because the host did not keep up.
    DroppedReplies,
    /// A task's [`TaskState`](super::TaskState).
    Task(usize),
    /// One of a device's counters.
    Device(usize, DeviceCounter),
}

/// A word of a device's status.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DeviceCounter {
    /// Its [`Quality`](super::Quality).
    Quality = 0,
    /// Cycles in which it delivered nothing valid.
    Errors = 1,
    /// Its state on the bus. POWERLINK: a [`NodeStatus`](crate::powerlink::NodeStatus).
    State = 2,
    /// Answers that never came.
    Lost = 3,
    /// Answers that came after their timeout, but within the cycle.
    Late = 4,
    /// The longest time that it took to answer.
    SlowestNs = 5,
}

impl Counter {
    const fn index(self) -> usize {
        match self {
            Self::Beats => 0,
            Self::News => 1,
            Self::Cycles => 2,
            Self::Missed => 3,
            Self::Emergency => 4,
            Self::Stopped => 5,
            Self::BusState => 6,
            Self::Served => 7,
            Self::SendFailures => 8,
            Self::ForeignFrames => 9,
            Self::DroppedReplies => 10,
            Self::Task(task) => task.saturating_add(ENGINE_WORDS),
            Self::Device(device, counter) => status_words(device).saturating_add(counter as usize),
        }
    }
}

impl From<Signal> for Counter {
    fn from(signal: Signal) -> Self {
        match signal {
            Signal::Beat => Self::Beats,
            Signal::News => Self::News,
        }
    }
}

/// A view of [`Region::Status`](super::Region::Status).
#[derive(Debug, Clone, Copy)]
pub struct Status<'a>(pub &'a [AtomicU64]);

impl<'a> Status<'a> {
    /// The word that holds a counter.
    #[inline]
    pub fn word(&self, counter: Counter) -> Option<&'a AtomicU64> {
        self.0.get(counter.index())
    }

    /// Reads a counter.
    #[inline]
    pub fn get(&self, counter: Counter) -> u64 {
        // Only a relaxed load is defined on read-only memory.
        let value = self.word(counter).map_or(0, |word| word.load(Relaxed));
        core::sync::atomic::fence(Acquire);
        value
    }

    /// Writes a counter. Only for the engine.
    pub fn set(&self, counter: Counter, value: u64) {
        if let Some(word) = self.word(counter) {
            word.store(value, Release);
        }
    }

    /// Adds to a counter. Only for the engine.
    pub fn add(&self, counter: Counter, amount: u64) {
        self.set(counter, self.get(counter).wrapping_add(amount));
    }
}
