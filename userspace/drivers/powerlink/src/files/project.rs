//! What the writes of a CDC mean.

use super::cdc;
use crate::object::{DEFAULT_THRESHOLD, MIN_PAYLOAD_LIMIT, Mapped, Object, Way, Write, number};
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;
use taktio_core::powerlink::frame::{MANAGING_NODE, MAX_PDO, NODE_IDS};
use taktio_core::powerlink::nmt::Identity;
use taktio_framework::signal::DataType;
use taktio_framework::{Error, Result, text};

/// Bits of a node's assignment, object 0x1F81.
mod assigned {
    pub(super) const AS_CN: u64 = 0b11;
    pub(super) const MANDATORY: u64 = 1 << 3;
    pub(super) const OWN_PRES: u64 = 1 << 12;
    pub(super) const UNSUPPORTED: [(u64, &str); 3] =
        [(1 << 8, "async-only"), (1 << 9, "multiplexed"), (1 << 14, "chained")];
}

/// The first index of each type in the MN's image of field outputs. That of the inputs has the
/// same types, 0x480 further on.
const IMAGE_TYPES: [(u16, DataType); 9] = [
    (0xA000, DataType::I8),
    (0xA040, DataType::U8),
    (0xA0C0, DataType::I16),
    (0xA100, DataType::U16),
    (0xA1C0, DataType::I32),
    (0xA200, DataType::U32),
    (0xA240, DataType::F32),
    (0xA400, DataType::I64),
    (0xA440, DataType::U64),
];
const SUB_INDICES: usize = 252;

/// A network, as the managing node's CDC describes it.
#[derive(Debug, Clone, PartialEq)]
pub struct Project {
    /// The cycle time, if it has one.
    pub cycle: Option<Duration>,
    /// The pause between the SoC and the first PReq.
    pub soc_to_preq: Duration,
    /// How long an invited node may take.
    pub async_timeout: Duration,
    /// The longest asynchronous frame.
    pub async_mtu: u16,
    /// How often the PS flag inverts.
    pub prescaler: u16,
    /// Whether the MN sends a PRes.
    pub own_pres: bool,
    /// How long to listen for another master, if it says.
    pub listen: Option<Duration>,
    /// How long an SDO transfer may stall, if it says.
    pub sdo_timeout: Option<Duration>,
    /// The controlled nodes.
    pub nodes: Vec<ProjectNode>,
    /// The ids of redundant managing nodes and other special ones, which are left alone.
    pub other_nodes: Vec<u8>,
    /// What it asks for that the driver cannot do.
    pub unsupported: Vec<String>,
    /// All of its writes.
    pub entries: Vec<Write>,
}

/// A controlled node of a [`Project`].
#[derive(Debug, Clone, PartialEq)]
pub struct ProjectNode {
    /// Its node id.
    pub id: u8,
    /// Whether the network waits for it.
    pub mandatory: bool,
    /// What it must be. Zero matches anything.
    pub identity: Identity,
    /// The date and time of its configuration.
    pub stamp: [u32; 2],
    /// How long it may take to answer a PReq.
    pub pres_timeout: Duration,
    /// The threshold of its lost PRes.
    pub loss_threshold: u32,
    /// Its configuration.
    pub writes: Vec<Write>,
    /// Its PRes.
    pub inputs: Pdo,
    /// Its PReq.
    pub outputs: Pdo,
}

/// One way of a node's process data.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Pdo {
    /// The version of the mapping.
    pub version: u8,
    /// The payload limit.
    pub limit: u16,
    /// The values in the payload.
    pub slots: Vec<Slot>,
}

impl Pdo {
    /// The end of the mapping, in bytes.
    pub fn size(&self) -> usize {
        self.slots.iter().map(|slot| slot.offset + slot.data_type.size()).max().unwrap_or(0)
    }
}

