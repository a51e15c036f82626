//! taktio's driver for GE 90-30 and 90-70 PLCs, over SRTP. Internal: programs use the `taktio` crate.

#![forbid(unsafe_code)]

mod address;
mod srtp;

pub use srtp::{HEADER, Srtp};

/// The driver's name in a plant file.
pub const NAME: &str = "ge";
