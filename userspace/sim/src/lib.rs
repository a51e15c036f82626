//! Simulated devices for taktio. Internal: programs use `Plant::simulate` of the `taktio` crate.

#![forbid(unsafe_code)]

pub mod powerlink;
mod raw;
mod virtual_time;

pub use raw::RawPlant;
pub use virtual_time::{Tap, VirtualPlant};

use std::any::Any;
use taktio_framework::Simulator;
use taktio_framework::driver::Bus;
use taktio_powerlink::Network;

/// The POWERLINK network that `bus` is, if it is one.
pub fn as_powerlink(bus: &dyn Bus) -> Option<&Network> {
    (bus as &dyn Any).downcast_ref()
}

/// Simulates every device of a plant. Each sends its outputs back as its inputs.
pub fn simulator() -> Simulator {
    Box::new(|bus| Some(Box::new(powerlink::Nodes::new(as_powerlink(bus)?))))
}
