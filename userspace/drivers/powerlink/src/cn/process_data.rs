//! Moves values between a node's objects and a payload.

use super::Dictionary;
use crate::object::{Mapped, Object, Way};
use taktio_core::powerlink::frame::{MAX_PDO, Pdo};
use taktio_core::word::fill;

/// The mapping that is in effect for one way.
#[derive(Debug, Default)]
pub(super) struct ProcessData {
    /// Each entry lies within the limit.
    pub(super) mapping: Vec<Mapped>,
    pub(super) version: u8,
    pub(super) limit: usize,
    size: usize,
}

impl ProcessData {
    pub(super) fn new(way: Way, limit: u32, dictionary: &Dictionary) -> Self {
        let mut this = Self { limit: MAX_PDO.min(limit as usize), ..Self::default() };
        this.remap(way, dictionary);
        this
    }

    pub(super) fn remap(&mut self, way: Way, dictionary: &Dictionary) {
        self.mapping = dictionary.mapping(way);
        self.mapping.retain(|entry| entry.range().end <= self.limit);
        self.size = self.mapping.iter().map(|entry| entry.range().end).max().unwrap_or(0);
        self.version = dictionary.number(Object(way.parameters(0), 2)) as u8;
    }

    pub(super) fn gather<'p>(
        &self,
        dictionary: &Dictionary,
        payload: &'p mut [u8; MAX_PDO],
    ) -> &'p [u8] {
        for entry in &self.mapping {
            fill(
                &mut payload[entry.range()],
                dictionary.get(entry.object).unwrap_or_default().iter().copied(),
            );
        }
        &payload[..self.size]
    }

    /// A payload that is short, or of another version, leaves the objects as they are.
    pub(super) fn scatter(&self, pdo: Pdo<'_>, dictionary: &mut Dictionary) {
        if pdo.payload.len() < self.size || (pdo.version ^ self.version) & 0xF0 != 0 {
            return;
        }
        for entry in &self.mapping {
            fill(
                dictionary.get_mut(entry.object).unwrap_or_default(),
                pdo.payload[entry.range()].iter().copied(),
            );
        }
    }

    pub(super) fn clear(&self, dictionary: &mut Dictionary) {
        for entry in &self.mapping {
            dictionary.get_mut(entry.object).unwrap_or_default().fill(0);
        }
    }
}
