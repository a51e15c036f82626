//! Faults and emergency breaks. Each engine latches its own; the host makes them plant-wide.

use super::Notice;
use super::state::State;
use crate::clock::nanos;
use crate::model::Model;
use crate::report::Level;
use crate::{Error, Result};
use std::time::Duration;
use taktio_core::abi::{Command, Counter, Signal, TaskState};

/// What has been passed on to all engines.
pub(super) struct Latches {
    emergency: bool,
    /// The name and the last seen state of each program's task.
    tasks: Vec<(String, TaskState)>,
    /// How long to wait for an engine to carry out a command.
    patience_ns: u64,
}

impl Latches {
    pub(super) fn new(model: &Model) -> Self {
        let tasks = model.tasks[..model.host_task()].iter();
        let slowest = model.agents.iter().map(|agent| agent.cycle).max().unwrap_or_default();
        Self {
            emergency: false,
            tasks: tasks.map(|task| (task.name.clone(), TaskState::Idle)).collect(),
            patience_ns: nanos(slowest * 3 + Duration::from_secs(1)),
        }
    }
}

impl State {
    fn command_all(&self, command: Command) {
        self.engines.iter().for_each(|engine| engine.command(command));
    }

    /// Passes on what any engine has latched, and logs it.
    pub(super) fn spread_latches(&self) {
        // Whoever holds the lock is doing the same, or is clearing the latches.
        let Some(mut latches) = self.latches.try_lock() else { return };
        if self.in_emergency() {
            self.begin_emergency(&mut latches, "a program demanded it");
        }
        for (task, (name, seen)) in latches.tasks.iter_mut().enumerate() {
            let state = self.task_state(task);
            let (level, message) = match (std::mem::replace(seen, state), state) {
                (before, now) if before == now => continue,
                (_, TaskState::Idle) => {
                    (Level::Info, "no program runs the task; its outputs are safe")
                }
                (_, TaskState::Running) => (Level::Info, "a program runs the task"),
                (_, TaskState::Holding) => {
                    (Level::Info, "its program is being replaced; its outputs hold")
                }
                (_, TaskState::Faulted) => {
                    self.command_all(Command::Trip(task as u16));
                    self.claims.notify(task, &Notice::Faulted);
                    let message = "fault: its program is late or has failed; \
                                   its outputs are safe until `taktio ack PLANT`";
                    (Level::Error, message)
                }
            };
            self.journal.log(level, name, message.to_owned());
        }
    }

    pub(super) fn emergency_break(&self, cause: &str) {
        self.begin_emergency(&mut self.latches.lock(), cause);
    }

    fn begin_emergency(&self, latches: &mut Latches, cause: &str) {
        if !std::mem::replace(&mut latches.emergency, true) {
            self.command_all(Command::Emergency(true));
            let message =
                format!("emergency break: {cause}; outputs are fixed until `taktio ack PLANT`");
            self.journal.log(Level::Error, "host", message);
        }
    }

    pub(super) fn acknowledge(&self) -> Result<()> {
        let model = self.model.read();
        let mut latches = self.latches.lock();
        self.review_forces(&model, &mut self.forces.lock());
        drop(model);
        self.supervisor.lock().forgive(&self.engines).map_err(|device| {
            Error::new(format!(
                "the device `{device}` is still stalled, so the emergency break stays"
            ))
            .with_help("bring it back, or change its `stall` and reload the plant")
        })?;
        self.command_all(Command::Emergency(false));
        (0..latches.tasks.len())
            .for_each(|task| self.command_all(Command::Acknowledge(task as u16)));
        // Until all engines have obeyed, the slowest would latch the others again.
        for engine in &self.engines {
            let status = engine.status();
            for _ in 0..64 {
                let obeyed = engine.control().commands.is_empty();
                engine.wait(Signal::Beat, status.get(Counter::Beats) + 1, latches.patience_ns);
                if obeyed || engine.has_stopped() {
                    break;
                }
            }
        }
        latches.emergency = false;
        for (_, seen) in latches.tasks.iter_mut().filter(|(_, seen)| *seen == TaskState::Faulted) {
            *seen = TaskState::Idle;
        }
        self.journal.log(Level::Info, "host", "acknowledged".to_owned());
        Ok(())
    }
}
