//! taktio's Ethernet POWERLINK driver: all of the protocol that has no deadline. Internal:
//! programs use the `taktio` crate.

#![forbid(unsafe_code)]

pub mod cn;
pub mod files;
mod import;
mod manager;
pub mod object;
mod plant;
pub mod sdo;

pub use import::import;
pub use manager::NetworkManager;
pub use plant::{Network, Node, Payload, Powerlink};

/// The driver's name in a plant file.
pub const NAME: &str = "powerlink";
