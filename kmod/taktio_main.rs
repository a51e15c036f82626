// SPDX-License-Identifier: MIT OR Apache-2.0

//! taktio's kernel engine: runs fieldbus cycles in real-time threads behind `/dev/taktio`.

#![deny(unsafe_code)]

mod cycle;
mod device;
mod engine;
mod port;
mod registry;
#[allow(unsafe_code)]
mod sys;

/// Declares the modules of `core/`, of which user space needs more than we do.
macro_rules! shared {
    ($($name:ident = $path:literal,)*) => {$(
        #[path = $path]
        #[allow(dead_code, unreachable_pub, unused_imports)]
        mod $name;
    )*};
}

shared! {
    abi = "../core/src/abi/mod.rs",
    exchange = "../core/src/exchange.rs",
    grid = "../core/src/grid.rs",
    histogram = "../core/src/histogram.rs",
    image = "../core/src/image.rs",
    lead = "../core/src/lead.rs",
    powerlink = "../core/src/powerlink/mod.rs",
    ring = "../core/src/ring.rs",
    watchdog = "../core/src/watchdog.rs",
    word = "../core/src/word.rs",
}

use kernel::{
    miscdevice::{MiscDeviceOptions, MiscDeviceRegistration},
    prelude::*,
};

module! {
    type: Taktio,
    name: "taktio",
    description: "Real-time fieldbus engine of the taktio soft PLC",
    license: "Dual MIT/GPL",
}

#[pin_data]
struct Taktio {
    // Dropped in this order: no file can be opened by the time the last engines are stopped.
    #[pin]
    device: MiscDeviceRegistration<device::Client>,
    registry: registry::Registry,
}

impl kernel::InPlaceModule for Taktio {
    fn init(_module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            registry: registry::Registry::new(),
            device <- MiscDeviceRegistration::register(MiscDeviceOptions { name: c"taktio" }),
        })
    }
}
