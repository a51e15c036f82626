//! Entries of an object dictionary, and the ones that POWERLINK defines.

use std::fmt;
use std::str::FromStr;

/// The index and sub-index of an object.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Object(pub u16, pub u8);

#[allow(missing_docs, reason = "the names and numbers are the specification's")]
impl Object {
    pub const DEVICE_TYPE: Self = Self(0x1000, 0);
    pub const CYCLE_US: Self = Self(0x1006, 0);
    pub const DEVICE_NAME: Self = Self(0x1008, 0);
    pub const STORE: Self = Self(0x1010, 1);
    pub const RESTORE: Self = Self(0x1011, 1);
    pub const STAMP: [Self; 2] = [Self(0x1020, 1), Self(0x1020, 2)];
    pub const SDO_TIMEOUT_MS: Self = Self(0x1300, 0);
    pub const SOC_LOSS_THRESHOLD: Self = Self(0x1C0B, 3);
    pub const PREQ_LOSS_THRESHOLD: Self = Self(0x1C0D, 3);
    pub const SOC_TOLERANCE_NS: Self = Self(0x1C14, 0);
    pub const PREQ_LIMIT: Self = Self(0x1F98, 4);
    pub const PRES_LIMIT: Self = Self(0x1F98, 5);
    pub const ASYNC_MTU: Self = Self(0x1F98, 8);
    pub const PRESCALER: Self = Self(0x1F98, 9);
    pub const HOST_NAME: Self = Self(0x1F9A, 0);
}

/// Written to [`Object::STORE`].
pub const SAVE: &[u8] = b"save";
/// Written to [`Object::RESTORE`].
pub const LOAD: &[u8] = b"load";
/// The payload limit of a node that was told none, and the lowest there is.
pub const MIN_PAYLOAD_LIMIT: u16 = 36;
/// The threshold of an error counter that was given none: the second error in a row.
pub const DEFAULT_THRESHOLD: u32 = 15;

impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{:04X}/{}", self.0, self.1)
    }
}

impl FromStr for Object {
    type Err = ();

    /// The index is hexadecimal. The sub-index is decimal unless it starts with `0x`.
    fn from_str(text: &str) -> Result<Self, ()> {
        let text = text.to_lowercase();
        let (index, sub) = text.split_once('/').unwrap_or((&text, "0"));
        let (index, sub) = (index.trim(), sub.trim());
        let index = u16::from_str_radix(index.strip_prefix("0x").unwrap_or(index), 16);
        let sub =
            sub.strip_prefix("0x").map_or_else(|| sub.parse(), |hex| u8::from_str_radix(hex, 16));
        Ok(Self(index.map_err(drop)?, sub.map_err(drop)?))
    }
}

/// A value for an object.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Write {
    /// The object.
    pub object: Object,
    /// The value.
    pub data: Vec<u8>,
}

impl Write {
    /// A write of these bytes.
    pub fn new(object: Object, data: impl AsRef<[u8]>) -> Self {
        Self { object, data: data.as_ref().to_vec() }
    }
}

/// Little-endian bytes as a number. Those after the eighth are ignored.
pub fn number(data: &[u8]) -> u64 {
    taktio_core::word::pack(data).next().unwrap_or(0)
}

/// A way of the process data, seen from the owner of the dictionary.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Way {
    Receive,
    Transmit,
}

impl Way {
    /// The index of a channel's parameters: the peer's node id, and the mapping version.
    pub fn parameters(self, channel: u8) -> u16 {
        u16::from(channel) + if self == Self::Receive { 0x1400 } else { 0x1800 }
    }

    /// The index of a channel's mapping.
    pub fn mapping(self, channel: u8) -> u16 {
        self.parameters(channel) + 0x200
    }
}

/// An object's place in a payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mapped {
    /// The object.
    pub object: Object,
    /// Its first bit.
    pub offset_bits: u16,
    /// Its length.
    pub len_bits: u16,
}

impl Mapped {
    /// An entry for whole bytes within a payload.
    pub fn bytes(object: Object, offset: usize, len: usize) -> Self {
        Self { object, offset_bits: 8 * offset as u16, len_bits: 8 * len as u16 }
    }

    /// Reads an entry of a mapping object. One of all zeros maps nothing.
    pub fn decode(entry: u64) -> Option<Self> {
        let object = Object(entry as u16, (entry >> 16) as u8);
        (entry != 0).then_some(Self {
            object,
            offset_bits: (entry >> 32) as u16,
            len_bits: (entry >> 48) as u16,
        })
    }

    /// The entry.
    pub fn encode(self) -> u64 {
        let Self { object: Object(index, sub), offset_bits, len_bits } = self;
        u64::from(index)
            | u64::from(sub) << 16
            | u64::from(offset_bits) << 32
            | u64::from(len_bits) << 48
    }

    /// The bytes of the payload that it touches.
    pub fn range(self) -> std::ops::Range<usize> {
        let start = usize::from(self.offset_bits);
        start / 8..(start + usize::from(self.len_bits)).div_ceil(8)
    }

    /// The active entries of the mapping object `index`, given a way to look up values.
    pub fn list(index: u16, value: impl Fn(Object) -> Option<u64>) -> Vec<Self> {
        let count = value(Object(index, 0)).unwrap_or(0).min(254) as u8;
        (1..=count).filter_map(|sub| Self::decode(value(Object(index, sub))?)).collect()
    }
}
