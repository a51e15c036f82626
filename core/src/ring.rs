//! A wait-free queue of short messages, for one producer and one consumer.
//!
//! As with the image, all state is in the shared words, and every index is masked.

use crate::word::{Word, pack, unpack, words_for};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const TAIL: usize = 8;
const HEADER: usize = 16;
/// Each message starts with its length and its tag.
const PREFIX: usize = 2;

/// The shared memory that a ring of `capacity` words needs, in words.
pub const fn ring_words(capacity: usize) -> usize {
    capacity.saturating_add(HEADER)
}

/// A view of a ring in shared memory. Zeroed memory is an empty ring.
#[derive(Debug)]
pub struct Ring<'a, W> {
    head: &'a W,
    tail: &'a W,
    data: &'a [W],
}

impl<'a, W: Word> Ring<'a, W> {
    /// Lays a ring over the start of `memory`, and returns what is left.
    /// `capacity` must be a power of two.
    pub fn new(memory: &'a [W], capacity: usize) -> Option<(Self, &'a [W])> {
        let (header, rest) = memory.split_at_checked(HEADER)?;
        let (data, rest) = rest.split_at_checked(capacity)?;
        let ring = Self { head: header.first()?, tail: header.get(TAIL)?, data };
        capacity.is_power_of_two().then_some((ring, rest))
    }

    /// Whether there is nothing to pop.
    pub fn is_empty(&self) -> bool {
        self.head.load(Relaxed) == self.tail.load(Acquire)
    }

    /// Appends a message, unless there is no room.
    #[must_use]
    pub fn push(&self, tag: u64, bytes: &[u8]) -> bool {
        self.push_words(tag, bytes.len(), pack(bytes))
    }

    /// The same for a message of `len` bytes that are in words already.
    #[must_use]
    pub fn push_words(&self, tag: u64, len: usize, words: impl Iterator<Item = u64>) -> bool {
        let tail = self.tail.load(Relaxed);
        let used = tail.wrapping_sub(self.head.load(Acquire));
        let needed = Self::footprint(len);
        if used.saturating_add(needed) > self.data.len() as u64 {
            return false;
        }
        let words = [len as u64, tag].into_iter().chain(words);
        for (cell, word) in self.cells_from(tail).zip(words) {
            cell.store(word, Relaxed);
        }
        self.tail.store(tail.wrapping_add(needed), Release);
        true
    }

    /// Removes the oldest message and returns its tag and its bytes.
    ///
    /// A message that does not fit `buffer` can only come from a broken producer. Nothing
    /// after it can be trusted, so the ring is emptied.
    pub fn pop<'b>(&self, buffer: &'b mut [u8]) -> Option<(u64, &'b [u8])> {
        let head = self.head.load(Relaxed);
        let tail = self.tail.load(Acquire);
        if head == tail {
            return None;
        }
        let used = tail.wrapping_sub(head);
        let mut words = self.cells_from(head).map(|cell| cell.load(Relaxed));
        let len = usize::try_from(words.next()?).unwrap_or(usize::MAX);
        let tag = words.next()?;
        let whole = Self::footprint(len) <= used && used <= self.data.len() as u64;
        let Some(bytes) = buffer.get_mut(..len).filter(|_| whole) else {
            self.head.store(tail, Release);
            return None;
        };
        unpack(words, bytes);
        self.head.store(head.wrapping_add(Self::footprint(len)), Release);
        Some((tag, bytes))
    }

    fn footprint(len: usize) -> u64 {
        words_for(len).saturating_add(PREFIX) as u64
    }

    /// One lap of the ring, starting at `position`.
    fn cells_from(&self, position: u64) -> impl Iterator<Item = &'a W> {
        let start = position as usize & self.data.len().wrapping_sub(1);
        let (before, after) = self.data.split_at_checked(start).unwrap_or_default();
        after.iter().chain(before)
    }
}
