//! What the master's thread tells the host about a slave, through the ring of replies.

use crate::telegram::MAX_DATA;
use taktio_core::exchange::Exchange;

/// The longest message.
pub(crate) const MAX_REPORT: usize = 2 + MAX_DATA;

/// How a slave is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Health {
    #[default]
    Unknown,
    Silent,
    Garbled,
    NoPort,
    /// It has answered, and is being started.
    Starting,
    NotReady,
    /// Its diagnosis says why it will not start.
    Rejected,
    /// It has left data exchange by itself.
    Left,
    /// It answers with this function code instead of data.
    Refused,
    /// It sends this many bytes.
    WrongSize,
    /// It says that its inputs are not valid.
    Invalid,
    Well,
}

impl Health {
    const ALL: [Self; 12] = [
        Self::Unknown,
        Self::Silent,
        Self::Garbled,
        Self::NoPort,
        Self::Starting,
        Self::NotReady,
        Self::Rejected,
        Self::Left,
        Self::Refused,
        Self::WrongSize,
        Self::Invalid,
        Self::Well,
    ];
}

/// A slave's health, a number that goes with it, and its last diagnosis.
pub(crate) struct Report {
    bytes: [u8; MAX_REPORT],
    len: usize,
    pub(crate) health: Health,
    unsent: bool,
}

impl Report {
    pub(crate) fn new() -> Self {
        Self { bytes: [0; MAX_REPORT], len: 2, health: Health::Unknown, unsent: false }
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<(Health, u8, &[u8])> {
        let (&[health, number], diagnosis) = bytes.split_first_chunk()?;
        Some((*Health::ALL.get(usize::from(health))?, number, diagnosis))
    }

    pub(crate) fn set(&mut self, health: Health, number: u8) {
        let head = [health as u8, number];
        self.unsent |= self.bytes[..2] != head;
        self.bytes[..2].copy_from_slice(&head);
        self.health = health;
    }

    pub(crate) fn set_diagnosis(&mut self, diagnosis: &[u8]) {
        let diagnosis = &diagnosis[..diagnosis.len().min(MAX_DATA)];
        self.unsent |= self.bytes[2..self.len] != *diagnosis;
        self.len = 2 + diagnosis.len();
        self.bytes[2..self.len].copy_from_slice(diagnosis);
    }

    /// Sends it if it has changed. If the ring is full, the next call does.
    pub(crate) fn flush(&mut self, io: &Exchange<'_, '_>, device: usize) {
        if self.unsent {
            self.unsent = !io.control().replies.push(device as u64, &self.bytes[..self.len]);
            io.tell_host();
        }
    }
}
