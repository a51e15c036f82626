use crate::driver::Drivers;
use crate::{EngineKind, Result, Runtime};
use std::path::Path;

/// A plant file that has been read and checked. Nothing has touched the hardware yet.
pub struct Plant(taktio_framework::Plant);

impl Plant {
    /// Reads a plant file that uses the built-in drivers.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, &Drivers::new())
    }

    /// Reads a plant file that may use any of `drivers`.
    pub fn load_with(path: impl AsRef<Path>, drivers: &Drivers) -> Result<Self> {
        taktio_framework::Plant::load(path.as_ref(), drivers.table()).map(Self)
    }

    /// Insists on an engine, whatever the file says.
    #[must_use]
    pub fn engine(mut self, engine: EngineKind) -> Self {
        self.0.engine = Some(engine);
        self
    }

    /// Replaces the wires and the devices by simulated ones, which send their outputs back as
    /// their inputs.
    #[must_use]
    pub fn simulate(mut self) -> Self {
        self.0.simulator = Some(taktio_sim::simulator());
        self
    }

    /// Starts the buses and makes this process their host. It does not wait for the devices:
    /// until one is up, its inputs are [`NeverRead`](crate::Quality::NeverRead).
    pub fn start(self) -> Result<Runtime> {
        self.0.start()
    }
}

impl std::fmt::Debug for Plant {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Plant")
            .field("signals", &self.0.model.signals.len())
            .finish_non_exhaustive()
    }
}
