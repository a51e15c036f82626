//! A configured network: all that the engine, the manager and a simulator need to know.

use crate::NetworkManager;
use crate::files::project::Project;
use crate::object::Write;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::time::Duration;
use taktio_core::abi::{InterfaceName, Record};
use taktio_core::powerlink::frame::{MIN_FRAME, PDO_START, wire_time_ns};
use taktio_core::powerlink::nmt::Identity;
use taktio_core::powerlink::{NetworkConfig, NodeConfig, OWN_PRES};
use taktio_framework::Result;
use taktio_framework::clock::nanos;
use taktio_framework::driver::{BudgetItem, Bus, Manager, Setup};
use taktio_framework::engine::{Engine, start_powerlink};

/// A POWERLINK network. The fields are those of a [`Project`].
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct Network {
    pub interface: String,
    pub cycle: Duration,
    /// The longest spin before a SoC.
    pub spin: Duration,
    pub soc_to_preq: Duration,
    pub async_timeout: Duration,
    pub async_mtu: u16,
    pub prescaler: u16,
    pub own_pres: bool,
    pub listen: Duration,
    pub sdo_timeout: Duration,
    /// In the order of the racks, which is the order of polling.
    pub nodes: Vec<Node>,
}

/// A controlled node. The fields are those of a [`ProjectNode`](crate::files::project::ProjectNode).
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct Node {
    /// The name of its rack.
    pub name: String,
    pub id: u8,
    pub mandatory: bool,
    pub identity: Identity,
    pub stamp: [u32; 2],
    pub pres_timeout: Duration,
    pub loss_threshold: u32,
    /// Its inputs are stale once this many PReqs in a row are unanswered.
    pub stale_after: u8,
    pub writes: Vec<Write>,
    pub inputs: Payload,
    pub outputs: Payload,
}

/// The form of a PReq's or a PRes's payload.
#[derive(Debug, Clone, Default, Hash)]
pub struct Payload {
    /// The version of the mapping.
    pub version: u8,
    /// The payload limit.
    pub limit: u16,
    /// The bytes of each mapped value.
    pub values: Vec<Range<usize>>,
}

impl Payload {
    /// The end of the mapping, in bytes.
    pub fn size(&self) -> usize {
        self.values.iter().map(|value| value.end).max().unwrap_or(0)
    }

    fn wire_time(&self) -> Duration {
        Duration::from_nanos(wire_time_ns(PDO_START + usize::from(self.limit)))
    }
}

impl Network {
    pub(super) fn adopt(&mut self, project: &Project) {
        self.soc_to_preq = project.soc_to_preq.min(Duration::from_secs(1));
        self.async_timeout = project.async_timeout.min(Duration::from_secs(1));
        self.async_mtu = project.async_mtu;
        self.prescaler = project.prescaler;
        self.own_pres = project.own_pres;
        self.listen = project.listen.unwrap_or(self.listen);
        self.sdo_timeout = project.sdo_timeout.unwrap_or(self.sdo_timeout);
    }

    /// The bus's part of the engine's configuration.
    pub fn encode(&self, interface: InterfaceName) -> Vec<u8> {
        let settings = NetworkConfig {
            flags: if self.own_pres { OWN_PRES } else { 0 },
            soc_to_preq_ns: nanos(self.soc_to_preq) as u32,
            async_timeout_ns: nanos(self.async_timeout) as u32,
            spin_ns: nanos(self.spin) as u32,
            async_mtu: self.async_mtu,
            prescaler: self.prescaler,
            interface,
            ..Default::default()
        };
        let mut bytes: Vec<u8> = settings.encode().collect();
        for node in &self.nodes {
            let config = NodeConfig {
                pres_timeout_ns: nanos(node.pres_timeout) as u32,
                loss_threshold: node.loss_threshold,
                preq_limit: node.outputs.limit,
                pres_limit: node.inputs.limit,
                id: node.id,
                preq_version: node.outputs.version,
                pres_version: node.inputs.version,
                stale_after: node.stale_after,
                ..Default::default()
            };
            bytes.extend(config.encode());
        }
        bytes
    }
}

impl Bus for Network {
    fn digest(&self) -> u64 {
        let mut digest = fnv::FnvHasher::default();
        (self.cycle, self.encode(InterfaceName::default())).hash(&mut digest);
        for node in &self.nodes {
            let Identity { device_type, vendor, product, revision, serial } = node.identity;
            (node.mandatory, [device_type, vendor, product, revision, serial]).hash(&mut digest);
            (node.stamp, &node.writes, &node.inputs, &node.outputs).hash(&mut digest);
        }
        digest.finish()
    }

    fn budget(&self) -> Vec<BudgetItem> {
        let frame = |len| Duration::from_nanos(wire_time_ns(len));
        let item = |what: String, wire, timeout| BudgetItem { what, wire, worst: wire + timeout };
        let start = frame(MIN_FRAME) * (1 + u32::from(self.own_pres)) + self.soc_to_preq;
        let polls = self.nodes.iter().map(|node| {
            item(
                format!("poll {}", node.name),
                node.outputs.wire_time() + node.inputs.wire_time(),
                node.pres_timeout,
            )
        });
        let slot = frame(MIN_FRAME) + frame(14 + usize::from(self.async_mtu));
        [item("start of cycle".to_owned(), start, Duration::ZERO)]
            .into_iter()
            .chain(polls)
            .chain([item("asynchronous slot".to_owned(), slot, self.async_timeout)])
            .collect()
    }

    fn address(&self, rack: usize) -> Option<String> {
        self.nodes.get(rack).map(|node| format!("node {}", node.id))
    }

    fn start(self: Box<Self>, setup: Setup<'_>) -> Result<(Engine, Box<dyn Manager>)> {
        let (engine, link) = start_powerlink(setup, &self.interface, |name| self.encode(name))?;
        let manager = NetworkManager::new(*self, link, &engine);
        Ok((engine, Box::new(manager)))
    }
}
