//! What `run` and `demo` print at their end.

use crate::output::{Outcome, columns};
use serde_json::{Map, Value, json};
use taktio::report::{Report, SignalReport, SignalValue};
use taktio::{EngineKind, Quality};

/// The text lists no more; `--json` lists all.
const SIGNALS_SHOWN: usize = 64;

pub(crate) fn of(report: &Report) -> Outcome {
    let in_kernel = report.agents.iter().any(|agent| agent.engine == EngineKind::Kernel);
    let signals: Map<String, Value> =
        report.signals.iter().map(|it| (it.name.clone(), signal_json(it))).collect();
    let json = json!({
        "engine": if in_kernel { EngineKind::Kernel } else { EngineKind::User },
        "cycles": report.agents.iter().map(|agent| agent.cycles).sum::<u64>(),
        "missed": report.agents.iter().map(|agent| agent.missed).sum::<u64>(),
        "emergency_break": report.emergency_break,
        "agents": report.agents,
        "devices": report.devices,
        "tasks": report.tasks,
        "signals": signals,
    });
    Outcome { text: text(report), json, good: report.is_operational() }
}

fn signal_json(signal: &SignalReport) -> Value {
    let value = match signal.value {
        _ if signal.quality == Quality::NeverRead => Value::Null,
        SignalValue::Bool(value) => json!(value),
        SignalValue::Integer(value) => json!(value),
        SignalValue::Float(value) => json!(value),
        _ => Value::Null,
    };
    json!({ "value": value, "quality": signal.quality, "unit": signal.unit })
}

fn text(report: &Report) -> String {
    let mut text = String::new();
    for agent in &report.agents {
        text += &format!(
            "{}: {} engine, {} cycles, {} missed\n",
            agent.name, agent.engine, agent.cycles, agent.missed
        );
        let devices = report.devices.iter().filter(|device| device.agent == agent.name);
        text += &columns(
            "  ",
            devices.map(|device| {
                let losses = format!("{} lost, {} late", device.lost, device.late);
                [device.name.clone(), device.state.to_string(), losses, device.detail.clone()]
            }),
        );
    }
    if report.emergency_break {
        text += "an emergency break is in force\n";
    }
    text += &columns(
        "",
        report.tasks.iter().map(|task| [format!("task {}:", task.name), task.state.to_string()]),
    );
    text += "signals:\n";
    text += &columns(
        "  ",
        report.signals.iter().take(SIGNALS_SHOWN).map(|signal| {
            let value = match signal.value {
                _ if signal.quality == Quality::NeverRead => "-".to_owned(),
                SignalValue::Float(value) => format!("{value:.3}"),
                value => value.to_string(),
            };
            [
                signal.name.clone(),
                value,
                signal.unit.clone().unwrap_or_default(),
                signal.quality.to_string(),
            ]
        }),
    );
    if report.signals.len() > SIGNALS_SHOWN {
        text +=
            &format!("  and {} more, which --json lists\n", report.signals.len() - SIGNALS_SHOWN);
    }
    text
}
