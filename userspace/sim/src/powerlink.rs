//! The controlled nodes of a plant, with faults on request.

use std::any::Any;
use taktio_core::powerlink::frame::{Frame, MAX_FRAME, MAX_PDO, Message, service};
use taktio_core::powerlink::nmt::{Identity, NmtCommand};
use taktio_core::word::fill;
use taktio_framework::driver::{Bus, Simulated};
use taktio_framework::engine::Segment;
use taktio_framework::file::Word;
use taktio_powerlink::cn::{Access, ControlledNode, Dictionary};
use taktio_powerlink::object::{Mapped, Object, Way, number};
use taktio_powerlink::{Network, Node};

/// The POWERLINK network that `bus` is, if it is one.
pub fn as_network(bus: &dyn Bus) -> Option<&Network> {
    (bus as &dyn Any).downcast_ref()
}

/// What is wrong with a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// Nothing.
    None,
    /// Its cable is out. It keeps its configuration.
    Unplugged,
    /// Its power is off. It forgets its configuration.
    Off,
    /// It is another kind of device.
    WrongIdentity,
    /// It refuses a write of its configuration.
    SdoAbort,
    /// It does not answer SDO.
    SdoSilent,
}

impl Word for Fault {
    const WORDS: &'static [(&'static str, Self)] = &[
        ("none", Self::None),
        ("unplugged", Self::Unplugged),
        ("off", Self::Off),
        ("wrong-identity", Self::WrongIdentity),
        ("sdo-abort", Self::SdoAbort),
        ("sdo-silent", Self::SdoSilent),
    ];
}

/// Gives a node its inputs before each PReq. It is called with the time and the node's objects.
pub type Process = Box<dyn FnMut(u64, &mut Dictionary) + Send>;

struct Station {
    plan: Node,
    node: ControlledNode,
    fault: Fault,
    process: Option<Process>,
}

/// All controlled nodes of one network.
pub struct Nodes {
    stations: Vec<Station>,
    buffer: Box<[u8; MAX_FRAME]>,
}

impl Nodes {
    /// Nodes that are what `network` expects. Each sends its nth output back as its nth input.
    pub fn new(network: &Network) -> Self {
        let station = |plan: &Node| Station {
            plan: plan.clone(),
            node: build(plan, Fault::None),
            fault: Fault::None,
            process: None,
        };
        Self {
            stations: network.nodes.iter().map(station).collect(),
            buffer: Box::new([0; MAX_FRAME]),
        }
    }

    /// Has `process` make the inputs of the nth node.
    pub fn set_process(&mut self, node: usize, process: Process) {
        self.stations[node].process = Some(process);
    }

    /// Gives the nth node a fault, or takes it away. Any change but of the cable restarts it.
    pub fn set_fault(&mut self, node: usize, fault: Fault) {
        let station = &mut self.stations[node];
        let before = std::mem::replace(&mut station.fault, fault);
        let is_cable = |fault| matches!(fault, Fault::None | Fault::Unplugged);
        let is_other_device = |fault| matches!(fault, Fault::WrongIdentity | Fault::SdoAbort);
        if before == fault || is_cable(before) && is_cable(fault) {
            return;
        }
        // Building takes long enough to make the other nodes late, so it is avoided.
        if is_other_device(before) || is_other_device(fault) {
            station.node = build(&station.plan, fault);
        } else {
            station.node.command(NmtCommand::SwReset);
        }
    }

    /// The nth node.
    pub fn node(&mut self, node: usize) -> &mut ControlledNode {
        &mut self.stations[node].node
    }
}

impl From<Nodes> for Simulated {
    fn from(nodes: Nodes) -> Self {
        Self::new::<Box<dyn Segment>>(Box::new(nodes))
    }
}

impl Segment for Nodes {
    fn carry(&mut self, now: u64, bytes: &[u8], reply: &mut dyn FnMut(&[u8])) {
        let Ok(frame) = Frame::parse(bytes) else { return };
        for station in &mut self.stations {
            match (station.fault, frame.message) {
                (Fault::Unplugged | Fault::Off, _)
                | (Fault::SdoSilent, Message::Asnd(service::SDO, _)) => continue,
                (_, Message::Preq(..)) if frame.destination != station.plan.id => continue,
                (_, Message::Preq(..)) => match &mut station.process {
                    Some(process) => process(now, &mut station.node.dictionary),
                    None => loop_back(&mut station.node),
                },
                _ => {}
            }
            if let Some(answer) = station.node.receive(now, &frame, &mut self.buffer) {
                reply(answer);
            }
        }
    }
}

fn loop_back(node: &mut ControlledNode) {
    let (inputs, outputs, dictionary) = node.mapped();
    let mut value = [0; MAX_PDO];
    for (input, output) in inputs.iter().zip(outputs) {
        let value = &mut value[..input.range().len()];
        value.fill(0);
        fill(value, dictionary.get(output.object).unwrap_or_default().iter().copied());
        fill(dictionary.get_mut(input.object).unwrap_or_default(), value.iter().copied());
    }
}

/// A node that has the objects which its configuration writes and maps.
fn build(plan: &Node, fault: Fault) -> ControlledNode {
    let Identity { device_type, vendor, product, revision, serial } = plan.identity;
    let wrong = Identity {
        device_type: !device_type,
        vendor: !vendor,
        product: !product,
        revision: !revision,
        serial: !serial,
    };
    let mut dictionary =
        Dictionary::new(if fault == Fault::WrongIdentity { wrong } else { plan.identity });
    for write in &plan.writes {
        if dictionary.get(write.object).is_none() {
            dictionary.add(write.object, Access::Parameter, &vec![0; write.data.len()]);
        }
    }

    let written = |object| {
        plan.writes.iter().rfind(|write| write.object == object).map(|write| number(&write.data))
    };
    for (way, payload, limit, own_index) in [
        (Way::Transmit, &plan.inputs, Object::PRES_LIMIT, 0x2000),
        (Way::Receive, &plan.outputs, Object::PREQ_LIMIT, 0x2100),
    ] {
        let mut mapping = Mapped::list(way.mapping(0), written);
        if mapping.is_empty() {
            // The plant relies on the device's own mapping, so the device gets one to match.
            let values = payload.values.iter().zip(0..);
            mapping = values
                .map(|(bytes, n)| Mapped::bytes(Object(own_index + n, 0), bytes.start, bytes.len()))
                .collect();
            dictionary.set_default_mapping(way, &mapping);
            dictionary.add(limit, Access::Parameter, &payload.limit.to_le_bytes());
        }
        for entry in mapping {
            dictionary.add(entry.object, Access::Mappable, &vec![0; entry.range().len()]);
        }
        dictionary.add(Object(way.parameters(0), 2), Access::Parameter, &[payload.version]);
    }
    if fault == Fault::SdoAbort {
        dictionary.add(Object::CYCLE_US, Access::Constant, &[0; 4]);
    }
    ControlledNode::new(plan.id, [0x02, 0, 0, 0, 0, plan.id], dictionary)
}
