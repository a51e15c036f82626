//! `taktio inspect`.

mod device;
mod gsd;
mod proview;
mod rtp;

pub(crate) use device::access;

use crate::kind::Kind;
use crate::output::{Outcome, columns, micros};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};
use taktio::{Error, Result};
use taktio_framework::file::Word;
use taktio_powerlink::files::capture::Summary;
use taktio_powerlink::files::configurator::Configurator;
use taktio_powerlink::files::project::{Project, ProjectNode, Slot};
use taktio_powerlink::files::xap::Xap;
use taktio_powerlink::files::{sibling, xdd};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The file. Its kind is found from its content
    file: PathBuf,
}

pub(crate) fn run(Options { file }: &Options) -> Result<Outcome> {
    explain(file).map_err(|error| error.in_file(file))
}

fn explain(file: &Path) -> Result<Outcome> {
    let refuse = |what| {
        Err(Error::new(what).with_help("name a CDC, a xap.xml, an XDD, a GSD, an RTP table, a ProviewR dump, an openCONFIGURATOR project, or a pcap or pcapng capture"))
    };
    match Kind::of(file)? {
        Kind::Capture(opened) => Ok(capture(&Summary::of_opened(opened, file)?)),
        Kind::Cdc(bytes) => Ok(project(&Project::parse(&bytes)?)),
        Kind::Xdd(text) => Ok(device::description(&xdd::parse(&text)?)),
        Kind::Configurator(text) => Ok(device::configurator(&Configurator::parse(&text, file)?)),
        Kind::Gsd(text) => Ok(gsd::describe(&taktio_profibus::gsd::Gsd::parse(file, &text)?)),
        Kind::RtpTable(text) => Ok(rtp::describe(&taktio_rtp::Table::from_text(&text)?)),
        Kind::Dump(text) => Ok(proview::describe(&taktio_proview::Summary::parse(file, &text)?)),
        Kind::Xap(text) => {
            let xap = Xap::from_text(&text)?;
            if let Some(cdc) = sibling(file, "mnobd.cdc") {
                xap.by_slot(&Project::load(&cdc)?)?;
            }
            Ok(channels(&xap))
        }
        Kind::Unknown(what) => refuse(what),
    }
}

fn capture(summary: &Summary) -> Outcome {
    let Summary { soc, preq, pres, soa, asnd, ainv, other, duration, nodes } = summary;
    let counts = [
        ("SoC", soc),
        ("PReq", preq),
        ("PRes", pres),
        ("SoA", soa),
        ("ASnd", asnd),
        ("AInv", ainv),
        ("other", other),
    ];
    let senders: Vec<String> = nodes.iter().map(u8::to_string).collect();
    let senders = if senders.is_empty() { "none".to_owned() } else { senders.join(", ") };
    let text =
        format!(
            "capture of {:.3} s; nodes that sent a PRes or an ASnd: {senders}\n",
            duration.as_secs_f64()
        ) + &columns("  ", counts.map(|(name, count)| [name.to_owned(), format!("{count:>9}")]));
    let frames = Value::from_iter(counts.map(|(name, count)| (name.to_lowercase(), *count)));
    Outcome::good(
        text,
        json!({ "kind": "capture", "duration_us": micros(*duration), "frames": frames, "senders": nodes }),
    )
}

fn project(project: &Project) -> Outcome {
    let cycle =
        project.cycle.map_or("no cycle time".to_owned(), |cycle| format!("cycle {cycle:?}"));
    let mut text = format!(
        "CDC: {} entries, {cycle}, {} controlled nodes\n",
        project.entries.len(),
        project.nodes.len()
    );
    project.nodes.iter().for_each(|node| text += &node_text(node));
    project
        .other_nodes
        .iter()
        .for_each(|id| text += &format!("node {id}: not a controlled node; left alone\n"));
    project.unsupported.iter().for_each(|what| text += &format!("not supported: {what}\n"));
    let json = json!({
        "kind": "cdc",
        "cycle_us": project.cycle.map(micros),
        "nodes": Value::from_iter(project.nodes.iter().map(node_json)),
        "other_nodes": project.other_nodes,
        "unsupported": project.unsupported,
    });
    Outcome::good(text, json)
}

fn node_text(node: &ProjectNode) -> String {
    let need = if node.mandatory { "mandatory" } else { "optional" };
    let (id, writes, timeout) = (node.id, node.writes.len(), node.pres_timeout);
    let mode = node.mode.word();
    let ways =
        [("in", &node.inputs), ("out", &node.outputs), ("out, in the MN's PRes", &node.shared)];
    let rows = ways
        .into_iter()
        .flat_map(|(way, pdo)| pdo.slots.iter().map(move |slot| (way, slot)))
        .map(|(way, slot)| {
            let object = slot.object.map_or(String::new(), |object| object.to_string());
            [
                way.to_owned(),
                format!("byte {}", slot.offset),
                slot.data_type.word().to_owned(),
                object,
            ]
        });
    format!("node {id}: {need}, {mode}, PRes timeout {timeout:?}, {writes} configuration writes\n")
        + &columns("  ", rows)
}

fn node_json(node: &ProjectNode) -> Value {
    let slot = |slot: &Slot| json!({ "offset": slot.offset, "type": slot.data_type.word(), "object": slot.object.map(|it| it.to_string()) });
    json!({
        "id": node.id,
        "mandatory": node.mandatory,
        "mode": node.mode.word(),
        "pres_timeout_us": micros(node.pres_timeout),
        "writes": node.writes.len(),
        "inputs": Value::from_iter(node.inputs.slots.iter().map(slot)),
        "outputs": Value::from_iter(node.all_outputs().iter().map(slot)),
    })
}

fn channels(xap: &Xap) -> Outcome {
    let way = |is_output| if is_output { "out" } else { "in" };
    let rows = xap.channels.iter().map(|it| {
        let place = format!("byte {} bit {}", it.first_bit / 8, it.first_bit % 8);
        [
            way(it.is_output).to_owned(),
            place,
            format!("{} bits", it.bits),
            it.type_name.clone(),
            it.name.clone(),
        ]
    });
    let text = format!("xap.xml: {} bytes from the field, {} to it\n", xap.sizes[0], xap.sizes[1])
        + &columns("  ", rows);
    let channels = xap.channels.iter().map(|it| {
        let (offset, bit) = (it.first_bit / 8, it.first_bit % 8);
        json!({ "name": it.name, "direction": way(it.is_output), "type": it.type_name, "offset": offset, "bit": bit, "bits": it.bits })
    });
    Outcome::good(text, json!({ "kind": "xap", "channels": Value::from_iter(channels) }))
}
