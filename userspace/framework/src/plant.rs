//! A plant that is loaded but not started.

use crate::driver::{Bus, DriverTable, Simulated};
use crate::engine::EngineKind;
use crate::file::{self, Loaded};
use crate::host::Host;
use crate::model::Model;
use crate::{Result, Runtime, text};
use std::path::{Path, PathBuf};

/// Gives the simulated devices of a bus, if its driver needs any.
pub type Simulator = Box<dyn Fn(&dyn Bus) -> Option<Simulated> + Send>;

/// A checked plant file, and how to run it.
pub struct Plant {
    /// What the file says.
    pub model: Model,
    /// The bus of each agent.
    pub buses: Vec<Box<dyn Bus>>,
    /// The engine that is asked for; `None` for the best there is.
    pub engine: Option<EngineKind>,
    /// If set, no hardware is touched.
    pub simulator: Option<Simulator>,
    /// The file, if there is one to reload and to attach by.
    pub(crate) path: Option<PathBuf>,
    pub(crate) drivers: DriverTable,
}

impl Plant {
    /// Reads and checks a plant file.
    pub fn load(path: &Path, drivers: &DriverTable) -> Result<Self> {
        let plant = Self::parse(path, &text::read(path)?, drivers)?;
        Ok(Self { path: std::path::absolute(path).ok(), ..plant })
    }

    /// Checks the text of a plant file. `name` is for messages and relative paths.
    pub fn parse(name: &Path, text: &str, drivers: &DriverTable) -> Result<Self> {
        let Loaded { model, buses, engine } = file::load(name, text, drivers)?;
        Ok(Self { model, buses, engine, simulator: None, path: None, drivers: drivers.clone() })
    }

    /// Makes this process the plant's host.
    pub fn start(self) -> Result<Runtime> {
        Host::start(self).map(Runtime::hosting)
    }
}
