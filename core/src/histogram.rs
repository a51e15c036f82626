//! A histogram of times in shared memory, cheap enough to keep all the time.
//!
//! Times below 64 ns have a bucket each. Above that, each doubling has 32 buckets, so a bucket
//! is 3 % wide at most. The last takes all from about a second up.

use core::ops::Range;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

const STEP_BITS: u32 = 5;
const BUCKETS: usize = 26 << STEP_BITS;
const SUMMARY: usize = 8;

/// The size of a histogram, in words.
pub const HISTOGRAM_WORDS: usize = SUMMARY + BUCKETS;

/// The exact figures of a histogram, each in the word of that number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Summary {
    /// The sum of all times.
    Sum = 0,
    /// The last time.
    Last = 1,
    /// The longest time.
    Max = 2,
    /// The shortest time, with all bits inverted so that zeroed memory is a valid start.
    InvertedMin = 3,
}

/// A view of a histogram. Only the engine records.
#[derive(Debug, Clone, Copy)]
pub struct Histogram<'a>(pub &'a [AtomicU64]);

fn bucket(time: u64) -> usize {
    let doublings = (time | 1).ilog2().saturating_sub(STEP_BITS);
    let index = (u64::from(doublings) << STEP_BITS).saturating_add(time >> doublings);
    (index as usize).min(BUCKETS - 1)
}

/// The times that a bucket counts.
pub fn bucket_times(bucket: usize) -> Range<u64> {
    let doublings = (bucket >> STEP_BITS).saturating_sub(1);
    let steps = bucket.saturating_sub(doublings << STEP_BITS) as u64;
    steps << doublings..steps.saturating_add(1) << doublings
}

impl<'a> Histogram<'a> {
    fn update(&self, word: usize, change: impl FnOnce(u64) -> u64) {
        if let Some(word) = self.0.get(word) {
            word.store(change(word.load(Relaxed)), Relaxed);
        }
    }

    /// Counts a time.
    pub fn record(&self, time: u64) {
        self.update(Summary::Sum as usize, |sum| sum.wrapping_add(time));
        self.update(Summary::Last as usize, |_| time);
        self.update(Summary::Max as usize, |max| max.max(time));
        self.update(Summary::InvertedMin as usize, |min| min.max(!time));
        self.update(bucket(time).saturating_add(SUMMARY), |count| count.wrapping_add(1));
    }

    /// One of the exact figures.
    pub fn summary(&self, figure: Summary) -> u64 {
        self.0.get(figure as usize).map_or(0, |word| word.load(Relaxed))
    }

    /// The count of each bucket.
    pub fn counts(&self) -> impl Iterator<Item = u64> + 'a {
        self.0.iter().skip(SUMMARY).map(|word| word.load(Relaxed))
    }
}
