//! The half of an engine that is the same for every bus: it moves data between the bus and the
//! tasks' images, and decides which outputs are sent.

use crate::abi::{
    Command, Config, Control, Counter, DeviceCounter, Geometry, Intent, MAX_ARGUMENT, Port,
    Quality, Region, SnapshotHeader, Stage, Stamp, Status, TaskConfig, TaskState,
};
use crate::recorder::{Recorder, Trigger};
use crate::watchdog::Watchdog;
use crate::word::{fill, pack, unpack, words_for};
use core::mem;
use core::ops::Range;
use core::sync::atomic::AtomicU64;

/// Bounds the time that a host can make the engine spend on commands in one cycle.
const COMMANDS_PER_CYCLE: usize = 32;

/// The engine's private state for a device.
#[derive(Debug, Clone, Default)]
pub struct Device {
    inputs: Range<usize>,
    outputs: Range<usize>,
    quality: Option<Quality>,
    failed: bool,
}

/// The engine's private state for a task.
#[derive(Debug, Clone)]
pub struct Task<'a> {
    memory: &'a [AtomicU64],
    watchdog: Watchdog,
    serial: u64,
}

impl Default for Task<'_> {
    fn default() -> Self {
        Self { memory: &[], watchdog: Watchdog::new(&TaskConfig::default()), serial: 0 }
    }
}

/// Private memory that the caller lends to an [`Exchange`].
#[derive(Debug)]
pub struct Storage<'s, 'a> {
    /// [`Storage::words`] zeros.
    pub words: &'s mut [u64],
    /// One for each device.
    pub devices: &'s mut [Device],
    /// One for each task.
    pub tasks: &'s mut [Task<'a>],
}

impl Storage<'_, '_> {
    /// How many words an exchange needs.
    pub fn words(geometry: &Geometry) -> usize {
        let owned = geometry.output_words.saturating_mul(geometry.tasks);
        owned.saturating_add(geometry.snapshot_words()).saturating_add(geometry.fallback_words())
    }
}

/// The images of one engine and the watchdogs of its tasks.
#[derive(Debug)]
pub struct Exchange<'s, 'a> {
    geometry: Geometry,
    status: Status<'a>,
    control: Control<'a>,
    recorder: Recorder<'a>,
    devices: &'s mut [Device],
    tasks: &'s mut [Task<'a>],
    /// The bus's own images, kept in the form in which they are published.
    snapshot: &'s mut [u64],
    owned: &'s [u64],
    fallback: &'s mut [u64],
    fallback_serial: u64,
    startup_ends: u64,
    emergency: bool,
    stopping: bool,
}

impl<'s, 'a> Exchange<'s, 'a> {
    /// Returns `None` if the storage or a region is too small.
    pub fn new(
        config: &Config<'_>,
        storage: Storage<'s, 'a>,
        region: impl Fn(Region) -> Option<&'a [AtomicU64]>,
        now: u64,
    ) -> Option<Self> {
        let geometry = config.geometry;
        let (snapshot, rest) = storage.words.split_at_mut_checked(geometry.snapshot_words())?;
        let (fallback, rest) = rest.split_at_mut_checked(geometry.fallback_words())?;
        let owned = rest.get_mut(..geometry.output_words.checked_mul(geometry.tasks)?)?;
        fill(fallback, config.fallback());
        fill(owned, config.owned());
        fill(snapshot.get_mut(geometry.echo_start()..)?, config.fallback());

        let devices = storage.devices.get_mut(..geometry.devices)?;
        let (mut input, mut output) = (geometry.input_start(), geometry.echo_start());
        for (device, sizes) in devices.iter_mut().zip(config.devices()) {
            let next = |start: &mut usize, len: u32| {
                let end = start.saturating_add(words_for(len as usize));
                mem::replace(start, end)..end
            };
            device.inputs = next(&mut input, sizes.input_len);
            device.outputs = next(&mut output, sizes.output_len);
        }

        let tasks = storage.tasks.get_mut(..geometry.tasks)?;
        for (index, (task, settings)) in tasks.iter_mut().zip(config.tasks()).enumerate() {
            task.memory = region(Region::Task(index))?;
            task.watchdog = Watchdog::new(&settings);
            Port::new(task.memory, &geometry)?;
        }

        let status = Status(region(Region::Status)?);
        let control = || Control::new(region(Region::Control)?, &geometry);
        Some(Self {
            geometry,
            status,
            control: control()?,
            recorder: control().map(|it| Recorder::new(it.recorder, it.stream, status))?,
            devices,
            tasks,
            snapshot,
            owned,
            fallback,
            fallback_serial: 0,
            startup_ends: now.saturating_add(config.engine.startup_ns),
            emergency: false,
            stopping: false,
        })
    }

