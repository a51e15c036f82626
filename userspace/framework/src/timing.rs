//! Copies of the histograms that the engines keep.

use crate::engine::{Engine, EngineKind};
use crate::model::Model;
use serde::{Deserialize, Serialize};
use std::time::Duration;
use taktio_core::abi::{Counter, Stage};
use taktio_core::histogram::Summary;

/// The timing of one agent since its engine started.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct AgentTiming {
    pub name: String,
    pub engine: EngineKind,
    pub cycle: Duration,
    pub priority: u8,
    pub cpu: Option<u16>,
    pub cycles: u64,
    pub missed: u64,
    pub stages: Vec<StageTiming>,
}

/// The times of one stage, in nanoseconds.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct StageTiming {
    pub name: String,
    /// The buckets that are not empty, with their counts.
    pub counts: Vec<(usize, u64)>,
    pub sum: u64,
    pub min: u64,
    pub max: u64,
    pub last: u64,
}

pub(crate) fn of(model: &Model, engines: &[Engine]) -> Vec<AgentTiming> {
    let agents = model.agents.iter().zip(engines).map(|(agent, engine)| {
        let own = [
            ("engine wake-up".to_owned(), Stage::Wake),
            ("SoC transmit".to_owned(), Stage::Transmit),
        ];
        let devices = agent
            .devices
            .iter()
            .enumerate()
            .map(|(n, it)| (format!("PRes round trip {}", it.name), Stage::RoundTrip(n)));
        let tasks = model.tasks[..model.host_task()].iter().enumerate().flat_map(|(n, task)| {
            [
                (format!("task wake-up {}", task.name), Stage::TaskWake(n)),
                (format!("reaction {}", task.name), Stage::Reaction(n)),
            ]
        });
        let copy = |(name, stage)| {
            let histogram = engine.histogram(stage);
            StageTiming {
                name,
                counts: histogram.counts().enumerate().filter(|(_, count)| *count != 0).collect(),
                sum: histogram.summary(Summary::Sum),
                min: !histogram.summary(Summary::InvertedMin),
                max: histogram.summary(Summary::Max),
                last: histogram.summary(Summary::Last),
            }
        };
        AgentTiming {
            name: agent.name.clone(),
            engine: engine.kind(),
            cycle: agent.cycle,
            priority: agent.placement.priority,
            cpu: agent.placement.cpu,
            cycles: engine.status().get(Counter::Cycles),
            missed: engine.status().get(Counter::Missed),
            stages: own.into_iter().chain(devices).chain(tasks).map(copy).collect(),
        }
    });
    agents.collect()
}
