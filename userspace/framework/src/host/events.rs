//! The event log, and the last word on each device.

use crate::driver::Board;
use crate::model::Model;
use crate::report::{Cause, DeviceState, Event, Level};
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::io::Write;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

const CAPACITY: usize = 4096;

struct Device {
    name: String,
    health: Mutex<Health>,
}

#[derive(Clone)]
pub(super) struct Health {
    pub(super) state: DeviceState,
    pub(super) detail: String,
    pub(super) dropouts: u64,
    pub(super) last_cause: Option<Cause>,
    /// What its driver has logged last. That says why an operational device boots again.
    last_said: String,
}

impl Health {
    fn update(&mut self, state: DeviceState, detail: String) {
        let drops_out = self.state == DeviceState::Operational && state != self.state;
        // The attempts to bring it back must not hide why it went.
        let never_up =
            self.dropouts == 0 && !matches!(state, DeviceState::Operational | DeviceState::Booting);
        if drops_out || never_up {
            let message = if state == DeviceState::Booting { &self.last_said } else { &detail };
            self.last_cause = Some(Cause { time: SystemTime::now(), message: message.clone() });
        }
        self.dropouts += u64::from(drops_out);
        (self.state, self.detail) = (state, detail);
    }
}

pub(super) struct Journal {
    events: Mutex<VecDeque<Arc<Event>>>,
    /// The name and the devices of each agent.
    agents: Vec<(String, Vec<Device>)>,
    /// A terminal or a pipe can block, so printing has a thread of its own.
    printer: Option<(SyncSender<Arc<Event>>, JoinHandle<()>)>,
}

impl Journal {
    pub(super) fn new(model: &Model) -> Self {
        let agents = model.agents.iter().map(|agent| {
            let devices = agent.devices.iter().map(|device| Device {
                name: device.name.clone(),
                health: Mutex::new(Health {
                    state: DeviceState::Booting,
                    detail: "starting".to_owned(),
                    dropouts: 0,
                    last_cause: None,
                    last_said: String::new(),
                }),
            });
            (agent.name.clone(), devices.collect())
        });
        let (sender, receiver) = sync_channel::<Arc<Event>>(CAPACITY);
        let printer = std::thread::Builder::new().name("taktio/log".to_owned());
        let printer = printer.spawn(move || receiver.iter().for_each(|event| print(&event)));
        Self {
            events: Mutex::default(),
            agents: agents.collect(),
            printer: printer.ok().map(|it| (sender, it)),
        }
    }

    pub(super) fn log(&self, level: Level, source: &str, message: String) {
        let mut events = self.events.lock();
        let number = events.back().map_or(1, |last| last.number + 1);
        let event = Arc::new(Event {
            number,
            time: SystemTime::now(),
            level,
            source: source.to_owned(),
            message,
        });
        if let Some((printer, _)) = &self.printer {
            let _ = printer.try_send(event.clone());
        }
        if events.len() == CAPACITY {
            events.pop_front();
        }
        events.push_back(event);
    }

    pub(super) fn since(&self, after: u64) -> Vec<Event> {
        let newer: Vec<_> =
            self.events.lock().iter().filter(|it| it.number > after).cloned().collect();
        newer.into_iter().map(Arc::unwrap_or_clone).collect()
    }

    pub(super) fn health(&self, agent: usize, device: usize) -> Health {
        self.agents[agent].1[device].health.lock().clone()
    }

    pub(super) fn board(&self, agent: usize) -> AgentBoard<'_> {
        let (name, devices) = &self.agents[agent];
        AgentBoard { journal: self, name, devices }
    }
}

impl Drop for Journal {
    /// Lets the last events be printed, unless nobody reads them.
    fn drop(&mut self) {
        let Some((sender, printer)) = self.printer.take() else { return };
        drop(sender);
        let deadline = Instant::now() + Duration::from_secs(1);
        while !printer.is_finished() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

/// Gives an event to the program's `tracing` subscriber, or to standard error if it has none.
fn print(event: &Event) {
    let Event { source, message, .. } = event;
    match event.level {
        _ if !tracing::dispatcher::has_been_set() => {
            let _ = std::io::stderr().write_all(format!("{event}\n").as_bytes());
        }
        Level::Info => tracing::info!(target: "taktio", "{source}: {message}"),
        Level::Warning => tracing::warn!(target: "taktio", "{source}: {message}"),
        Level::Error => tracing::error!(target: "taktio", "{source}: {message}"),
    }
}

/// The journal as one agent's driver sees it.
pub(super) struct AgentBoard<'a> {
    journal: &'a Journal,
    name: &'a str,
    devices: &'a [Device],
}

impl AgentBoard<'_> {
    pub(super) fn fail_all(&self, cause: &str) {
        self.log(Level::Error, None, cause.to_owned());
        (0..self.devices.len())
            .for_each(|d| self.set_state(d, DeviceState::Failed, cause.to_owned()));
    }
}

impl Board for AgentBoard<'_> {
    fn set_state(&self, device: usize, state: DeviceState, detail: String) {
        self.devices[device].health.lock().update(state, detail);
    }

    fn log(&self, level: Level, device: Option<usize>, message: String) {
        if let Some(device) = device {
            self.devices[device].health.lock().last_said.clone_from(&message);
        }
        self.journal.log(
            level,
            device.map_or(self.name, |device| &self.devices[device].name),
            message,
        );
    }
}
