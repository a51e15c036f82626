//! `taktio sim`.

mod powerlink;
mod profibus;
mod pss9000;
mod remote;

use crate::choice::{self, word};
use crate::output::{Outcome, note};
use crate::stop::Stop;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use taktio::{Error, Result};
use taktio_framework::driver::Bus;
use taktio_framework::error::suggest;
use taktio_framework::file::Word;
use taktio_framework::realtime::Placement;
use taktio_sim::pss9000::BoardKind;

/// A device answers before anything else runs, except the master.
const PLACEMENT: Placement = Placement { priority: 70, cpu: None };
/// How often faults are applied and states reported.
const TICK: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The plant file
    plant: PathBuf,
    /// The agent to play, if the plant has several
    #[arg(long, value_name = "NAME")]
    agent: Option<String>,
    /// POWERLINK: play on this interface [default: the plant's]
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// PROFIBUS: play on a new pseudo-terminal, and make this a link to it [default: the plant's]
    #[arg(long, value_name = "PATH", conflicts_with_all = ["interface", "vfio_user"])]
    port: Option<PathBuf>,
    /// Local PSS9000 racks: be a PCI card for QEMU's vfio-user-pci, on this socket
    #[arg(long, value_name = "SOCKET", conflicts_with = "interface")]
    vfio_user: Option<PathBuf>,
    /// Which bridge that card is: ihep or made-up
    #[arg(long, default_value = "ihep", value_parser = word::<BoardKind>, requires = "vfio_user")]
    bridge: BoardKind,
    /// Give a rack or a card a fault, from the start or after a time, as in tank=unplugged@5s
    ///
    /// POWERLINK: none, unplugged, off, wrong-identity, sdo-abort, sdo-silent, overheated.
    /// PSS9000, also for RACK.CARD: none, unplugged, hung, noisy.
    /// PROFIBUS: none, unplugged, off, wrong-identity, wrong-modules, not-ready, no-resource,
    /// invalid, line-break.
    /// PLCs and Modbus: none, unplugged.
    #[arg(long, value_name = "RACK=FAULT[@TIME]")]
    fault: Vec<Order>,
    /// Also take lines of the form RACK=FAULT from standard input
    #[arg(long)]
    stdin: bool,
    /// Stop after this long, such as 10s [default: on Ctrl-C]
    #[arg(long, value_parser = humantime::parse_duration)]
    duration: Option<Duration>,
}

/// Plays the devices of one agent.
trait Player {
    /// Fails unless the order can be carried out.
    fn check(&self, order: &Order) -> Result<()>;

    fn obey(&mut self, order: &Order) -> Result<()>;

    /// Takes its place on the wire, and says what it plays.
    fn open(&mut self, options: &Options) -> Result<String>;

    /// Answers for about [`TICK`]. Returns false if there is nobody left to answer.
    fn play(&mut self) -> Result<bool>;

    fn summary(&self) -> Outcome;
}

#[derive(Clone)]
struct Order {
    target: String,
    fault: String,
    at: Duration,
}

impl FromStr for Order {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (text, at) = text.split_once('@').unwrap_or((text, "0s"));
        let (target, fault) =
            text.split_once('=').ok_or("write RACK=FAULT, as in tank=unplugged")?;
        if word::<taktio_sim::pss9000::Fault>(fault).is_err()
            && word::<taktio_sim::profibus::Fault>(fault).is_err()
        {
            word::<taktio_sim::powerlink::Fault>(fault)
                .map_err(|help| format!("no such fault; {help}"))?;
        }
        let at = humantime::parse_duration(at.trim()).map_err(|error| error.to_string())?;
        Ok(Self { target: target.trim().to_owned(), fault: fault.trim().to_owned(), at })
    }
}

impl Order {
    /// Which of these racks it is for.
    fn rack<'a>(&self, names: impl Iterator<Item = &'a str> + Clone) -> Result<usize> {
        names.clone().position(|name| name == self.target).ok_or_else(|| {
            Error::new(format!("the agent has no rack `{}`", self.target))
                .with_help(suggest(&self.target, names))
        })
    }

    fn fault<T: Word>(&self) -> Result<T> {
        word(&self.fault).map_err(|help| {
            Error::new(format!("`{}` cannot have the fault `{}`", self.target, self.fault))
                .with_help(help)
        })
    }
}

fn player(bus: &dyn Bus) -> Result<Box<dyn Player + '_>> {
    if let Some(network) = taktio_sim::powerlink::as_network(bus) {
        Ok(Box::new(powerlink::Line::new(network)))
    } else if let Some(network) = taktio_sim::profibus::as_network(bus) {
        Ok(Box::new(profibus::Line::new(network)))
    } else if let Some(connections) = taktio_sim::remote::as_connections(bus) {
        Ok(Box::new(remote::Devices::new(connections)))
    } else if let Some(racks) = taktio_sim::pss9000::as_racks(bus) {
        Ok(pss9000::player(racks))
    } else {
        Err(Error::new("this agent's devices cannot be played")
            .with_help("use `taktio run --simulate`"))
    }
}

fn typed_orders() -> Receiver<Order> {
    let (sender, orders) = mpsc::channel();
    std::thread::spawn(move || {
        for line in
            std::io::stdin().lines().map_while(Result::ok).filter(|line| !line.trim().is_empty())
        {
            match line.parse() {
                Ok(order) => drop(sender.send(order)),
                Err(error) => note(&format!("error: {error}")),
            }
        }
    });
    orders
}

pub(crate) fn run(options: &Options) -> Result<Outcome> {
    let plant = crate::run::load(&options.plant)?;
    let mut player =
        player(choice::agent(&plant, options.agent.as_deref(), "of the plant", Some)?)?;
    let mut pending = options.fault.clone();
    pending.iter().try_for_each(|order| player.check(order))?;
    pending.sort_by_key(|order| order.at);

    let what = player.open(options)?;
    let typed = options.stdin.then(typed_orders);
    let stop = Stop::after(options.duration)?;
    PLACEMENT.apply();
    note(&format!("playing {what}"));

    while !stop.is_due() {
        pending.extend(typed.iter().flat_map(Receiver::try_iter));
        for order in pending.extract_if(.., |order| order.at <= stop.elapsed()) {
            if let Err(error) = player.obey(&order) {
                note(&format!("error: {error}"));
            }
        }
        if !player.play()? {
            break;
        }
    }
    Ok(player.summary())
}
