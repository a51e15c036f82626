//! Adding a driver of your own.
//!
//! Implement [`Agent`], [`Rack`] and [`Card`], [`register`](Drivers::register) the agent, and
//! load the plant with [`Plant::load_with`](crate::Plant::load_with). A driver moves raw bytes.
//! The framework runs it on a thread of its own, and adds conversions, quality, error limits,
//! the watchdog and safe values.
//!
//! For a device that answers requests over TCP or a serial line, [`Device`] alone is enough.

pub use taktio_framework::driver::{Agent, Card, Rack, Sizes, Swap};
pub use taktio_framework::file::{Setting, Settings};
pub use taktio_rdc::{Device, Frame};

use taktio_framework::driver::DriverTable;
use taktio_rdc::{Custom, Driver};

/// The drivers that a plant file can name.
#[derive(Clone)]
pub struct Drivers(DriverTable);

impl Drivers {
    /// The built-in drivers: one for each Cargo feature that is on.
    pub fn new() -> Self {
        #[allow(unused_mut, reason = "all features may be off")]
        let mut table = DriverTable::default();
        #[cfg(feature = "allen-bradley")]
        table.add_bus(
            taktio_allen_bradley::NAME,
            Driver::<taktio_allen_bradley::AllenBradley>::default(),
        );
        #[cfg(feature = "ge")]
        table.add_bus(taktio_ge::NAME, Driver::<taktio_ge::Srtp>::default());
        #[cfg(feature = "modbus")]
        table.add_bus(taktio_modbus::NAME, Driver::<taktio_modbus::Modbus>::default());
        #[cfg(feature = "powerlink")]
        table.add_bus(taktio_powerlink::NAME, taktio_powerlink::Powerlink);
        #[cfg(feature = "powerlink")]
        table.add_bus(taktio_powerlink::NODE_NAME, taktio_powerlink::PowerlinkNode);
        #[cfg(feature = "profibus")]
        table.add_bus(taktio_profibus::NAME, taktio_profibus::Profibus);
        #[cfg(feature = "pss9000")]
        table.add_bus(taktio_pss9000::NAME, taktio_pss9000::Pss9000);
        #[cfg(feature = "comedi")]
        table.add_bus(taktio_comedi::NAME, taktio_comedi::Comedi);
        #[cfg(feature = "rtp")]
        table.add_bus(taktio_rtp::NAME, taktio_rtp::Rtp::default());
        Self(table)
    }

    /// Adds the driver that `driver = "NAME"` selects. It replaces any other of that name.
    #[must_use]
    pub fn register<A: Agent>(mut self, name: &str) -> Self {
        self.0.add_agent::<A>(name);
        self
    }

    /// The same for a device that is reached over TCP or a serial line.
    #[must_use]
    pub fn register_device<D: Device>(mut self, name: &str) -> Self {
        self.0.add_bus(name, Driver::<Custom<D>>::default());
        self
    }

    /// Lets the driver `rtp` reach real controllers. `connect` is given each one's address, and
    /// must not wait.
    #[cfg(feature = "rtp")]
    #[must_use]
    pub fn rtp_transport<T: crate::rtp::Transport + 'static>(
        mut self,
        connect: impl Fn(std::net::Ipv4Addr) -> T + Send + Sync + 'static,
    ) -> Self {
        self.0.add_bus(
            taktio_rtp::NAME,
            taktio_rtp::Rtp::with(move |address| Box::new(connect(address))),
        );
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
