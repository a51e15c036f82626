//! Takes out of a drafted agent what taktio would refuse, so that the rest can be used.

use crate::outline::{Item, Level};
use std::path::Path;
use taktio_framework::Plant;
use taktio_framework::driver::DriverTable;

/// Each takes a reading of the whole agent.
const MAX_REPAIRS: usize = 100;

/// `head` is the start of the plant file. Returns a warning for each part that was taken out.
pub(crate) fn repair(head: &str, agent: &mut Item, drivers: &DriverTable) -> Vec<String> {
    let mut warnings = Vec::new();
    while !agent.is_refused {
        let mut lines = Vec::new();
        agent.render(&[], false, &mut lines);
        let text = lines.iter().fold(head.to_owned(), |text, line| text + &line.1 + "\n");
        let name = Path::new("the drafted plant");
        let Err(error) = Plant::parse(name, &text, drivers) else { break };
        let line =
            error.line().filter(|_| error.file() == Some(name) && warnings.len() < MAX_REPAIRS);
        let line = line.and_then(|line| lines.get(line.checked_sub(head.lines().count() + 1)?));
        let help = error.help().map(|help| format!(" ({help})")).unwrap_or_default();
        let outcome = take_out(agent, line.map_or(&[], |line| &line.0));
        let outcome = outcome.unwrap_or_else(|| refuse(agent));
        warnings.push(format!("{}: {}{help}; {}", outcome.0, error.message(), outcome.1));
    }
    warnings
}

/// Returns the origin of what was taken out and what became of it, or `None` if the parent has to go.
fn take_out(item: &mut Item, way: &[usize]) -> Option<(String, String)> {
    if let Some(outcome) =
        way.split_first().and_then(|(&child, way)| take_out(&mut item.children[child], way))
    {
        return Some(outcome);
    }
    if item.level == Level::Channel && !item.signal.is_empty() {
        let keys =
            Vec::from_iter(item.signal.drain(..).map(|(key, value)| format!("{key} = {value}")))
                .join(", ");
        (item.description, item.connected) = (keys.clone(), None);
        return Some((
            item.origin.clone(),
            format!("the channel only takes up room, without {keys}"),
        ));
    }
    (item.level != Level::Channel && !item.is_vital).then(|| refuse(item))
}

fn refuse(item: &mut Item) -> (String, String) {
    let outcome =
        format!("it is written as a comment{}", crate::import::with_signals(&item.signals()));
    item.is_refused = true;
    (item.origin.clone(), outcome)
}
