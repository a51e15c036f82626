//! The driver's part of the plant file.

mod network;
mod rack;

pub use network::{Network, Node, Payload};

use crate::files::project::Project;
use crate::files::xap::Xap;
use std::time::Duration;
use taktio_core::abi::CYCLE_NS;
use taktio_framework::clock::nanos;
use taktio_framework::driver::{AgentSpec, Bus, BusDriver, DeviceLevel};
use taktio_framework::{Error, Result};

/// Long enough for a node to write its flash.
const DEFAULT_SDO_TIMEOUT: Duration = Duration::from_secs(5);
const DEFAULT_SPIN: Duration = Duration::from_micros(100);
const MIN_WAIT: Duration = Duration::from_millis(100);

/// The POWERLINK driver.
#[derive(Debug)]
pub struct Powerlink;

/// Fails if the CDC needs something that the driver cannot do.
pub(crate) fn check_supported(project: &Project) -> Result<()> {
    match project.unsupported.first() {
        None => Ok(()),
        Some(what) => Err(Error::new(format!("{what}, which this taktio does not support"))
            .with_help(
                "in openCONFIGURATOR, make every node a normal one that is polled in each cycle",
            )),
    }
}

impl BusDriver for Powerlink {
    fn device_level(&self) -> DeviceLevel {
        DeviceLevel::Rack
    }

    fn configure(&self, agent: &mut AgentSpec<'_>) -> Result<Box<dyn Bus>> {
        let keys = &mut agent.keys;
        let interface: String = keys.require("interface")?;
        if !(1..16).contains(&interface.len()) || interface.contains(['/', ':', ' ', '\0']) {
            return Err(keys
                .error("interface", format!("`{interface}` cannot be the name of an interface"))
                .with_help("`ip link` lists this machine's"));
        }
        let project = project(agent)?;
        let keys = &mut agent.keys;
        let cycle = agent.cycle.or(project.as_ref().and_then(|project| project.cycle));
        let cycle = cycle
            .ok_or_else(|| keys.missing("cycle", r#"a duration such as "1ms"; or add a `cdc`"#))?;
        if !CYCLE_NS.contains(&nanos(cycle)) || cycle.subsec_nanos() % 1000 != 0 {
            return Err(keys
                .error("cycle", format!("a cycle of {cycle:?} is not possible"))
                .with_help("set `cycle` to whole microseconds from 100us to 1s"));
        }
        agent.cycle = Some(cycle);

        let mut network = Network {
            interface,
            cycle,
            spin: keys
                .within("spin", Duration::ZERO..=cycle / 4)?
                .unwrap_or(DEFAULT_SPIN.min(cycle / 10)),
            soc_to_preq: Duration::from_micros(1),
            async_timeout: Duration::from_micros(100),
            async_mtu: 300,
            prescaler: 2,
            own_pres: false,
            listen: MIN_WAIT.max(cycle * 3),
            sdo_timeout: DEFAULT_SDO_TIMEOUT,
            nodes: Vec::new(),
        };
        if let Some(project) = &project {
            network.adopt(project);
        }
        let node_watchdog = match project {
            Some(_) => Duration::ZERO,
            None => keys
                .within("node_watchdog", cycle * 2..=Duration::from_secs(60))?
                .unwrap_or(MIN_WAIT.max(cycle * 10)),
        };

        let context = rack::Context {
            project: project.as_ref(),
            cycle,
            node_watchdog,
            racks: agent.racks.len(),
        };
        for spec in &mut agent.racks {
            let node = rack::configure(spec, &context)?;
            if network.nodes.iter().any(|other| other.id == node.id) {
                return Err(spec
                    .keys
                    .error("node", format!("two racks have the node id {}", node.id))
                    .with_help("give each the id that is set on the device"));
            }
            network.nodes.push(node);
        }
        check_whole(agent, &network, project.as_ref())?;
        Ok(Box::new(network))
    }
}

fn project(agent: &mut AgentSpec<'_>) -> Result<Option<Project>> {
    let Some(path) = agent.keys.path("cdc")? else { return Ok(None) };
    let project = Project::load(&path)?;
    check_supported(&project).map_err(|error| error.in_file(&path))?;
    if let Some(path) = agent.keys.path("xap")? {
        Xap::load(&path)?.by_slot(&project).map_err(|error| error.in_file(&path))?;
    }
    Ok(Some(project))
}

fn check_whole(agent: &AgentSpec<'_>, network: &Network, project: Option<&Project>) -> Result<()> {
    let listed = |id| network.nodes.iter().any(|node| node.id == id);
    let mut mandatory =
        project.iter().flat_map(|project| &project.nodes).filter(|node| node.mandatory);
    if let Some(node) = mandatory.find(|node| !listed(node.id)) {
        return Err(agent
            .keys
            .error("cdc", format!("node {} is mandatory in the CDC, but has no rack", node.id))
            .with_help(format!("add an [[agent.rack]] with `node = {}`", node.id)));
    }
    let needed: Duration = network.budget().iter().map(|item| item.wire).sum();
    if needed >= network.cycle {
        return Err(agent
            .keys
            .error(
                "cycle",
                format!(
                    "the frames of one cycle take {needed:?} at 100 Mbit/s, and it has {:?}",
                    network.cycle
                ),
            )
            .with_help("lengthen `cycle`, or spread the nodes over two interfaces"));
    }
    Ok(())
}
