//! The unit of shared memory.
//!
//! Everything that crosses a mapping is a 64-bit atomic, so a peer that writes at the wrong
//! moment can produce wrong values but never undefined behaviour.

use core::sync::atomic::{self, AtomicU64, Ordering};

/// A 64-bit atomic. The trait exists so that loom's atomics can stand in.
pub trait Word {
    /// See [`AtomicU64::load`].
    fn load(&self, order: Ordering) -> u64;
    /// See [`AtomicU64::store`].
    fn store(&self, value: u64, order: Ordering);
    /// A sequentially consistent fence.
    fn fence();
}

impl Word for AtomicU64 {
    #[inline]
    fn load(&self, order: Ordering) -> u64 {
        AtomicU64::load(self, order)
    }

    #[inline]
    fn store(&self, value: u64, order: Ordering) {
        AtomicU64::store(self, value, order);
    }

    #[inline]
    fn fence() {
        atomic::fence(Ordering::SeqCst);
    }
}

/// The number of words that hold `bytes` bytes.
pub const fn words_for(bytes: usize) -> usize {
    bytes.div_ceil(8)
}

/// Turns bytes into little-endian words, the last one padded with zeros.
#[inline]
pub fn pack(bytes: &[u8]) -> impl Iterator<Item = u64> + '_ {
    bytes.chunks(8).map(|chunk| match chunk.try_into() {
        Ok(whole) => u64::from_le_bytes(whole),
        Err(_) => chunk.iter().rev().fold(0, |word, &byte| (word << 8) | u64::from(byte)),
    })
}

/// Fills `bytes` from little-endian words, as far as both reach.
#[inline]
pub fn unpack(words: impl Iterator<Item = u64>, bytes: &mut [u8]) {
    for (chunk, word) in bytes.chunks_mut(8).zip(words) {
        match <&mut [u8; 8]>::try_from(&mut *chunk) {
            Ok(whole) => *whole = word.to_le_bytes(),
            Err(_) => fill(chunk, word.to_le_bytes()),
        }
    }
}

/// Overwrites `target` from `source`, as far as both reach.
#[inline]
pub fn fill<T>(target: &mut [T], source: impl IntoIterator<Item = T>) {
    for (place, value) in target.iter_mut().zip(source) {
        *place = value;
    }
}
