//! Commands for a running plant.

use crate::output::Outcome;
use serde_json::json;
use std::path::PathBuf;
use taktio::{Result, Runtime};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The file of the running plant
    plant: PathBuf,
}

pub(crate) fn acknowledge(options: &Options) -> Result<Outcome> {
    Runtime::attach(&options.plant)?.acknowledge()?;
    Ok(Outcome::good("acknowledged\n".to_owned(), json!({ "acknowledged": true })))
}

pub(crate) fn reload(options: &Options) -> Result<Outcome> {
    Runtime::attach(&options.plant)?.reload()?;
    Ok(Outcome::good("reloaded\n".to_owned(), json!({ "reloaded": true })))
}
