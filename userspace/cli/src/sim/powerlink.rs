//! Plays POWERLINK nodes on an interface.

use super::{Options, Order, Player, TICK};
use crate::output::{Outcome, columns, note};
use serde_json::{Value, json};
use taktio::{Error, Result};
use taktio_core::powerlink::nmt::State;
use taktio_framework::clock;
use taktio_framework::engine::{PacketSocket, serve};
use taktio_framework::error::suggest;
use taktio_powerlink::Network;
use taktio_sim::powerlink::{Fault, Nodes};

pub(super) struct Line<'a> {
    network: &'a Network,
    nodes: Nodes,
    states: Vec<State>,
    socket: Option<PacketSocket>,
}

impl<'a> Line<'a> {
    pub(super) fn new(network: &'a Network) -> Self {
        let mut nodes = Nodes::new(network);
        let states = (0..network.nodes.len()).map(|index| nodes.node(index).state()).collect();
        Self { network, nodes, states, socket: None }
    }

    /// The index of the order's node, and its fault.
    fn interpret(&self, order: &Order) -> Result<(usize, Fault)> {
        let (rack, nodes, fault) = (&order.target, &self.network.nodes, order.fault()?);
        let index =
            nodes.iter().position(|node| node.name == *rack || node.id.to_string() == *rack);
        let index = index.ok_or_else(|| {
            Error::new(format!("there is no rack `{rack}`"))
                .with_help(suggest(rack, nodes.iter().map(|node| node.name.as_str())))
        })?;
        if fault == Fault::WrongIdentity && nodes[index].identity == Default::default() {
            return Err(Error::new(format!(
                "the plant takes any identity for `{rack}`, so none is wrong"
            ))
            .with_help("give the rack a `device_type`, a `vendor` or a `product`"));
        }
        Ok((index, fault))
    }
}

impl Player for Line<'_> {
    fn check(&self, order: &Order) -> Result<()> {
        self.interpret(order).map(drop)
    }

    fn obey(&mut self, order: &Order) -> Result<()> {
        self.interpret(order).map(|(node, fault)| self.nodes.set_fault(node, fault))
    }

    fn open(&mut self, options: &Options) -> Result<String> {
        let interface = options.interface.as_ref().unwrap_or(&self.network.interface);
        self.socket = Some(PacketSocket::open(interface, true)?);
        Ok(format!("{} nodes on {interface}", self.states.len()))
    }

    fn play(&mut self) -> Result<bool> {
        let Some(socket) = &self.socket else { return Ok(false) };
        // An interface that is gone may come back.
        let _ = socket.follow();
        serve(socket, &mut self.nodes, TICK);
        for (index, (plan, known)) in self.network.nodes.iter().zip(&mut self.states).enumerate() {
            let node = self.nodes.node(index);
            node.tick(clock::now().saturating_sub(clock::nanos(TICK)));
            if std::mem::replace(known, node.state()) != *known {
                note(&format!("{}: node {} is in {known}", plan.name, plan.id));
            }
        }
        Ok(true)
    }

    fn summary(&self) -> Outcome {
        let rows = || self.network.nodes.iter().zip(&self.states);
        let cells = rows().map(|(node, state)| {
            [node.name.clone(), format!("node {}", node.id), state.to_string()]
        });
        let nodes = rows().map(
            |(node, state)| json!({ "name": node.name, "id": node.id, "state": state.to_string() }),
        );
        Outcome::good(columns("", cells), json!({ "devices": Value::from_iter(nodes) }))
    }
}
