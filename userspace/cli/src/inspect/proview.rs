//! Lists the threads and the signals of a ProviewR dump.

use crate::output::{Outcome, columns, counted};
use serde_json::{Value, json};
use taktio_proview::Summary;

pub(super) fn describe(Summary { volume, classes, threads, signals }: &Summary) -> Outcome {
    let objects = counted(classes.values().sum::<usize>() as u64, "object");
    let mut text = format!(
        "ProviewR volume {volume}: {objects}, {}\n",
        counted(signals.len() as u64, "signal")
    );
    text += &columns(
        "  ",
        threads.iter().map(|(path, period)| [format!("thread {path}"), format!("{period} s")]),
    );
    let rows = signals.iter().map(|it| {
        [
            it.path.clone(),
            it.class.clone().unwrap_or_default(),
            it.channel.clone().unwrap_or("no channel".to_owned()),
        ]
    });
    let threads = threads
        .iter()
        .map(|(path, period)| json!({ "path": path, "period_us": (period * 1e6).round() as u64 }));
    let listed = signals.iter().map(
        |it| json!({ "name": it.name, "path": it.path, "class": it.class, "channel": it.channel }),
    );
    let json = json!({
        "kind": "dump",
        "volume": volume,
        "classes": classes,
        "threads": Value::from_iter(threads),
        "signals": Value::from_iter(listed),
    });
    Outcome::good(text + &columns("  ", rows), json)
}
