//! `taktio import`.

use crate::output::Outcome;
use serde_json::json;
use std::path::{Path, PathBuf};
use taktio::driver::Drivers;
use taktio::{Error, Result};
use taktio_framework::{Plant, text};
use taktio_powerlink::files::cdc;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// A CDC. A xap.xml beside it gives the signals their names
    file: PathBuf,
    /// The network interface for the plant
    #[arg(long, default_value = "eth1", value_name = "NAME")]
    interface: String,
}

pub(crate) fn run(Options { file, interface }: &Options) -> Result<Outcome> {
    if !cdc::is_cdc(&text::read_bytes(file)?) {
        return Err(Error::new("this is not a CDC, or it is cut off at its very start")
            .with_help(
                "name mnobd.cdc or mnobd.txt in the output folder of an openCONFIGURATOR project",
            )
            .in_file(file));
    }
    let plant = taktio_powerlink::import(file, interface)?;
    // What is printed is known to load.
    Plant::parse(Path::new("the imported plant"), &plant, Drivers::new().table())?;
    Ok(Outcome::good(plant.clone(), json!({ "plant": plant })))
}
