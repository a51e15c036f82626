//! `taktio import`.

use crate::kind::Kind;
use crate::output::{Outcome, note};
use serde_json::json;
use std::path::{Path, PathBuf};
use taktio::driver::Drivers;
use taktio::{Error, Result};
use taktio_framework::Plant;
use taktio_framework::file::draft::Draft;
use taktio_powerlink::import;
use taktio_proview::Connections;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The file. Its kind is found from its content
    file: PathBuf,
    /// The network interface for the plant [default: the one that a dump names, or eth1]
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// The serial port for a PROFIBUS plant
    #[arg(long, default_value = "/dev/ttyS0", value_name = "PATH")]
    port: String,
}

pub(crate) fn run(Options { file, interface, port }: &Options) -> Result<Outcome> {
    let connections = Connections { interface: interface.as_deref(), port };
    let interface = connections.interface.unwrap_or("eth1");
    let refuse = |what: &str| {
        Err(Error::new(what)
            .with_help(
                "name a CDC (mnobd.cdc, mnobd.txt), an openCONFIGURATOR project, an XDD, an XDC, a GSD, an RTP table or a ProviewR dump",
            )
            .in_file(file))
    };
    let drivers = Drivers::new();
    // The content goes before the file is read again.
    let draft: &dyn Fn() -> Result<Draft> = match Kind::of(file)? {
        Kind::Unknown(what) => return refuse(what),
        Kind::Capture(_) | Kind::Xap(_) => return refuse("this kind of file cannot be imported"),
        _ if !file.is_file() => {
            return Err(Error::new(
                "a pipe cannot be imported: the plant needs the file, or those beside it",
            )
            .with_help("save it as an ordinary file first")
            .in_file(file));
        }
        Kind::Cdc(_) => &|| import::cdc(file, interface),
        Kind::Xdd(_) => &|| import::device(file, interface),
        Kind::Configurator(_) => &|| import::project(file, interface),
        Kind::Gsd(_) => &|| taktio_profibus::import(file, port),
        Kind::RtpTable(_) => &|| taktio_rtp::import(file),
        Kind::Dump(_) => &|| taktio_proview::import(file, connections, drivers.table()),
    };
    outcome(draft()?)
}

/// What is printed is known to load.
pub(crate) fn outcome(Draft { text, warnings, .. }: Draft) -> Result<Outcome> {
    Plant::parse(Path::new("the drafted plant"), &text, Drivers::new().table())?;
    warnings.iter().for_each(|warning| note(&format!("warning: {warning}")));
    Ok(Outcome::good(text.clone(), json!({ "plant": text, "warnings": warnings })))
}
