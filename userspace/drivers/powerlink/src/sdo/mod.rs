//! Service data objects: reading and writing a node's dictionary in the asynchronous slot.
//!
//! Client and server take and give the bodies of ASnd frames, and own no clock.

mod abort;
mod batch;
mod channel;
mod client;
mod multiple;
mod sequence;
mod server;
pub mod udp;

pub use abort::Abort;
pub use batch::{Batch, Outcomes, Query};
pub use client::{Client, Failure};
pub use server::{Objects, Server};

use crate::object::Object;

/// The largest value that is transferred.
pub const MAX_VALUE: usize = 16 << 20;

const WRITE: u8 = 0x01;
const READ: u8 = 0x02;
const WRITE_MULTIPLE: u8 = 0x31;
const READ_MULTIPLE: u8 = 0x32;

/// Whether a frame asks for a new connection.
pub fn is_opening(frame: &[u8]) -> bool {
    matches!(frame, [first, second, ..] if (first & 3, second & 3) == (0, 1))
}

/// An object's index and sub-index, and a byte that depends on the command.
fn address(Object(index, sub): Object, info: u8) -> [u8; 4] {
    let [low, high] = index.to_le_bytes();
    [low, high, sub, info]
}

fn split_address(bytes: &[u8]) -> Option<(Object, u8, &[u8])> {
    let (&[low, high, sub, info], rest) = bytes.split_first_chunk()?;
    Some((Object(u16::from_le_bytes([low, high]), sub), info, rest))
}
