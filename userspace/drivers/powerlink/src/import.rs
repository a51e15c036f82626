//! Drafts a plant file for a CDC.

use crate::files::project::{Project, ProjectNode, Slot};
use crate::files::sibling;
use crate::files::xap::{Channel, Xap};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::path::Path;
use taktio_framework::file::Word;
use taktio_framework::signal::DataType;
use taktio_framework::{Error, Result};

type Names<'a> = BTreeMap<(bool, usize), Vec<&'a Channel>>;

/// A plant file with a signal on every channel of the CDC at `path`. The signals take their
/// names from a `xap.xml` beside it. The file works from any folder.
pub fn import(path: &Path, interface: &str) -> Result<String> {
    let project = Project::load(path)?;
    crate::plant::check_supported(&project).map_err(|error| error.in_file(path))?;
    if project.nodes.is_empty() {
        let error =
            Error::new("the CDC has no controlled node").with_help("add one in openCONFIGURATOR");
        return Err(error.in_file(path));
    }
    let xap_path = sibling(path, "xap.xml");
    let xap = xap_path.as_deref().map(Xap::load).transpose()?;
    let names = match xap.as_ref().zip(xap_path.as_deref()) {
        Some((xap, path)) => xap.by_slot(&project).map_err(|error| error.in_file(path))?,
        None => Names::new(),
    };

    let mut text = format!(
        "format = 1\n\n[task.main]\nsync = \"line\"\n\n[[agent]]\nname = \"line\"\ndriver = \"{}\"\ninterface = {}\ncdc = {}\n",
        crate::NAME,
        quoted(interface),
        quoted_path(path)?
    );
    if let Some(path) = &xap_path {
        text += &format!("xap = {}\n", quoted_path(path)?);
    }
    if project.cycle.is_none() {
        text += "# The CDC has no cycle time.\ncycle = \"10ms\"\n";
    }
    for id in &project.other_nodes {
        text += &format!("# Node {id} of the CDC is not a controlled node, and is left alone.\n");
    }
    let mut taken = BTreeSet::new();
    for node in &project.nodes {
        text += &rack(node, &names, &mut taken);
    }
    Ok(text)
}

fn rack(node: &ProjectNode, names: &Names<'_>, taken: &mut BTreeSet<String>) -> String {
    let id = node.id;
    let mut text = format!(
        "\n[[agent.rack]]\nname = \"cn{id}\"\nnode = {id}\n\n[[agent.rack.card]]\nname = \"io\"\ntask = \"main\"\nchannels = [\n"
    );
    for (is_output, pdo) in [(false, &node.inputs), (true, &node.outputs)] {
        let (way, suffix) = if is_output { ("out", 'o') } else { ("in", 'i') };
        for slot in &pdo.slots {
            // An object that is mapped twice does not say which place is meant.
            let unique =
                |object: &_| pdo.slots.iter().filter(|it| it.object == Some(*object)).count() == 1;
            let object = slot.object.filter(unique);
            let address = object
                .map_or(format!("offset = {}", slot.offset), |it| format!("object = \"{it}\""));
            let own_name = object.map_or(format!("cn{id}.{way}.byte{}", slot.offset), |it| {
                format!("cn{id}.{way}.{:04X}_{}", it.0, it.1)
            });
            for (name, bit) in parts(slot, names.get(&(is_output, slot.image.start)), own_name) {
                let (kind, bit) = match bit {
                    Some(bit) => ('d', format!(", bit = {bit}")),
                    None => {
                        (if slot.data_type == DataType::F32 { 'a' } else { 'i' }, String::new())
                    }
                };
                let (data_type, signal) = (slot.data_type.word(), unique_name(&name, taken));
                let _ = writeln!(
                    text,
                    "  {{ kind = \"{kind}{suffix}\", {address}, type = \"{data_type}\"{bit}, signal = \"{signal}\" }},"
                );
            }
        }
    }
    text + "]\n"
}

/// The signals of a slot: the whole of it, or single bits.
fn parts(
    slot: &Slot,
    channels: Option<&Vec<&Channel>>,
    own_name: String,
) -> Vec<(String, Option<usize>)> {
    let Some(channels) = channels else { return vec![(own_name, None)] };
    let mut parts = BTreeMap::new();
    for channel in channels {
        if channel.bits == 8 * slot.data_type.size() {
            return vec![(channel.name.clone(), None)];
        }
        let first = channel.first_bit - 8 * slot.image.start;
        for bit in 0..channel.bits {
            let name = if channel.bits == 1 {
                channel.name.clone()
            } else {
                format!("{}.{bit}", channel.name)
            };
            parts.entry(first + bit).or_insert(name);
        }
    }
    parts.into_iter().map(|(bit, name)| (name, Some(bit))).collect()
}

fn unique_name(wish: &str, taken: &mut BTreeSet<String>) -> String {
    let clean = |part: &str| -> String {
        part.chars().map(|c| if c.is_alphanumeric() || c == '-' { c } else { '_' }).collect()
    };
    let mut name =
        wish.split('.').filter(|part| !part.is_empty()).map(clean).collect::<Vec<_>>().join(".");
    while name.len() > 200 || name.ends_with('.') {
        name.pop();
    }
    if name.is_empty() || taken.contains(&name) {
        name = format!("{name}_{}", taken.len());
        while taken.contains(&name) {
            name.push('_');
        }
    }
    taken.insert(name.clone());
    name
}

fn quoted(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c.is_control() => format!("\\u{:04X}", u32::from(c)),
        _ => c.to_string(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

fn quoted_path(path: &Path) -> Result<String> {
    let absolute =
        path.canonicalize().map_err(|error| taktio_framework::text::unreadable(path, &error))?;
    absolute.to_str().map(quoted).ok_or_else(|| {
        Error::new("a plant file cannot name a path that is not Unicode")
            .with_help("rename it")
            .in_file(path)
    })
}
