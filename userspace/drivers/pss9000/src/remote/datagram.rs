//! The BFBETH's datagram, which has the same form both ways.
//!
//! All is in little-endian words: the service, the length in bytes, and pairs of address and
//! data. There is no sequence number.

/// The most items in a datagram.
pub const MAX_ITEMS: usize = 350;
/// The longest datagram.
pub const MAX_LEN: usize = HEADER + 4 * MAX_ITEMS;
/// Every card's address has this bit. A reply clears it for an item that has failed.
pub const DONE: u16 = 0x8000;

const HEADER: usize = 4;

/// What a datagram asks for, or answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Service {
    Read = 1,
    Write = 2,
}

/// One word.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Item {
    /// The low 16 bits of its address.
    pub address: u16,
    /// Its value; 0 in a request to read.
    pub data: u16,
}

/// A datagram that is being written.
#[derive(Debug, Clone)]
pub struct Datagram {
    bytes: [u8; MAX_LEN],
    len: usize,
}

impl Datagram {
    /// One without items.
    pub fn new(service: Service) -> Self {
        let mut bytes = [0; MAX_LEN];
        (bytes[0], bytes[2]) = (service as u8, HEADER as u8);
        Self { bytes, len: HEADER }
    }

    /// How many more items fit.
    pub fn room(&self) -> usize {
        (MAX_LEN - self.len) / 4
    }

    /// Adds an item, if it fits.
    pub fn push(&mut self, item: Item) {
        if let Some(place) = self.bytes.get_mut(self.len..self.len + 4) {
            place.copy_from_slice([item.address, item.data].map(u16::to_le_bytes).as_flattened());
            self.len += 4;
            self.bytes[2..HEADER].copy_from_slice(&(self.len as u16).to_le_bytes());
        }
    }

    /// Its bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

/// Reads a datagram. As in ProviewR, its own word for its length is not looked at.
pub fn parse(bytes: &[u8]) -> Option<(Service, impl ExactSizeIterator<Item = Item>)> {
    let (service, items) = match bytes {
        [1, 0, _, _, items @ ..] => (Service::Read, items),
        [2, 0, _, _, items @ ..] => (Service::Write, items),
        _ => return None,
    };
    let item = |&[a, b, c, d]: &[u8; 4]| Item {
        address: u16::from_le_bytes([a, b]),
        data: u16::from_le_bytes([c, d]),
    };
    Some((service, items.as_chunks().0.iter().map(item)))
}
