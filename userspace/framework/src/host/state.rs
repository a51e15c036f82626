//! What the host's threads share, and the requests that they answer from it.

use super::claims::Claims;
use super::events::Journal;
use super::latches::Latches;
use super::supervisor::Supervisor;
use super::{Notice, Reply, Request};
use crate::driver::{Call, DriverTable};
use crate::engine::{self, Engine, Link};
use crate::error::suggest;
use crate::model::Model;
use crate::report::{
    self, AgentReport, DeviceReport, DeviceState, Level, Report, SignalReport, TaskReport,
};
use crate::scan::Plan;
use crate::{Error, Plant, Result, timing};
use parking_lot::{Mutex, RwLock};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use taktio_core::abi::{Command, Counter, DeviceCounter, TaskState};

/// Locks are taken in the order of the fields.
pub(super) struct State {
    pub(super) model: RwLock<Arc<Model>>,
    pub(super) latches: Mutex<Latches>,
    pub(super) supervisor: Mutex<Supervisor>,
    pub(super) claims: Claims,
    pub(super) journal: Journal,
    /// For each agent's manager, or `None` once that has ended.
    pub(super) calls: Vec<Mutex<Option<Vec<Call>>>>,
    pub(super) engines: Vec<Engine>,
    pub(super) ending: AtomicBool,
    source: Option<(PathBuf, DriverTable)>,
}

/// Connects a task of this process to all engines.
pub(super) fn links(engines: &[Engine], task: usize) -> Result<Vec<Link>> {
    engines.iter().map(|engine| Link::open(engine.grant(task)?, task, engine.geometry())).collect()
}

fn host_plan(model: &Model) -> Box<Plan> {
    Box::new(Plan::compile(model, model.host_task(), &vec![true; model.signals.len()]))
}

impl State {
    /// Takes the engines, unless it fails.
    pub(super) fn new(
        model: Model,
        engines: &mut Vec<Engine>,
        journal: Journal,
        source: Option<(PathBuf, DriverTable)>,
    ) -> Result<Self> {
        let model = Arc::new(model);
        let links = links(engines, model.host_task())?;
        Ok(Self {
            latches: Mutex::new(Latches::new(&model)),
            supervisor: Mutex::new(Supervisor::new(
                model.clone(),
                host_plan(&model),
                engines,
                links,
            )),
            claims: Claims::new(model.tasks.len()),
            model: RwLock::new(model),
            journal,
            calls: engines.iter().map(|_| Mutex::new(Some(Vec::new()))).collect(),
            engines: std::mem::take(engines),
            ending: AtomicBool::new(false),
            source,
        })
    }

    pub(super) fn call(&self, request: Request) -> Result<Reply> {
        match request {
            Request::Report => return Ok(Reply::Report(self.report())),
            Request::Timing => {
                return Ok(Reply::Timing(timing::of(&self.model.read(), &self.engines)));
            }
            Request::Events { after } => return Ok(Reply::Events(self.journal.since(after))),
            Request::Call { rack, body } => {
                return self.call_driver(&rack, body).map(Reply::Answered);
            }
            Request::Acknowledge => self.acknowledge()?,
            Request::EmergencyBreak => self.emergency_break("it was asked for"),
            Request::Reload => self.reload().inspect_err(|error| {
                self.journal.log(
                    Level::Warning,
                    "host",
                    format!("reload refused: {}", error.message()),
                );
            })?,
            Request::Claim { .. } | Request::Activate => return Err(crate::runtime::unexpected()),
        }
        Ok(Reply::Done)
    }

    fn call_driver(&self, name: &str, body: String) -> Result<String> {
        let model = self.model.read().clone();
        let rack = model.racks.iter().position(|rack| rack.name == name).ok_or_else(|| {
            Error::new(format!("the plant has no rack `{name}`"))
                .with_help(suggest(name, model.racks.iter().map(|rack| rack.name.as_str())))
        })?;
        let agent = model.racks[rack].agent;
        let first = model.racks.partition_point(|rack| rack.agent < agent);
        let (call, answer) = Call::new(rack - first, body);
        self.calls[agent].lock().as_mut().ok_or_else(crate::driver::call::stopped)?.push(call);
        // If the ring is full, the manager is busy anyway.
        let _ = self.engines[agent].try_command(Command::Wake);
        answer.wait()
    }

