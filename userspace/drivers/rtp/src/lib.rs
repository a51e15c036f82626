//! taktio's driver for RTP 6700 chassis. Internal: programs use the `taktio` crate.
//!
//! The controller's datagrams are not public, so a site supplies the [`Transport`].

#![forbid(unsafe_code)]

mod import;
mod plant;
mod scan;
mod table;

pub use import::import;
pub use plant::{Controllers, Rtp};
pub use scan::{Point, Transport};
pub use table::{Entry, Section, Table};

/// The driver's name in a plant file.
pub const NAME: &str = "rtp";
