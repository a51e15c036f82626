//! taktio's driver for PSS9000 racks, on a local QBUS or behind a BFBETH. Internal: programs use
//! the `taktio` crate.

#![deny(unsafe_code)]

pub mod address;
mod device;
mod engine;
mod pci;
mod plant;
pub mod remote;
mod watcher;

pub use device::{DEFAULT_DEVICE, QbusDevice};
pub use engine::{Local, with_cycle};
pub use pci::serve;
pub use plant::{Access, Card, CardType, Family, Pss9000, Rack, Racks, Station};
pub use watcher::Watcher;

/// The driver's name in a plant file.
pub const NAME: &str = "pss9000";
