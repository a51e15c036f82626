//! A rack is a controlled node. Its mapping comes from the CDC, or from its channels.

use super::{Node, Payload};
use crate::files::project::{Pdo, Project, ProjectNode};
use crate::object::{MIN_PAYLOAD_LIMIT, Mapped, Object, Way, Write};
use std::hash::{Hash, Hasher};
use std::time::Duration;
use taktio_core::powerlink::LossCounter;
use taktio_core::powerlink::frame::{MAX_PDO, NODE_IDS};
use taktio_core::powerlink::nmt::Identity;
use taktio_framework::Result;
use taktio_framework::clock::nanos;
use taktio_framework::driver::{ChannelSpec, RackSpec};
use taktio_framework::error::suggest;
use taktio_framework::file::{Settings, Word};
use taktio_framework::signal::{ByteOrder, DataType, Field};

/// Five lost PRes in a row.
const DEFAULT_LOSS_THRESHOLD: u32 = 40;
const MAX_MAPPED: usize = 254;

pub(super) struct Context<'a> {
    pub(super) project: Option<&'a Project>,
    pub(super) cycle: Duration,
    /// How long a node that we configure stays operational without a SoC.
    pub(super) node_watchdog: Duration,
    pub(super) racks: usize,
}

pub(super) fn configure(rack: &mut RackSpec<'_>, context: &Context<'_>) -> Result<Node> {
    let id = rack.keys.within("node", NODE_IDS)?;
    let id = id.ok_or_else(|| rack.keys.missing("node", "the id that is set on the device"))?;
    let mut node = match context.project {
        None => from_channels(rack, id, context)?,
        Some(project) => {
            let known = project.node(id).ok_or_else(|| {
                let ids: Vec<String> =
                    project.nodes.iter().map(|node| node.id.to_string()).collect();
                let error = rack.keys.error("node", format!("the CDC has no controlled node {id}"));
                error.with_help(format!("it has the nodes {}", ids.join(", ")))
            })?;
            from_cdc(rack, known)?
        }
    };

    let keys = &mut rack.keys;
    node.mandatory = keys.get("mandatory")?.unwrap_or(node.mandatory);
    node.loss_threshold = keys.get("loss_threshold")?.unwrap_or(node.loss_threshold);
    node.stale_after = keys.within("stale_after", 1..=u8::MAX)?.unwrap_or(2);
    node.pres_timeout = keys.get("pres_timeout")?.unwrap_or(node.pres_timeout);
    if node.pres_timeout >= context.cycle {
        return Err(keys
            .error(
                "pres_timeout",
                format!("a PRes timeout of {:?} does not fit the cycle", node.pres_timeout),
            )
            .with_help(format!("set `pres_timeout` to less than {:?}", context.cycle)));
    }
    let Identity { device_type, vendor, product, revision, serial } = &mut node.identity;
    let fields = [device_type, vendor, product, revision, serial];
    for (key, field) in
        ["device_type", "vendor", "product", "revision", "serial"].into_iter().zip(fields)
    {
        *field = keys.get(key)?.unwrap_or(*field);
    }

    let parameters = keys.tables("parameters", "parameter")?;
    let stamp_is_outdated = context.project.is_none() || !parameters.is_empty();
    for mut keys in parameters {
        node.writes.push(parameter(&mut keys)?);
    }
    if stamp_is_outdated {
        stamp(&mut node);
    }
    rack.sizes.inputs = node.inputs.size();
    rack.sizes.outputs = node.outputs.size();
    Ok(node)
}

fn object(keys: &mut Settings<'_>) -> Result<Option<Object>> {
    let Some(text) = keys.get::<String>("object")? else { return Ok(None) };
    text.parse().map(Some).map_err(|()| {
        keys.error("object", format!("`{text}` is not an object"))
            .with_help("write the index and the sub-index, as in \"0x6000/1\"")
    })
}

fn required_object(keys: &mut Settings<'_>) -> Result<Object> {
    object(keys)?
        .ok_or_else(|| keys.missing("object", "an index and a sub-index, as in \"0x6000/1\""))
}