    /// The status region.
    pub fn status(&self) -> Status<'a> {
        self.status
    }

    /// The control region.
    pub fn control(&self) -> &Control<'a> {
        &self.control
    }

    /// The flight recorder.
    pub fn recorder(&self) -> &Recorder<'a> {
        &self.recorder
    }

    /// Counts the time that a stage took.
    pub fn record(&self, stage: Stage, time: u64) {
        self.status.histogram(&self.geometry, stage).record(time);
    }

    /// Asks the host to look at the status and the replies.
    pub fn tell_host(&self) {
        self.status.add(Counter::News, 1);
    }

    /// Carries out the host's commands. Those that concern the bus go to `bus`.
    pub fn obey(&mut self, mut bus: impl FnMut(&mut Self, Command)) {
        let mut buffer = [0; MAX_ARGUMENT];
        for _ in 0..COMMANDS_PER_CYCLE {
            let Some((_, bytes)) = self.control.commands.pop(&mut buffer) else { break };
            match Command::decode(bytes) {
                Some(Command::Acknowledge(task)) => self.with_watchdog(task, Watchdog::acknowledge),
                Some(Command::Trip(task)) => self.with_watchdog(task, Watchdog::trip),
                Some(Command::Emergency(on)) => self.emergency = on,
                Some(Command::ResetInputs(device)) => self.reset_inputs(device.into()),
                Some(Command::Wake) => self.tell_host(),
                Some(Command::Freeze) => self.recorder.trigger(Trigger::Request, 0),
                Some(Command::Thaw) => self.recorder.thaw(),
                Some(Command::Stream(kinds)) => self.recorder.set_streamed(kinds),
                Some(other) => bus(self, other),
                None => {}
            }
        }
    }

    fn with_watchdog(&mut self, task: u16, action: fn(&mut Watchdog)) {
        if let Some(task) = self.tasks.get_mut(usize::from(task)) {
            action(&mut task.watchdog);
        }
    }

    fn reset_inputs(&mut self, device: usize) {
        let stalled = self.devices.get(device).filter(|d| d.quality != Some(Quality::Good));
        if let Some(inputs) = stalled.and_then(|d| self.snapshot.get_mut(d.inputs.clone())) {
            inputs.fill(0);
        }
    }

    /// Builds this cycle's outputs from what the tasks have published.
    pub fn collect(&mut self, now: u64) {
        self.refresh_fallback();
        let forces = forces(&self.control, now).filter(|_| !self.stopping);
        let width = self.geometry.output_words;
        let outputs = self.snapshot.get_mut(self.geometry.echo_start()..).unwrap_or_default();
        let mut fallback = images(self.fallback, width);
        let (safe, safe_hold, fixed, fixed_hold) = (fallback(), fallback(), fallback(), fallback());
        let mut ownership = images(self.owned, width);

        for (index, task) in self.tasks.iter_mut().enumerate() {
            let owned = ownership().iter().copied();
            let Some(port) = Port::new(task.memory, &self.geometry) else { continue };
            let mut words = port.publication.read();
            let fresh = Stamp::decode(&mut words)
                .filter(|stamp| mem::replace(&mut task.serial, stamp.serial) != stamp.serial);
            self.emergency |= fresh.is_some_and(|stamp| stamp.emergency);
            task.watchdog.check(now, fresh.map(|stamp| stamp.intent));
            if let Some(scan) = fresh.filter(|it| it.intent == Intent::Run && it.inputs_at != 0) {
                let histogram = |stage| self.status.histogram(&self.geometry, stage);
                histogram(Stage::TaskWake(index)).record(scan.lateness);
                histogram(Stage::Reaction(index)).record(now.saturating_sub(scan.inputs_at));
            }

            let state = task.watchdog.state();
            let trusted = matches!(state, TaskState::Running | TaskState::Holding);
            if self.emergency {
                continue;
            } else if self.stopping || !trusted {
                let bits = owned.clone().zip(safe_hold).map(|(owned, hold)| owned & !hold);
                merge(outputs, safe.iter().copied(), bits);
            } else if fresh.is_some() {
                merge(outputs, words, owned.clone());
            }
            if let Some(pairs) = forces.clone().filter(|_| state != TaskState::Faulted) {
                let bits = pairs.clone().step_by(2).zip(owned).map(|(bits, owned)| bits & owned);
                merge(outputs, pairs.skip(1).step_by(2), bits);
            }
        }
        if self.emergency {
            merge(outputs, fixed.iter().copied(), fixed_hold.iter().map(|hold| !hold));
        }

        if self.report(Counter::Emergency, self.emergency.into()) && self.emergency {
            self.recorder.trigger(Trigger::Emergency, 0);
        }
        for (index, task) in self.tasks.iter().enumerate() {
            let state = task.watchdog.state();
            if self.report(Counter::Task(index), state as u64) && state == TaskState::Faulted {
                self.recorder.trigger(Trigger::Task, index);
            }
        }
    }

    fn refresh_fallback(&mut self) {
        let mut words = self.control.fallback.read();
        if let Some(stamp) = Stamp::decode(&mut words) {
            if mem::replace(&mut self.fallback_serial, stamp.serial) != stamp.serial {
                fill(self.fallback, words);
            }
        }
    }

    /// Sets a word of the status, and tells the host if that changes it. Returns whether it does.
    pub fn report(&self, counter: Counter, value: u64) -> bool {
        let changes = self.status.get(counter) != value;
        if changes {
            self.status.set(counter, value);
            self.tell_host();
        }
        changes
    }

    /// Whether an emergency break is in force.
    pub fn in_emergency(&self) -> bool {
        self.emergency
    }

    /// Whether some task's program is being replaced.
    pub fn in_handover(&self) -> bool {
        self.tasks.iter().any(|task| task.watchdog.state() == TaskState::Holding)
    }

    /// Copies a device's outputs into `bytes`.
    pub fn outputs(&self, device: usize, bytes: &mut [u8]) {
        let words = self.devices.get(device).and_then(|d| self.snapshot.get(d.outputs.clone()));
        unpack(words.unwrap_or_default().iter().copied(), bytes);
    }

    /// Takes in fresh inputs of a device.
    pub fn deliver(&mut self, device: usize, bytes: &[u8]) {
        if let Some(device) = self.devices.get_mut(device) {
            fill(self.snapshot.get_mut(device.inputs.clone()).unwrap_or_default(), pack(bytes));
            device.quality = Some(Quality::Good);
        }
    }

    /// Counts an error against a device in this cycle, without doubting its inputs yet.
    pub fn blame(&mut self, device: usize) {
        if let Some(device) = self.devices.get_mut(device) {
            device.failed = true;
        }
    }

    /// Marks a device's inputs as stale, until it delivers again.
    pub fn invalidate(&mut self, device: usize) {
        if let Some(Device { quality: Some(quality), .. }) = self.devices.get_mut(device) {
            if mem::replace(quality, Quality::Stale) == Quality::Good && !self.stopping {
                self.recorder.trigger(Trigger::Device, device);
            }
        }
    }

    /// Hands this cycle's snapshot to every task.
    pub fn publish(&mut self, now: u64) {
        let qualities = self.snapshot.iter_mut().skip(self.geometry.quality_start());
        let mut index = 0..;
        for (devices, word) in self.devices.chunks_mut(8).zip(qualities) {
            let mut codes = [0; 8];
            for ((device, code), index) in devices.iter_mut().zip(&mut codes).zip(&mut index) {
                *code = device.quality.unwrap_or(Quality::NeverRead) as u8;
                let absent =
                    device.quality.map_or(now >= self.startup_ends, |q| q != Quality::Good);
                let errors = mem::take(&mut device.failed) || absent;
                self.status.set(Counter::Device(index, DeviceCounter::Quality), (*code).into());
                self.status.add(Counter::Device(index, DeviceCounter::Errors), errors.into());
            }
            *word = u64::from_le_bytes(codes);
        }

        let beat = self.status.get(Counter::Beats).wrapping_add(1);
        for task in self.tasks.iter() {
            let state = task.watchdog.state();
            let header = SnapshotHeader { beat, time: now, state, emergency: self.emergency };
            fill(self.snapshot, header.encode());
            if let Some(port) = Port::new(task.memory, &self.geometry) {
                port.snapshot.write(self.snapshot);
            }
        }
        self.status.set(Counter::Beats, beat);
        self.recorder.snapshot(now, self.snapshot);
    }

    /// From now on, sends safe values whatever the tasks publish.
    pub fn begin_stop(&mut self) {
        self.stopping = true;
    }

    /// Leaves every input stale, and marks the engine as stopped.
    pub fn finish(&mut self, now: u64) {
        (0..self.devices.len()).for_each(|device| self.invalidate(device));
        self.publish(now);
        self.report(Counter::Stopped, 1);
    }
}

/// The bits and the values of the forces, by turns. They lapse unless the host keeps renewing them.
fn forces<'a>(control: &Control<'a>, now: u64) -> Option<impl Iterator<Item = u64> + Clone + 'a> {
    let mut words = control.forces.read();
    Stamp::decode(&mut words)?;
    (now < words.next()?).then_some(words)
}

/// Yields the consecutive images of `width` words in `words`, and empty ones after those.
fn images<'w>(words: &'w [u64], width: usize) -> impl FnMut() -> &'w [u64] {
    let mut images = words.chunks(width.max(1));
    move || images.next().unwrap_or_default()
}

/// Replaces the `bits` of `target` by those of `values`.
fn merge(target: &mut [u64], values: impl Iterator<Item = u64>, bits: impl Iterator<Item = u64>) {
    for ((word, value), bits) in target.iter_mut().zip(values).zip(bits) {
        *word = (*word & !bits) | (value & bits);
    }
}
