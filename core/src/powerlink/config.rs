//! POWERLINK's part of an engine's configuration.

use super::frame::{MAX_PDO, NODE_IDS};
use crate::abi::record::record;
use crate::abi::{
    BusKind, Config, ConfigError, InterfaceName, Record, ensure, records, take_records,
};
use core::mem;
use core::ops::RangeInclusive;

/// The sizes of an asynchronous frame's Ethernet payload that POWERLINK allows.
pub const ASYNC_MTU: RangeInclusive<u16> = 300..=1500;

/// [`NetworkConfig::flags`]: the MN sends a PRes of its own, without payload.
pub const OWN_PRES: u32 = 1;

record! {
    /// The settings of the network. A [`NodeConfig`] for each device follows.
    NetworkConfig {
        /// See [`OWN_PRES`].
        flags: u32,
        /// The pause between the SoC and the first PReq.
        soc_to_preq_ns: u32,
        /// How long an invited node may take to answer.
        async_timeout_ns: u32,
        /// The longest spin before a SoC; a quarter of the cycle at most.
        spin_ns: u32,
        /// See [`ASYNC_MTU`].
        async_mtu: u16,
        /// The PS flag inverts after this many cycles; 0 for never.
        prescaler: u16,
        /// The network interface.
        interface: InterfaceName,
    }
}

record! {
    /// The settings of a controlled node.
    NodeConfig {
        /// How long it may take to begin its PRes.
        pres_timeout_ns: u32,
        /// See [`LossCounter`](super::LossCounter).
        loss_threshold: u32,
        /// The payload that a PReq is padded to.
        preq_limit: u16,
        /// The largest payload of its PRes.
        pres_limit: u16,
        /// Its node id.
        id: u8,
        /// The mapping version of its outputs.
        preq_version: u8,
        /// The mapping version of its inputs.
        pres_version: u8,
        /// Its inputs are stale once this many PReqs in a row are unanswered.
        stale_after: u8,
    }
}

/// The validated settings of a network.
#[derive(Debug, Clone, Copy)]
pub struct Network<'a> {
    /// The settings that concern all nodes.
    pub settings: NetworkConfig,
    nodes: &'a [u8],
}

impl<'a> Network<'a> {
    /// Validates the bus's part of `config`.
    pub fn parse(config: &Config<'a>) -> Result<Self, ConfigError> {
        let cycle = config.engine.cycle_ns;
        ensure(config.engine.bus == BusKind::Powerlink as u32, "bus")?;
        let mut rest = config.bus;
        let settings = NetworkConfig::decode(&mut rest).ok_or(ConfigError::Malformed)?;
        ensure(settings.flags & !OWN_PRES == 0, "flags")?;
        ensure(u64::from(settings.soc_to_preq_ns) < cycle, "time from SoC to PReq")?;
        ensure(u64::from(settings.spin_ns) <= cycle / 4, "spin")?;
        ensure(ASYNC_MTU.contains(&settings.async_mtu), "asynchronous MTU")?;
        let name = settings.interface;
        ensure(matches!(name, [1..=255, .., 0]) && !name.contains(&b':'), "interface name")?;

        let nodes = take_records::<NodeConfig>(&mut rest, config.geometry.devices)?;
        if !rest.is_empty() {
            return Err(ConfigError::Malformed);
        }
        let mut seen = [false; 256];
        for (node, device) in records::<NodeConfig>(nodes).zip(config.devices()) {
            let unique = seen.get_mut(usize::from(node.id)).is_some_and(|s| !mem::replace(s, true));
            let fits = |len: u32, limit: u16| len <= limit.into() && usize::from(limit) <= MAX_PDO;
            ensure(NODE_IDS.contains(&node.id) && unique, "node id")?;
            ensure(u64::from(node.pres_timeout_ns) < cycle, "PRes timeout")?;
            ensure(fits(device.output_len, node.preq_limit), "PReq payload")?;
            ensure(fits(device.input_len, node.pres_limit), "PRes payload")?;
            ensure(node.stale_after > 0, "cycles until stale")?;
        }
        Ok(Self { settings, nodes })
    }

    /// The nodes, in the order in which they are polled.
    pub fn nodes(&self) -> impl Iterator<Item = NodeConfig> + 'a {
        records(self.nodes)
    }
}
