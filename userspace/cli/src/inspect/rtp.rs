//! Lists the entries of an RTP table.

use crate::output::{Outcome, columns};
use serde_json::{Value, json};
use taktio_framework::file::Word;
use taktio_rtp::Table;

pub(super) fn describe(Table { address, entries }: &Table) -> Outcome {
    let rows = entries.iter().map(|it| {
        let word = it.word(0).map_or(String::new(), |word| format!("word {word:#06X}"));
        [
            it.section.word().to_owned(),
            format!("id {}", it.id),
            format!("chassis {}", it.chassis),
            format!("command {:#06X}", it.command),
            word,
        ]
    });
    let text = format!("RTP table: controller {address}\n") + &columns("  ", rows);
    let entries = entries.iter().map(|it| json!({ "section": it.section.word(), "id": it.id, "chassis": it.chassis, "command": it.command, "word": it.word(0) }));
    Outcome::good(
        text,
        json!({ "kind": "rtp", "address": address, "entries": Value::from_iter(entries) }),
    )
}
