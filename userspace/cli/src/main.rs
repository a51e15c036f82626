//! The `taktio` command.

#![forbid(unsafe_code)]

mod check;
mod choice;
mod control;
mod demo;
mod export;
mod import;
mod inspect;
mod kind;
mod nmt;
mod output;
mod qbus;
mod run;
mod scan;
mod sdo;
mod sim;
mod stop;
mod summary;

use clap::{Parser, Subcommand};
use output::Outcome;
use std::process::ExitCode;

/// The I/O system of a soft PLC on real-time Linux
///
/// Exit status: 0 good, 1 a fault in the plant or the file, 2 wrong usage.
#[derive(Parser)]
#[command(name = "taktio", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON document on standard output
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run a built-in plant and control loop on simulated devices
    Demo(demo::Options),
    /// Host a plant, and print a summary at the end
    Run(run::Options),
    /// Validate a plant file; print its tree, image layout and cycle budget
    Check(check::Options),
    /// Print a plant file for a CDC, an openCONFIGURATOR project, an XDD, a GSD or an RTP table
    Import(import::Options),
    /// Write a POWERLINK agent as mnobd.cdc, xap.xml and xap.h, or as an XDD if it is a node
    Export(export::Options),
    /// List the nodes of a POWERLINK network that has no master, and print a plant file for them
    Scan(scan::Options),
    /// Explain any file that can be imported, a xap.xml or a capture
    Inspect(inspect::Options),
    /// Play a plant's devices on a real interface or socket, with faults on request
    Sim(sim::Options),
    /// Clear the latched faults and the emergency break of a running plant
    Ack(control::Options),
    /// Apply a running plant's changed scaling, filters, limits and safe values
    Reload(control::Options),
    /// Read and write the objects of a running plant's POWERLINK node
    #[command(subcommand)]
    Sdo(sdo::Command),
    /// Stop, start or reset a running plant's POWERLINK nodes
    Nmt(nmt::Options),
    /// Look at a PSS9000 rack word by word, or offer its bridge as /dev/qbus
    #[command(subcommand)]
    Qbus(qbus::Command),
}

fn main() -> ExitCode {
    let Arguments { command, json } = Arguments::parse();
    let outcome = match command {
        Command::Demo(options) => demo::run(&options, json),
        Command::Run(options) => run::run(&options),
        Command::Check(options) => check::run(&options),
        Command::Import(options) => import::run(&options),
        Command::Inspect(options) => inspect::run(&options),
        Command::Sim(options) => sim::run(&options),
        Command::Ack(options) => control::acknowledge(&options),
        Command::Reload(options) => control::reload(&options),
        Command::Export(options) => export::run(&options),
        Command::Scan(options) => scan::run(&options),
        Command::Sdo(command) => sdo::run(&command),
        Command::Nmt(options) => nmt::run(&options),
        Command::Qbus(command) => qbus::run(&command),
    };
    outcome.unwrap_or_else(|error| Outcome::failure(&error)).print(json)
}