fn parameter(keys: &mut Settings<'_>) -> Result<Write> {
    let object = required_object(keys)?;
    let data = match keys.get::<String>("text")? {
        Some(text) if text.is_empty() => return Err(keys.error("text", "`text` must not be empty")),
        Some(text) => text.into_bytes(),
        None => {
            let data_type: DataType = keys.require_word("type")?;
            let field = Field { offset: 0, data_type, order: ByteOrder::Little, bit: 0 };
            let mut data = vec![0; data_type.size()];
            let missing = |keys: &Settings<'_>| keys.missing("value", "the number to write");
            if data_type.is_float() {
                let [low, high] = data_type.extremes();
                field.set_number(
                    &mut data,
                    keys.within("value", low..=high)?.ok_or_else(|| missing(keys))?,
                );
            } else {
                field.set_integer(
                    &mut data,
                    keys.within("value", data_type.integers())?.ok_or_else(|| missing(keys))?,
                );
            }
            data
        }
    };
    keys.finish()?;
    Ok(Write { object, data })
}

/// Derives the configuration's date and time from its content, so that any change is downloaded.
fn stamp(node: &mut Node) {
    let mut digest = fnv::FnvHasher::default();
    node.writes.hash(&mut digest);
    let digest = digest.finish();
    // A device may check that they are a day of this century and a time of that day.
    node.stamp = [(digest >> 32) as u32 % 36_500 + 1, digest as u32 % 86_400_000];
    let writes = Object::STAMP.into_iter().zip(node.stamp);
    node.writes.extend(writes.map(|(object, value)| Write::new(object, value.to_le_bytes())));
}

fn channels<'r, 'a>(rack: &'r mut RackSpec<'a>) -> impl Iterator<Item = &'r mut ChannelSpec<'a>> {
    rack.cards.iter_mut().flat_map(|card| &mut card.channels)
}

fn from_cdc(rack: &mut RackSpec<'_>, known: &ProjectNode) -> Result<Node> {
    for channel in channels(rack) {
        place(channel, if channel.kind.is_output() { &known.outputs } else { &known.inputs })?;
    }
    let payload = |pdo: &Pdo| Payload {
        version: pdo.version,
        limit: pdo.limit,
        values: pdo
            .slots
            .iter()
            .map(|slot| slot.offset..slot.offset + slot.data_type.size())
            .collect(),
    };
    Ok(Node {
        name: rack.name.clone(),
        id: known.id,
        mandatory: known.mandatory,
        identity: known.identity,
        stamp: known.stamp,
        pres_timeout: known.pres_timeout,
        loss_threshold: known.loss_threshold,
        stale_after: 0,
        writes: known.writes.clone(),
        inputs: payload(&known.inputs),
        outputs: payload(&known.outputs),
    })
}

/// Finds a channel in the CDC's mapping, by its object or by its offset.
fn place(channel: &mut ChannelSpec<'_>, pdo: &Pdo) -> Result<()> {
    let way = if channel.kind.is_output() { "outputs" } else { "inputs" };
    let slot = match (object(&mut channel.keys)?, channel.offset) {
        (None, None) => return required_object(&mut channel.keys).map(drop),
        (Some(_), Some(_)) => {
            return Err(channel
                .keys
                .error("offset", "a channel has an `object` or an `offset`, not both"));
        }
        (None, Some(offset)) => {
            let slot = pdo.slots.iter().find(|slot| slot.offset == offset as usize);
            channel.data_type = channel.data_type.or(slot.map(|slot| slot.data_type));
            return Ok(());
        }
        (Some(object), None) => {
            pdo.slots.iter().find(|slot| slot.object == Some(object)).ok_or_else(|| {
                let mapped: Vec<String> = pdo
                    .slots
                    .iter()
                    .flat_map(|slot| slot.object)
                    .map(|it| it.to_string())
                    .collect();
                let error = channel.keys.error(
                    "object",
                    format!("the CDC does not map {object} among this node's {way}"),
                );
                error.with_help(suggest("", mapped.iter().map(String::as_str)))
            })?
        }
    };
    let data_type = *channel.data_type.get_or_insert(slot.data_type);
    if data_type.size() != slot.data_type.size() {
        let message = format!(
            "the CDC maps this object as {}, not as {}",
            slot.data_type.word(),
            data_type.word()
        );
        return Err(channel
            .keys
            .error("type", message)
            .with_help("leave `type` out, or import the CDC again"));
    }
    channel.offset = Some(slot.offset as u32);
    Ok(())
}

