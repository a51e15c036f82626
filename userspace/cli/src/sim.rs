//! `taktio sim`.

use crate::output::{Outcome, columns, note};
use crate::stop::Stop;
use serde_json::{Value, json};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use taktio::{Error, Result};
use taktio_framework::engine::{PacketSocket, serve};
use taktio_framework::error::suggest;
use taktio_framework::file::Word;
use taktio_framework::realtime::Placement;
use taktio_framework::{Plant, clock};
use taktio_powerlink::Network;
use taktio_sim::powerlink::{Fault, Nodes};

/// A device answers before anything else runs, except the master.
const PLACEMENT: Placement = Placement { priority: 70, cpu: None };
/// How often faults are applied and states reported.
const TICK: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The plant file
    plant: PathBuf,
    /// Play on this interface [default: the plant's]
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// The agent to play, if the plant has several
    #[arg(long, value_name = "NAME")]
    agent: Option<String>,
    /// Give a rack a fault, from the start or after a time, as in tank=unplugged@5s
    ///
    /// Faults: none, unplugged, off, wrong-identity, sdo-abort, sdo-silent.
    #[arg(long, value_name = "RACK=FAULT[@TIME]")]
    fault: Vec<Order>,
    /// Also take lines of the form RACK=FAULT from standard input
    #[arg(long)]
    stdin: bool,
    /// Stop after this long, such as 10s [default: on Ctrl-C]
    #[arg(long, value_parser = humantime::parse_duration)]
    duration: Option<Duration>,
}

#[derive(Clone)]
struct Order {
    rack: String,
    fault: Fault,
    at: Duration,
}

impl FromStr for Order {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (text, at) = text.split_once('@').unwrap_or((text, "0s"));
        let (rack, word) = text.split_once('=').ok_or("write RACK=FAULT, as in tank=unplugged")?;
        let words = Fault::WORDS.iter().map(|(word, _)| *word);
        let fault = Fault::from_word(word.trim())
            .ok_or_else(|| format!("no such fault; {}", suggest(word, words)))?;
        let at = humantime::parse_duration(at.trim()).map_err(|error| error.to_string())?;
        Ok(Self { rack: rack.trim().to_owned(), fault, at })
    }
}

impl Order {
    /// The index of its node.
    fn node(&self, network: &Network) -> Result<usize> {
        let (rack, names) = (&self.rack, network.nodes.iter().map(|node| node.name.as_str()));
        let index = network
            .nodes
            .iter()
            .position(|node| node.name == *rack || node.id.to_string() == *rack);
        let index = index.ok_or_else(|| {
            Error::new(format!("there is no rack `{rack}`")).with_help(suggest(rack, names))
        })?;
        if self.fault == Fault::WrongIdentity && network.nodes[index].identity == Default::default()
        {
            return Err(Error::new(format!(
                "the plant takes any identity for `{rack}`, so none is wrong"
            ))
            .with_help("give the rack a `device_type`, a `vendor` or a `product`"));
        }
        Ok(index)
    }
}

fn choose<'p>(plant: &'p Plant, wanted: Option<&str>) -> Result<&'p Network> {
    let agents = plant.model.agents.iter().zip(&plant.buses);
    let networks: Vec<_> = agents
        .filter_map(|(agent, bus)| Some((agent.name.as_str(), taktio_sim::as_powerlink(&**bus)?)))
        .collect();
    let mut matching =
        networks.iter().filter(|(name, _)| wanted.is_none_or(|wanted| wanted == *name));
    match (matching.next(), matching.next()) {
        (Some((_, network)), None) => Ok(network),
        _ => Err(Error::new("`--agent` must name one POWERLINK agent of the plant").with_help(
            suggest(wanted.unwrap_or_default(), networks.iter().map(|(name, _)| *name)),
        )),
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
    let network = choose(&plant, options.agent.as_deref())?;
    let mut pending = options.fault.clone();
    pending.iter().try_for_each(|order| order.node(network).map(drop))?;
    pending.sort_by_key(|order| order.at);

    let interface = options.interface.as_ref().unwrap_or(&network.interface);
    let socket = PacketSocket::open(interface, true)?;
    let typed = options.stdin.then(typed_orders);
    let mut nodes = Nodes::new(network);
    let mut states: Vec<_> =
        (0..network.nodes.len()).map(|index| nodes.node(index).state()).collect();
    let stop = Stop::after(options.duration)?;
    PLACEMENT.apply();
    note(&format!("playing {} nodes on {interface}", states.len()));

    while !stop.is_due() {
        pending.extend(typed.iter().flat_map(Receiver::try_iter));
        for order in pending.extract_if(.., |order| order.at <= stop.elapsed()) {
            match order.node(network) {
                Ok(node) => nodes.set_fault(node, order.fault),
                Err(error) => note(&format!("error: {error}")),
            }
        }
        // An interface that is gone may come back.
        let _ = socket.follow();
        serve(&socket, &mut nodes, TICK);
        for (index, (plan, known)) in network.nodes.iter().zip(&mut states).enumerate() {
            let node = nodes.node(index);
            node.tick(clock::now().saturating_sub(clock::nanos(TICK)));
            if std::mem::replace(known, node.state()) != *known {
                note(&format!("{}: node {} is in {known}", plan.name, plan.id));
            }
        }
    }

    let rows = || network.nodes.iter().zip(&states);
    let text = columns(
        "",
        rows().map(|(node, state)| {
            [node.name.clone(), format!("node {}", node.id), state.to_string()]
        }),
    );
    let nodes = rows().map(
        |(node, state)| json!({ "name": node.name, "id": node.id, "state": state.to_string() }),
    );
    Ok(Outcome::good(text, json!({ "nodes": Value::from_iter(nodes) })))
}
