//! Values that people have laid over signals.
//!
//! The engines impose those of outputs, so that they need no program. Each task imposes those of
//! inputs. Neither outlives the host.

use super::Notice;
use super::state::State;
use crate::clock::{self, nanos};
use crate::console::Forcing;
use crate::model::Model;
use crate::report::{ForceReport, Level, SignalValue};
use crate::scan::ForcedInputs;
use crate::{Error, Result, engine, select};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use taktio_core::abi::{Counter, Signal, TaskState};

/// Each costs time in every scan.
const MAX_FORCES: usize = 4096;

/// Forced inputs, by the indices of their signals.
pub(crate) type InputValues = Arc<Vec<(usize, SignalValue)>>;

struct Force {
    value: SignalValue,
    yields: bool,
    ends: Option<u64>,
    since: SystemTime,
    user: String,
}

#[derive(Default)]
pub(super) struct Forces {
    by_signal: BTreeMap<usize, Force>,
    /// For each agent.
    images: Vec<Vec<u64>>,
    pub(super) inputs: InputValues,
}

impl Forces {
    pub(super) fn report(&self, model: &Model) -> Vec<ForceReport> {
        let now = clock::now();
        let report = |(&signal, force): (&usize, &Force)| ForceReport {
            signal: model.signals[signal].name.clone(),
            value: force.value,
            yields: force.yields,
            user: force.user.clone(),
            since: force.since,
            remaining: force.ends.map(|ends| Duration::from_nanos(ends.saturating_sub(now))),
        };
        self.by_signal.iter().map(report).collect()
    }

    pub(super) fn has(&self, signal: usize) -> bool {
        self.by_signal.contains_key(&signal)
    }
}

/// When an engine drops forces that the host has not renewed since `now`.
fn lapse(model: &Model, now: u64) -> u64 {
    now + nanos(model.tasks[model.host_task()].watchdog)
}

impl State {
    /// Forces all of the signals or none, and returns their names.
    pub(super) fn force(&self, forcing: &Forcing, user: &str) -> Result<Vec<String>> {
        let Forcing { assignments, duration, yields } = forcing;
        let model = self.model.read();
        let selected = select::each(&model, assignments.iter().map(|it| it.0.as_str()))?;
        let mut values = BTreeMap::new();
        for (signals, (_, text)) in selected.iter().zip(assignments) {
            for &signal in signals {
                values.insert(signal, model.signals[signal].parse(text)?);
            }
        }

        let mut forces = self.forces.lock();
        if forces.by_signal.len() + values.keys().filter(|it| !forces.has(**it)).count()
            > MAX_FORCES
        {
            return Err(Error::new(format!("a plant has {MAX_FORCES} forces at most"))
                .with_help("use a narrower pattern, or end some with `taktio unforce`"));
        }
        values.keys().try_for_each(|&signal| self.check_force(&model, &forces, signal, *yields))?;
        let ends = duration.map(|duration| clock::now().saturating_add(nanos(duration)));
        let term = duration.map(|it| format!(" for {}", humantime::format_duration(it)));
        for (&signal, &value) in &values {
            let (verb, term) =
                (if *yields { "set" } else { "forced" }, term.as_deref().unwrap_or(""));
            let message = format!("{verb} to {value} by {user}{term}");
            self.journal.log(Level::Warning, &model.signals[signal].name, message);
            let (since, user) = (SystemTime::now(), user.to_owned());
            forces.by_signal.insert(signal, Force { value, yields: *yields, ends, since, user });
        }
        self.impose_forces(&model, &mut forces);
        drop((forces, model));
        Ok(self.await_effect(values.into_keys().collect()))
    }

    fn check_force(
        &self,
        model: &Model,
        forces: &Forces,
        index: usize,
        yields: bool,
    ) -> Result<()> {
        let signal = &model.signals[index];
        let (name, task) = (&signal.name, model.cards[signal.card].task);
        let (cause, help) = if let Some(overruler) = self.overruler(model, index) {
            (format!("{overruler} is in force"), "find its cause, and then run `taktio ack PLANT`")
        } else if !yields {
            return Ok(());
        } else if !signal.kind.is_output() {
            ("it is an input".to_owned(), "use `taktio force` to have programs read another value")
        } else if forces.by_signal.get(&index).is_some_and(|force| !force.yields) {
            ("it is forced".to_owned(), "end that with `taktio unforce`")
        } else if self.has_program(model, task) {
            let cause = format!("a program runs its task `{}`", model.tasks[task].name);
            (cause, "use `taktio force` to overrule the program")
        } else {
            return Ok(());
        };
        let verb = if yields { "set" } else { "force" };
        Err(Error::new(format!("cannot {verb} `{name}`: {cause}")).with_help(help))
    }