/// Maps the channels' objects one after the other.
fn from_channels(rack: &mut RackSpec<'_>, id: u8, context: &Context<'_>) -> Result<Node> {
    let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
    for channel in channels(rack) {
        map(channel, if channel.kind.is_output() { &mut outputs } else { &mut inputs })?;
    }
    let payload = |mapping: &[Mapped]| {
        let values: Vec<_> = mapping.iter().map(|entry| entry.range()).collect();
        let limit = values.last().map_or(0, |last| last.end as u16).max(MIN_PAYLOAD_LIMIT);
        Payload { version: 0, limit, values }
    };
    let (pres, preq) = (payload(&inputs), payload(&outputs));

    let cycles = nanos(context.node_watchdog).div_ceil(nanos(context.cycle)) as u32;
    let threshold = (cycles * LossCounter::WEIGHT).to_le_bytes();
    let mappings = [(Way::Receive.mapping(0), &outputs), (Way::Transmit.mapping(0), &inputs)];
    let mut writes: Vec<Write> =
        mappings.iter().map(|&(index, _)| Write::new(Object(index, 0), [0])).collect();
    writes.extend([
        Write::new(Object::SOC_LOSS_THRESHOLD, threshold),
        Write::new(Object::SOC_TOLERANCE_NS, (nanos(context.cycle) as u32 / 2).to_le_bytes()),
        Write::new(Object::PREQ_LIMIT, preq.limit.to_le_bytes()),
        Write::new(Object::PRES_LIMIT, pres.limit.to_le_bytes()),
    ]);
    for (index, mapping) in mappings.into_iter().filter(|(_, mapping)| !mapping.is_empty()) {
        let entries = mapping.iter().zip(1..=u8::MAX);
        writes.extend(
            entries
                .map(|(entry, sub)| Write::new(Object(index, sub), entry.encode().to_le_bytes())),
        );
        writes.push(Write::new(Object(index, 0), [mapping.len() as u8]));
    }

    // Enough for a node in software, unless half the cycle would not do for all to time out.
    let share = context.cycle / (2 * context.racks as u32);
    Ok(Node {
        name: rack.name.clone(),
        id,
        mandatory: false,
        identity: Identity::default(),
        stamp: [0; 2],
        pres_timeout: share.clamp(Duration::from_micros(25), Duration::from_micros(500)),
        loss_threshold: DEFAULT_LOSS_THRESHOLD,
        stale_after: 0,
        writes,
        inputs: pres,
        outputs: preq,
    })
}

fn map(channel: &mut ChannelSpec<'_>, mapping: &mut Vec<Mapped>) -> Result<()> {
    let keys = &mut channel.keys;
    let object = required_object(keys)?;
    if channel.offset.is_some() {
        return Err(keys
            .error("offset", "without a `cdc`, offsets are computed")
            .with_help("remove `offset`"));
    }
    let data_type = channel.data_type.or(channel.kind.is_digital().then_some(DataType::U8));
    let data_type =
        data_type.ok_or_else(|| keys.missing("type", "the object's type, such as \"i16\""))?;
    let place = match mapping.iter().find(|entry| entry.object == object) {
        Some(entry) => entry.range(),
        None => {
            let start = mapping.last().map_or(0, |last| last.range().end);
            if mapping.len() == MAX_MAPPED || start + data_type.size() > MAX_PDO {
                let message = format!(
                    "a node maps {MAX_MAPPED} objects and {MAX_PDO} bytes each way at most"
                );
                return Err(keys.error("object", message).with_help("map wider objects, or fewer"));
            }
            mapping.push(Mapped::bytes(object, start, data_type.size()));
            start..start + data_type.size()
        }
    };
    if place.len() != data_type.size() {
        let message = format!("an earlier channel gives {object} a type of {} bytes", place.len());
        return Err(keys
            .error("type", message)
            .with_help("give all channels of an object the same `type`"));
    }
    (channel.data_type, channel.offset) = (Some(data_type), Some(place.start as u32));
    Ok(())
}