/// A value that the MN maps.
#[derive(Debug, Clone, PartialEq)]
pub struct Slot {
    /// Its first byte in the payload.
    pub offset: usize,
    /// Its type.
    pub data_type: DataType,
    /// Its bytes in the image that xap.xml describes.
    pub image: Range<usize>,
    /// The node's object, if its configuration maps exactly one there.
    pub object: Option<Object>,
}

/// The last value that a list of writes gives each object.
pub(crate) struct Values<'a>(BTreeMap<Object, &'a [u8]>);

impl<'a> Values<'a> {
    pub(crate) fn of(writes: &'a [Write]) -> Self {
        Self(writes.iter().map(|write| (write.object, &write.data[..])).collect())
    }

    pub(crate) fn get(&self, object: Object) -> Option<u64> {
        self.0.get(&object).map(|data| number(data))
    }

    /// The channels that exchange data with `peer`: the version and the mapping of each.
    pub(crate) fn channels(&self, way: Way, peer: u8) -> impl Iterator<Item = (u8, Vec<Mapped>)> {
        let setting =
            move |channel, sub| self.get(Object(way.parameters(channel), sub)).unwrap_or(0) as u8;
        (0..=u8::MAX)
            .filter(move |&channel| setting(channel, 1) == peer)
            .map(move |channel| {
                (setting(channel, 2), Mapped::list(way.mapping(channel), |it| self.get(it)))
            })
            .filter(|(_, mapping)| !mapping.is_empty())
    }
}

impl Project {
    /// Reads `mnobd.cdc` or `mnobd.txt`.
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&text::read_bytes(path)?).map_err(|error| error.in_file(path))
    }

    /// Reads the bytes of either file. What it leaves out has POWERLINK's default.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let entries = cdc::parse(bytes)?;
        let values = Values::of(&entries);
        let get = |index, sub| values.get(Object(index, sub));
        let assignment = |id| get(0x1F81, id).unwrap_or(0);
        let ids = (1..u8::MAX).filter(|&id| assignment(id) & assigned::AS_CN == assigned::AS_CN);
        let (ids, other_nodes): (Vec<u8>, _) = ids.partition(|id| NODE_IDS.contains(id));

        let mut unsupported = Vec::new();
        for &id in &ids {
            let modes = assigned::UNSUPPORTED.iter().filter(|(bit, _)| assignment(id) & bit != 0);
            unsupported.extend(modes.map(|(_, mode)| format!("node {id} is {mode}")));
        }
        if values.channels(Way::Transmit, 0).next().is_some() {
            unsupported.push("outputs are mapped to the managing node's own PRes".to_owned());
        }
        let nodes =
            ids.into_iter().map(|id| node(&values, id, assignment(id))).collect::<Result<_>>()?;
        Ok(Self {
            cycle: values.get(Object::CYCLE_US).filter(|&us| us != 0).map(Duration::from_micros),
            soc_to_preq: Duration::from_nanos(get(0x1F8A, 1).unwrap_or(1000)),
            async_timeout: Duration::from_nanos(get(0x1F8A, 2).unwrap_or(100_000)),
            async_mtu: values.get(Object::ASYNC_MTU).unwrap_or(300).clamp(300, 1500) as u16,
            prescaler: values.get(Object::PRESCALER).unwrap_or(2) as u16,
            own_pres: assignment(MANAGING_NODE) & assigned::OWN_PRES != 0,
            listen: get(0x1F89, 1).map(|us| Duration::from_micros(us & 0xFFFF_FFFF)),
            sdo_timeout: values
                .get(Object::SDO_TIMEOUT_MS)
                .map(|ms| Duration::from_millis(ms & 0xFFFF_FFFF)),
            nodes,
            other_nodes,
            unsupported,
            entries,
        })
    }

    /// The controlled node with this id.
    pub fn node(&self, id: u8) -> Option<&ProjectNode> {
        self.nodes.iter().find(|node| node.id == id)
    }
}