    /// The worst verdict of any engine on a task.
    pub(super) fn task_state(&self, task: usize) -> TaskState {
        let worst =
            self.engines.iter().map(|engine| engine.status().get(Counter::Task(task))).max();
        worst.and_then(|code| TaskState::from_code(code as u8)).unwrap_or(TaskState::Idle)
    }

    pub(super) fn in_emergency(&self) -> bool {
        self.engines.iter().any(|engine| engine.status().get(Counter::Emergency) != 0)
    }

    fn reload(&self) -> Result<()> {
        let (path, drivers) =
            self.source.as_ref().ok_or_else(|| Error::new("this plant has no file to reload"))?;
        let current = self.model.upgradable_read();
        let model = Arc::new(Plant::load(path, drivers)?.model);
        current.check_reload(&model).map_err(|error| error.in_file(path))?;

        let plan = host_plan(&model);
        *parking_lot::RwLockUpgradableReadGuard::upgrade(current) = model.clone();
        // Another reload may have overtaken this one; all below then applies the newer model.
        let latest = self.model.read();
        if Arc::ptr_eq(&latest, &model) {
            for (agent, engine) in self.engines.iter().enumerate() {
                engine.set_fallback(&engine::fallback(&model, agent));
            }
            self.supervisor.lock().reload(model.clone(), plan);
            (0..model.host_task())
                .for_each(|task| self.claims.notify(task, &Notice::Reloaded(model.clone())));
        }
        self.journal.log(Level::Info, "host", format!("reloaded {}", path.display()));
        Ok(())
    }

    fn report(&self) -> Report {
        let model = self.model.read().clone();
        let (readings, errors) = self.supervisor.lock().snapshot();
        let agents = model.agents.iter().zip(&self.engines).map(|(agent, engine)| AgentReport {
            name: agent.name.clone(),
            engine: engine.kind(),
            cycles: engine.status().get(Counter::Cycles),
            missed: engine.status().get(Counter::Missed),
        });
        let devices = model.racks.iter().map(|rack| {
            let status = self.engines[rack.agent].status();
            let total = |counter| {
                rack.devices.clone().map(|d| status.get(Counter::Device(d, counter))).sum()
            };
            let mut health =
                rack.devices.clone().map(|device| self.journal.health(rack.agent, device));
            let (state, detail) = health
                .find(|(state, _)| *state != DeviceState::Operational)
                .unwrap_or((DeviceState::Operational, String::new()));
            DeviceReport {
                name: rack.name.clone(),
                agent: model.agents[rack.agent].name.clone(),
                state,
                detail,
                errors: errors[rack.agent][rack.devices.clone()].iter().copied().max().unwrap_or(0),
                lost: total(DeviceCounter::Lost),
                late: total(DeviceCounter::Late),
            }
        });
        let tasks =
            model.tasks[..model.host_task()].iter().enumerate().map(|(index, task)| TaskReport {
                name: task.name.clone(),
                state: match self.task_state(index) {
                    TaskState::Idle => report::TaskState::Idle,
                    TaskState::Running => report::TaskState::Running,
                    TaskState::Holding => report::TaskState::Holding,
                    TaskState::Tripped => report::TaskState::Faulted,
                },
            });
        let signals =
            model.signals.iter().zip(readings).map(|(signal, (value, quality))| SignalReport {
                name: signal.name.clone(),
                value,
                quality,
                unit: signal.unit.as_deref().map(str::to_owned),
            });
        Report {
            agents: agents.collect(),
            devices: devices.collect(),
            tasks: tasks.collect(),
            signals: signals.collect(),
            emergency_break: self.in_emergency(),
        }
    }
}
