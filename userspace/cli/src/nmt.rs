//! `taktio nmt`.

use crate::choice::word;
use crate::output::Outcome;
use serde_json::json;
use std::path::PathBuf;
use taktio::powerlink::{Command, Node};
use taktio::{Result, Runtime};
use taktio_framework::file::Word;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The file of the running plant
    plant: PathBuf,
    /// start, stop, reset, reset-communication, reset-configuration, reset-software, store or restore
    #[arg(value_parser = word::<Command>)]
    command: Command,
    /// The names of their racks
    #[arg(required = true)]
    racks: Vec<String>,
}

pub(crate) fn run(Options { plant, command, racks }: &Options) -> Result<Outcome> {
    let plant = Runtime::attach(plant)?;
    let nodes: Vec<Node> =
        racks.iter().map(|rack| Node::new(&plant, rack)).collect::<Result<_>>()?;
    // Side by side, as one may wait for another. The host takes only so many connections.
    for nodes in nodes.chunks(64) {
        std::thread::scope(|scope| {
            let calls: Vec<_> =
                nodes.iter().map(|node| scope.spawn(|| node.command(*command))).collect();
            calls.into_iter().try_for_each(|call| {
                call.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })?;
    }
    let text = racks.iter().map(|rack| format!("{rack}: {} done\n", command.word())).collect();
    let devices = Vec::from_iter(racks.iter().map(|rack| json!({ "name": rack })));
    Ok(Outcome::good(text, json!({ "command": command.word(), "devices": devices })))
}
