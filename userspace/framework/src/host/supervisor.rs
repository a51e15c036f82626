//! The host's own scan: the cards that no program has, limits, and error counts.

use super::errors::{ErrorCount, Reached};
use super::events::Journal;
use super::state::State;
use crate::clock::{self, nanos};
use crate::engine::{Engine, Link};
use crate::model::{Model, StallAction};
use crate::report::{Level, SignalValue};
use crate::scan::{ForcedInputs, Plan, Quality, Scanner};
use crate::signal::Conversion;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use taktio_core::abi::{self, Command, Counter, DeviceCounter, Intent, TaskState};
use taktio_core::grid::Grid;

/// Missed cycles are summed up this often.
const MISSED_REPORT_NS: u64 = 10_000_000_000;

/// A limit, and how long it has been exceeded.
struct Alarm {
    signal: usize,
    since: Option<u64>,
    logged: bool,
}

/// What is known of a device.
#[derive(Clone, Copy)]
struct Watch {
    errors: ErrorCount,
    /// Whether its stall action was taken in its present absence.
    stalled: bool,
}

pub(super) struct Supervisor {
    model: Arc<Model>,
    scanner: Scanner,
    alarms: Vec<Alarm>,
    /// By agent and device.
    devices: Vec<Vec<Watch>>,
    /// For each agent: the missed cycles that were logged, and when to log more.
    missed: Vec<(u64, u64)>,
}

pub(super) fn run(state: &State) {
    let period = state.model.read().tasks.last().map_or(0, |host| nanos(host.period));
    let mut grid = Grid::new(clock::tick_after(Duration::ZERO), period);
    while !state.ending.load(Relaxed) {
        let now = clock::now();
        let stalled = state.supervisor.lock().scan(now, &state.engines, &state.journal);
        if let Some(device) = stalled {
            state.emergency_break(&format!("the device `{device}` has stalled"));
        }
        state.spread_latches();
        // Whoever holds one of these has no real-time priority, and is not waited for.
        if let Some((model, mut forces)) = state.model.try_read().zip(state.forces.try_lock()) {
            state.review_forces(&model, &mut forces);
        }
        grid.skip_overdue(clock::now());
        clock::sleep_until(grid.take(u64::MAX).unwrap_or_default());
    }
    state.supervisor.lock().scanner.end(clock::now(), Intent::Release);
}

fn counter(engine: &Engine, device: usize, counter: DeviceCounter) -> u64 {
    engine.status().get(Counter::Device(device, counter))
}

fn is_good(engine: &Engine, device: usize) -> bool {
    counter(engine, device, DeviceCounter::Quality) == abi::Quality::Good as u64
}

impl Supervisor {
    pub(super) fn new(
        model: Arc<Model>,
        plan: Box<Plan>,
        engines: &[Engine],
        links: Vec<Link>,
    ) -> Self {
        let mut scanner = Scanner::new(&model, model.host_task(), links);
        scanner.replan(plan);
        let limits = model.signals.iter().enumerate();
        let limits =
            limits.filter(|(_, signal)| matches!(signal.conversion, Conversion::Limit { .. }));
        let watches = |engine: &Engine| {
            let errors = |device| ErrorCount::after(counter(engine, device, DeviceCounter::Errors));
            (0..engine.geometry().devices)
                .map(|d| Watch { errors: errors(d), stalled: false })
                .collect()
        };
        Self {
            scanner,
            alarms: limits
                .map(|(signal, _)| Alarm { signal, since: None, logged: false })
                .collect(),
            devices: engines.iter().map(watches).collect(),
            missed: engines
                .iter()
                .map(|engine| (engine.status().get(Counter::Missed), 0))
                .collect(),
            model,
        }
    }

    pub(super) fn reload(&mut self, model: Arc<Model>, plan: Box<Plan>) {
        self.model = model;
        self.scanner.replan(plan);
        // No program sets these outputs, so they follow their new safe values.
        self.scanner.restart_outputs();
    }

    pub(super) fn reforce(&mut self, forces: Box<ForcedInputs>) {
        self.scanner.reforce(forces);
    }

    /// Reads the inputs out of turn.
    pub(super) fn refresh(&mut self) {
        self.scanner.read(clock::now());
    }