fn node(values: &Values<'_>, id: u8, assignment: u64) -> Result<ProjectNode> {
    let get = |index| values.get(Object(index, id));
    let word = |index| get(index).unwrap_or(0) as u32;
    let list = values.0.get(&Object(0x1F22, id)).filter(|list| !list.is_empty());
    let writes = list.map(|list| cdc::parse_list(list, &format!("the configuration of node {id}")));
    let writes = writes.transpose()?.map(|(writes, _)| writes).unwrap_or_default();
    if let Some(empty) = writes.iter().find(|write| write.data.is_empty()) {
        return Err(inconsistent(
            id,
            format!("its configuration has no value for {}", empty.object),
        ));
    }
    let own = Values::of(&writes);
    let limit = |index| get(index).unwrap_or(0).max(MIN_PAYLOAD_LIMIT.into());
    Ok(ProjectNode {
        id,
        mandatory: assignment & assigned::MANDATORY != 0,
        identity: Identity {
            device_type: word(0x1F84),
            vendor: word(0x1F85),
            product: word(0x1F86),
            revision: word(0x1F87),
            serial: word(0x1F88),
        },
        stamp: [word(0x1F26), word(0x1F27)],
        pres_timeout: Duration::from_nanos(get(0x1F92).unwrap_or(25_000)),
        loss_threshold: get(0x1C09).map_or(DEFAULT_THRESHOLD, |threshold| threshold as u32),
        inputs: pdo(values, &own, id, (Way::Receive, Way::Transmit), limit(0x1F8D))?,
        outputs: pdo(values, &own, id, (Way::Transmit, Way::Receive), limit(0x1F8B))?,
        writes,
    })
}

fn inconsistent(id: u8, what: String) -> Error {
    Error::new(format!("node {id}: {what}"))
        .with_help("correct the project in openCONFIGURATOR, and build it again")
}

/// `ways` is the way of the data for the MN and for the node.
fn pdo(mn: &Values<'_>, cn: &Values<'_>, id: u8, ways: (Way, Way), limit: u64) -> Result<Pdo> {
    let objects: Vec<Mapped> = cn.channels(ways.1, 0).flat_map(|(_, mapping)| mapping).collect();
    let mut pdo = Pdo { limit: limit.min(MAX_PDO as u64) as u16, ..Pdo::default() };
    for (version, mapping) in mn.channels(ways.0, id) {
        pdo.version = version;
        for entry in mapping {
            let (data_type, image) = image_place(entry.object, ways.0)
                .filter(|(data_type, _)| usize::from(entry.len_bits) == 8 * data_type.size())
                .filter(|_| entry.offset_bits % 8 == 0)
                .ok_or_else(|| {
                    inconsistent(
                        id,
                        format!(
                            "{} is not mapped as a whole value of the process image",
                            entry.object
                        ),
                    )
                })?;
            let own = objects
                .iter()
                .find(|own| own.offset_bits == entry.offset_bits && own.len_bits == entry.len_bits);
            pdo.slots.push(Slot {
                offset: entry.range().start,
                data_type,
                image,
                object: own.map(|own| own.object),
            });
            if pdo.slots.len() > MAX_PDO {
                return Err(inconsistent(
                    id,
                    "more values are mapped than a frame has bytes".to_owned(),
                ));
            }
        }
    }
    if pdo.size() > pdo.limit.into() {
        return Err(inconsistent(
            id,
            format!("{} bytes are mapped, but the payload limit is {}", pdo.size(), pdo.limit),
        ));
    }
    Ok(pdo)
}

fn image_place(Object(index, sub): Object, way: Way) -> Option<(DataType, Range<usize>)> {
    let index = index.checked_sub(if way == Way::Receive { 0x480 } else { 0 })?;
    let &(base, data_type) =
        IMAGE_TYPES.iter().find(|(base, _)| (*base..base + 0x40).contains(&index))?;
    let start = (usize::from(index - base) * SUB_INDICES + usize::from(sub.checked_sub(1)?))
        * data_type.size();
    Some((data_type, start..start + data_type.size()))
}
