//! Adding a driver of your own.
//!
//! Implement [`Agent`], [`Rack`] and [`Card`], [`register`](Drivers::register) the agent, and
//! load the plant with [`Plant::load_with`](crate::Plant::load_with). A driver moves raw bytes.
//! The framework runs it on a thread of its own, and adds conversions, quality, error limits,
//! the watchdog and safe values.

pub use taktio_framework::driver::{Agent, Card, Rack, Sizes, Swap};
pub use taktio_framework::file::{Setting, Settings};

use taktio_framework::driver::DriverTable;

/// The drivers that a plant file can name.
#[derive(Clone)]
pub struct Drivers(DriverTable);

impl Drivers {
    /// The built-in drivers: one for each Cargo feature that is on.
    pub fn new() -> Self {
        #[allow(unused_mut, reason = "all features may be off")]
        let mut table = DriverTable::default();
        #[cfg(feature = "powerlink")]
        table.add_bus(taktio_powerlink::NAME, taktio_powerlink::Powerlink);
        #[cfg(feature = "powerlink")]
        table.add_bus(taktio_powerlink::NODE_NAME, taktio_powerlink::PowerlinkNode);
        #[cfg(feature = "profibus")]
        table.add_bus(taktio_profibus::NAME, taktio_profibus::Profibus);
        #[cfg(feature = "pss9000")]
        table.add_bus(taktio_pss9000::NAME, taktio_pss9000::Pss9000);
        Self(table)
    }

    /// Adds the driver that `driver = "NAME"` selects. It replaces any other of that name.
    #[must_use]
    pub fn register<A: Agent>(mut self, name: &str) -> Self {
        self.0.add_agent::<A>(name);
        self
    }

    #[doc(hidden)]
    pub fn table(&self) -> &DriverTable {
        &self.0
    }
}

impl Default for Drivers {
    fn default() -> Self {
        Self::new()
    }
}

impl std::fmt::Debug for Drivers {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.0.names()).finish()
    }
}