    /// Returns a device that calls for an emergency break.
    fn scan(&mut self, now: u64, engines: &[Engine], journal: &Journal) -> Option<String> {
        self.scanner.read(now);
        self.scanner.write(now);
        // The host drives nothing but safe and test values, so its lateness is no hazard.
        if self.scanner.state() == TaskState::Faulted {
            let command = Command::Acknowledge(self.model.host_task() as u16);
            engines.iter().for_each(|engine| _ = engine.try_command(command));
        }
        self.raise_alarms(now, journal);
        self.report_missed(now, engines, journal);
        self.count_errors(now, engines, journal)
    }

    fn raise_alarms(&mut self, now: u64, journal: &Journal) {
        for alarm in &mut self.alarms {
            let signal = &self.model.signals[alarm.signal];
            let Conversion::Limit { source, limit } = signal.conversion else { continue };
            let exceeded = self.scanner.reading(alarm.signal).0 == SignalValue::Bool(true);
            alarm.since = exceeded.then(|| alarm.since.unwrap_or(now));
            let due = alarm.since.is_some_and(|since| now - since >= nanos(limit.delay));
            if std::mem::replace(&mut alarm.logged, due) != due {
                let (name, value) =
                    (&self.model.signals[source].name, self.scanner.reading(source).0);
                let (level, what) =
                    if due { (Level::Warning, "exceeded") } else { (Level::Info, "back within") };
                journal.log(level, &signal.name, format!("{what} its limit: {name} is {value}"));
            }
        }
    }

    fn report_missed(&mut self, now: u64, engines: &[Engine], journal: &Journal) {
        for ((logged, due), (engine, agent)) in
            self.missed.iter_mut().zip(engines.iter().zip(&self.model.agents))
        {
            let total = engine.status().get(Counter::Missed);
            if total > *logged && now >= *due {
                let message =
                    format!("skipped {} cycles because the engine was late", total - *logged);
                journal.log(Level::Warning, &agent.name, message);
                (*logged, *due) = (total, now + MISSED_REPORT_NS);
            }
        }
    }

    fn count_errors(&mut self, now: u64, engines: &[Engine], journal: &Journal) -> Option<String> {
        let mut breaker = None;
        for ((agent, engine), watches) in
            self.model.agents.iter().zip(engines).zip(&mut self.devices)
        {
            for (index, (device, watch)) in agent.devices.iter().zip(watches).enumerate() {
                let (name, policy) = (&device.name, &device.policy);
                let reached =
                    watch.errors.update(now, counter(engine, index, DeviceCounter::Errors), policy);
                if let Some(reached) = reached {
                    let (level, which, limit) = match reached {
                        Reached::Soft => (Level::Warning, "soft", policy.soft_limit),
                        Reached::Hard => (Level::Error, "hard", policy.hard_limit),
                    };
                    journal.log(
                        level,
                        name,
                        format!("reached its {which} limit of {limit} errors"),
                    );
                }
                let stalled = watch.errors.is_at_hard_limit(policy) && !is_good(engine, index);
                let newly = stalled && !watch.stalled || reached == Some(Reached::Hard);
                watch.stalled = stalled;
                match policy.stall {
                    StallAction::ResetInputs if newly => {
                        engine.command(Command::ResetInputs(index as u16))
                    }
                    StallAction::EmergencyBreak if newly => breaker = Some(name.clone()),
                    _ => {}
                }
            }
        }
        breaker
    }

    /// Clears the error counts of the devices that are back. Fails with the name of one that
    /// would cause an emergency break again.
    pub(super) fn forgive(&mut self, engines: &[Engine]) -> Result<(), String> {
        for (agent, watches) in self.model.agents.iter().zip(&self.devices) {
            let mut breakers = agent.devices.iter().zip(watches).filter(|(_, watch)| watch.stalled);
            if let Some((device, _)) =
                breakers.find(|(d, _)| d.policy.stall == StallAction::EmergencyBreak)
            {
                return Err(device.name.clone());
            }
        }
        for (engine, watches) in engines.iter().zip(&mut self.devices) {
            for (device, watch) in
                watches.iter_mut().enumerate().filter(|(d, _)| is_good(engine, *d))
            {
                watch.errors = ErrorCount::after(counter(engine, device, DeviceCounter::Errors));
            }
        }
        Ok(())
    }

    /// The reading of each of `signals`, and the error count of each agent's devices.
    pub(super) fn snapshot(
        &self,
        signals: &[usize],
    ) -> (Vec<(SignalValue, Quality)>, Vec<Vec<u32>>) {
        let readings = signals.iter().map(|&signal| self.scanner.reading(signal));
        let counts =
            |watches: &Vec<Watch>| watches.iter().map(|watch| watch.errors.count).collect();
        (readings.collect(), self.devices.iter().map(counts).collect())
    }
}
