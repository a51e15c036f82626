//! Service data objects: reading and writing a node's dictionary in the asynchronous slot.
//!
//! Client and server take and give the bodies of ASnd frames, and own no clock.

mod abort;
mod channel;
mod client;
mod sequence;
mod server;

pub use abort::Abort;
pub use client::{Client, Failure};
pub use server::{Objects, Server};

/// The largest value that is transferred.
pub const MAX_VALUE: usize = 16 << 20;

const WRITE: u8 = 0x01;
const READ: u8 = 0x02;
