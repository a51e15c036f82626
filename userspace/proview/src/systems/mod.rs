//! One module for each of ProviewR's I/O systems that taktio has a driver for.

mod modbus;
mod powerlink;
mod profibus;
mod pss9000;

use crate::import::Import;
use crate::outline::Item;
use crate::project::Part;

pub(crate) fn agents(import: &mut Import<'_>) -> Vec<Item> {
    [pss9000::agents, powerlink::agents, profibus::agents, modbus::agents]
        .into_iter()
        .flat_map(|system| system(import))
        .collect()
}

/// The children of an agent or a rack, without what only groups or documents.
fn devices<'p>(parent: &Part<'p>) -> impl Iterator<Item = Part<'p>> + use<'p> {
    parent.children().filter(|it| !it.class.starts_with('$'))
}

/// Fails if the attribute `switch` is set.
fn check_enabled(part: &Part<'_>, switch: &str) -> Result<(), String> {
    if part.flag(switch) { Err(format!("its {switch} is set")) } else { Ok(()) }
}
