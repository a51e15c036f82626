//! What a node reports in its StatusResponse.

use crate::description::to_hex;
use crate::object::number;
use std::fmt;

/// Where the error register and the list are in the body.
const REGISTER: usize = 6;
const ENTRIES: usize = 14;
const ENTRY_SIZE: usize = 20;

const REGISTER_BITS: [&str; 8] = [
    "generic",
    "current",
    "voltage",
    "temperature",
    "communication",
    "profile",
    "reserved",
    "vendor's",
];

/// The codes of POWERLINK's own profile.
const CODES: &[(u16, &str)] = &[
    (0x8164, "CRC errors"),
    (0x8165, "link lost"),
    (0x8201, "address conflict"),
    (0x8202, "a second MN"),
    (0x8210, "received payload too short"),
    (0x8211, "wrong mapping version"),
    (0x8232, "cycle overrun"),
    (0x8233, "too many cycle overruns"),
    (0x8235, "jitter"),
    (0x8236, "late PRes"),
    (0x8241, "malformed frame"),
    (0x8242, "PReq lost"),
    (0x8243, "PRes lost"),
    (0x8244, "SoA lost"),
    (0x8245, "SoC lost"),
];

/// An entry of a node's list of errors.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ErrorEntry {
    /// Its profile in bits 0 to 11, and what has happened to the error in bits 12 and 13.
    pub kind: u16,
    /// Which error, by that profile.
    pub code: u16,
    /// As the vendor likes.
    pub detail: [u8; 8],
}

impl ErrorEntry {
    const POWERLINK: u16 = 2;

    fn mode(self) -> u16 {
        self.kind >> 12 & 3
    }

    /// Whether it tells that an error has gone.
    pub fn is_cleared(self) -> bool {
        self.mode() == 2
    }
}

impl fmt::Display for ErrorEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "error 0x{:04X}", self.code)?;
        match (self.kind & 0xFFF, CODES.iter().find(|known| known.0 == self.code)) {
            (Self::POWERLINK, Some((_, words))) => write!(f, " ({words})")?,
            (Self::POWERLINK, None) => {}
            (1, _) => f.write_str(" of its vendor")?,
            (profile, _) => write!(f, " of profile {profile}")?,
        }
        f.write_str([" ", " is active", " has gone", " has occurred"][usize::from(self.mode())])?;
        if self.detail == [0; 8] { Ok(()) } else { write!(f, ", detail {}", to_hex(&self.detail)) }
    }
}

/// The errors in a StatusResponse.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Errors {
    /// Object 0x1001.
    pub register: u8,
    /// The entries that are in use.
    pub entries: Vec<ErrorEntry>,
}

impl Errors {
    /// Reads the body of a StatusResponse.
    pub fn parse(body: &[u8]) -> Option<Self> {
        let entries = body.get(ENTRIES..)?.chunks_exact(ENTRY_SIZE).map(|entry| ErrorEntry {
            kind: number(&entry[..2]) as u16,
            code: number(&entry[2..4]) as u16,
            detail: number(&entry[12..]).to_le_bytes(),
        });
        // An empty status entry ends the status entries, and an empty one of the history ends all.
        let entries = entries.take_while(|entry| entry.mode() != 0 || entry.kind & 0x8000 != 0);
        Some(Self {
            register: body[REGISTER],
            entries: entries.filter(|entry| entry.mode() != 0).collect(),
        })
    }

    /// Writes them into the body of a StatusResponse.
    pub fn emit(&self, body: &mut Vec<u8>) {
        let shortest = body.len();
        body.resize(ENTRIES, 0);
        body[REGISTER] = self.register;
        for ErrorEntry { kind, code, detail } in &self.entries {
            body.extend([&kind.to_le_bytes()[..], &code.to_le_bytes(), &[0; 8], detail].concat());
        }
        body.resize(shortest.max(body.len() + ENTRY_SIZE), 0);
    }

    /// The kinds of error that the register shows.
    pub fn kinds(&self) -> String {
        let set = REGISTER_BITS.iter().enumerate().filter(|(bit, _)| self.register >> bit & 1 != 0);
        set.map(|(_, name)| *name).collect::<Vec<_>>().join(", ")
    }
}
