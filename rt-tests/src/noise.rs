//! Seeded random numbers, so that a failure can be repeated.

/// A source of them.
pub struct Noise(fastrand::Rng);

impl Noise {
    /// The same `seed` gives the same numbers.
    pub fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    /// A number below `limit`.
    pub fn below(&mut self, limit: usize) -> usize {
        self.0.usize(..limit)
    }

    /// Up to `most` bytes.
    pub fn bytes(&mut self, most: usize) -> Vec<u8> {
        (0..self.below(most + 1)).map(|_| self.0.u8(..)).collect()
    }

    /// Overwrites a few of the bytes.
    pub fn spoil(&mut self, bytes: &mut [u8]) {
        for _ in 0..=self.below(3) {
            bytes[self.below(bytes.len())] = self.0.u8(..);
        }
    }
}