    fn has_program(&self, model: &Model, task: usize) -> bool {
        task != model.host_task()
            && (self.claims.is_claimed(task) || self.task_state(task) != TaskState::Idle)
    }

    /// What makes the engine ignore a force on this signal.
    fn overruler(&self, model: &Model, signal: usize) -> Option<&'static str> {
        let signal = &model.signals[signal];
        let task = model.cards[signal.card].task;
        let faulted = || task != model.host_task() && self.task_state(task) == TaskState::Faulted;
        match signal.kind.is_output() {
            true if self.in_emergency() => Some("an emergency break"),
            true if faulted() => Some("a fault of its task"),
            _ => None,
        }
    }

    /// Returns the names of those signals that were forced.
    pub(super) fn unforce(&self, patterns: &[String], user: &str) -> Result<Vec<String>> {
        let model = self.model.read();
        let mut signals = select::all(&model, patterns)?;
        signals.sort_unstable();
        let mut forces = self.forces.lock();
        signals.retain(|&signal| forces.has(signal));
        let why = format!("{user} has ended it");
        self.end_forces(&model, &mut forces, |signal, _| {
            signals.binary_search(&signal).ok().map(|_| why.as_str())
        });
        drop((forces, model));
        Ok(self.await_effect(signals))
    }

    /// Waits until a report shows what has changed for `signals`, and returns their names.
    fn await_effect(&self, signals: Vec<usize>) -> Vec<String> {
        // Not locked, or a reload that waits for the lock would keep the forces from being renewed.
        let model = self.model.read().clone();
        let signals = signals.iter().map(|&signal| &model.signals[signal]);
        for agent in signals.clone().map(|signal| model.home(signal).0).collect::<BTreeSet<_>>() {
            let (engine, patience) =
                (&self.engines[agent], model.agents[agent].cycle * 3 + Duration::from_secs(1));
            // The present cycle may have taken its outputs already.
            engine.wait(Signal::Beat, engine.status().get(Counter::Beats) + 2, nanos(patience));
        }
        self.supervisor.lock().refresh();
        signals.map(|signal| signal.name.clone()).collect()
    }

    /// Ends the forces that are over, and keeps the others from lapsing. An overruled one ends too,
    /// or an acknowledgement would start a machine that nobody is watching any more.
    pub(super) fn review_forces(&self, model: &Model, forces: &mut Forces) {
        let now = clock::now();
        self.end_forces(model, forces, |signal, force| {
            let task = model.cards[model.signals[signal].card].task;
            match self.overruler(model, signal) {
                None if force.ends.is_some_and(|ends| now >= ends) => Some("its time is up"),
                None if force.yields && self.has_program(model, task) => {
                    Some("a program has taken over")
                }
                overruler => overruler,
            }
        });
        let lapse = lapse(model, now);
        for (engine, image) in self.engines.iter().zip(&forces.images).filter(|it| !it.1.is_empty())
        {
            engine.set_forces(image, lapse);
        }
    }

    /// Ends those for which `why` has a reason.
    fn end_forces<'w>(
        &self,
        model: &Model,
        forces: &mut Forces,
        why: impl Fn(usize, &Force) -> Option<&'w str>,
    ) {
        let before = forces.by_signal.len();
        forces.by_signal.retain(|&signal, force| {
            let Some(why) = why(signal, force) else { return true };
            let verb = if force.yields { "set" } else { "forced" };
            self.journal.log(
                Level::Info,
                &model.signals[signal].name,
                format!("no longer {verb}: {why}"),
            );
            false
        });
        if forces.by_signal.len() != before {
            self.impose_forces(model, forces);
        }
    }

    /// Gives the engines and the tasks the forces as they are now.
    pub(super) fn impose_forces(&self, model: &Model, forces: &mut Forces) {
        let values = forces.by_signal.iter().map(|(&signal, force)| (signal, force.value));
        let lapse = lapse(model, clock::now());
        forces.images.clear();
        for (agent, engine) in self.engines.iter().enumerate() {
            let image = engine::force_image(model, agent, values.clone());
            engine.set_forces(&image, if image.is_empty() { 0 } else { lapse });
            forces.images.push(image);
        }
        let inputs: Vec<_> = values.filter(|it| !model.signals[it.0].kind.is_output()).collect();
        if inputs != *forces.inputs {
            forces.inputs = Arc::new(inputs);
            self.supervisor.lock().reforce(ForcedInputs::new(&forces.inputs));
            let notice = Notice::Forced(forces.inputs.clone());
            (0..model.host_task()).for_each(|task| self.claims.notify(task, &notice));
        }
    }
}
