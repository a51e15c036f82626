//! The configuration of an engine, and its validation.

use super::record::{codes, record};
use super::{Geometry, Record};
use crate::word::{pack, words_for};
use core::ops::RangeInclusive;

/// The most tasks an engine serves, the host's own included.
pub const MAX_TASKS: usize = 32;
/// The most devices an engine serves.
pub const MAX_DEVICES: usize = 4096;
/// The largest process image in each direction, in words: 512 KiB.
pub const MAX_IMAGE_WORDS: usize = 1 << 16;
/// The largest configuration, in bytes.
pub const MAX_CONFIG: usize = 20 << 20;
/// The cycle times an engine accepts.
pub const CYCLE_NS: RangeInclusive<u64> = 100_000..=1_000_000_000;
/// The SCHED_FIFO priorities an engine accepts.
pub const PRIORITIES: RangeInclusive<u32> = 1..=99;
/// The longest that an engine runs on without a host.
pub const MAX_ORPHAN_NS: u64 = 3_600_000_000_000;
/// [`EngineConfig::cpu`] of a thread that may run anywhere.
pub const ANY_CPU: i32 = -1;

codes! {
    /// What an engine drives.
    BusKind: u32 {
        /// Devices that a user-space driver reads and writes. The module refuses this.
        Polled = 0,
        /// A POWERLINK network.
        Powerlink = 1,
        /// The cards of PSS9000 racks.
        Qbus = 2,
        /// A controlled node on another master's POWERLINK network.
        PowerlinkNode = 3,
    }
}

record! {
    /// What all engines have in common.
    EngineConfig {
        /// A [`BusKind`].
        bus: u32,
        /// The cycle time.
        cycle_ns: u64,
        /// How long the cycle goes on after the host has died.
        orphan_ns: u64,
        /// How long a device may take to deliver its first inputs before that counts as errors.
        startup_ns: u64,
        /// The host's digest of what the images mean. Adoption needs it to be equal.
        fingerprint: u64,
        /// The CPU of the engine's thread, or [`ANY_CPU`].
        cpu: i32,
        /// The thread's SCHED_FIFO priority.
        priority: u32,
        /// The number of [`DeviceConfig`]s.
        devices: u32,
        /// The number of [`TaskConfig`]s.
        tasks: u32,
        /// The length of the bus's own part of the configuration, in bytes.
        bus_len: u32,
        /// Zero.
        reserved: u32,
    }
}

record! {
    /// A device's share of the images. Devices follow each other, each starting on a new word.
    DeviceConfig {
        /// The bytes that it delivers.
        input_len: u32,
        /// The bytes that it takes.
        output_len: u32,
    }
}

record! {
    /// A task's watchdog.
    TaskConfig {
        /// Zero.
        reserved: u32,
        /// The longest time between two publications.
        watchdog_ns: u64,
        /// How long outputs hold while the program is replaced.
        hold_ns: u64,
    }
}

/// Why a configuration was refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ConfigError {
    /// It is cut short, too long, or uses fields that this build does not know.
    Malformed,
    /// The named value is out of range.
    OutOfRange(&'static str),
    /// Two tasks own the same output bit.
    SharedOutput,
}

pub(crate) fn ensure(holds: bool, name: &'static str) -> Result<(), ConfigError> {
    holds.then_some(()).ok_or(ConfigError::OutOfRange(name))
}

/// Splits `count` records off the front of `bytes`.
pub(crate) fn take_records<'a, R: Record>(
    bytes: &mut &'a [u8],
    count: usize,
) -> Result<&'a [u8], ConfigError> {
    let start = *bytes;
    for _ in 0..count {
        R::decode(bytes).ok_or(ConfigError::Malformed)?;
    }
    start.get(..start.len().saturating_sub(bytes.len())).ok_or(ConfigError::Malformed)
}

pub(crate) fn records<R: Record>(mut bytes: &[u8]) -> impl Iterator<Item = R> + use<'_, R> {
    core::iter::from_fn(move || R::decode(&mut bytes))
}

fn take_bytes<'a>(bytes: &mut &'a [u8], len: usize) -> Result<&'a [u8], ConfigError> {
    let (taken, rest) = bytes.split_at_checked(len).ok_or(ConfigError::Malformed)?;
    *bytes = rest;
    Ok(taken)
}

/// A validated configuration. Its parts follow each other without gaps:
///
/// 1. an [`EngineConfig`];
/// 2. a [`DeviceConfig`] for each device;
/// 3. a [`TaskConfig`] for each task;
/// 4. for each task, an output image with the bits that it owns set;
/// 5. the bus's own part;
/// 6. the fallback: see [`Geometry::fallback_words`].
#[derive(Debug, Clone, Copy)]
pub struct Config<'a> {
    /// The common settings.
    pub engine: EngineConfig,
    /// The sizes of everything that is mapped.
    pub geometry: Geometry,
    /// The bus's own part, which the bus validates.
    pub bus: &'a [u8],
    /// All but the fallback. A new host adopts an engine if this is equal.
    pub identity: &'a [u8],
    devices: &'a [u8],
    tasks: &'a [u8],
    owned: &'a [u8],
    fallback: &'a [u8],
}

impl<'a> Config<'a> {
    /// Validates everything but the bus's own part.
    pub fn parse(whole: &'a [u8]) -> Result<Self, ConfigError> {
        let mut rest = whole;
        let engine = EngineConfig::decode(&mut rest).ok_or(ConfigError::Malformed)?;
        let (device_count, task_count) = (engine.devices as usize, engine.tasks as usize);
        ensure(BusKind::from_code(engine.bus).is_some(), "bus")?;
        ensure(CYCLE_NS.contains(&engine.cycle_ns), "cycle time")?;
        ensure(engine.orphan_ns <= MAX_ORPHAN_NS, "time without a host")?;
        ensure(PRIORITIES.contains(&engine.priority), "priority")?;
        ensure(engine.cpu >= ANY_CPU, "CPU")?;
        ensure(device_count <= MAX_DEVICES, "number of devices")?;
        ensure(task_count <= MAX_TASKS, "number of tasks")?;
        ensure(engine.reserved == 0, "reserved field")?;

        let devices = take_records::<DeviceConfig>(&mut rest, device_count)?;
        let words = |len: fn(DeviceConfig) -> u32| {
            records(devices).map(|d| words_for(len(d) as usize)).fold(0, usize::saturating_add)
        };
        let geometry = Geometry {
            devices: device_count,
            tasks: task_count,
            input_words: words(|device| device.input_len),
            output_words: words(|device| device.output_len),
        };
        ensure(geometry.input_words <= MAX_IMAGE_WORDS, "size of the input image")?;
        ensure(geometry.output_words <= MAX_IMAGE_WORDS, "size of the output image")?;

        let tasks = take_records::<TaskConfig>(&mut rest, task_count)?;
        for task in records::<TaskConfig>(tasks) {
            ensure(task.watchdog_ns > 0, "watchdog time")?;
            ensure(task.reserved == 0, "reserved field")?;
        }

        let image_len = geometry.output_words.saturating_mul(8);
        let owned = take_bytes(&mut rest, image_len.saturating_mul(task_count))?;
        let bus = take_bytes(&mut rest, engine.bus_len as usize)?;
        if rest.len() != geometry.fallback_words().saturating_mul(8) {
            return Err(ConfigError::Malformed);
        }
        let identity = take_bytes(&mut { whole }, whole.len().saturating_sub(rest.len()))?;
        let config =
            Self { engine, geometry, bus, identity, devices, tasks, owned, fallback: rest };
        config.check_ownership()?;
        Ok(config)
    }

    fn check_ownership(&self) -> Result<(), ConfigError> {
        let width = self.geometry.output_words;
        for column in 0..width {
            let mut taken = 0;
            for owned in self.owned.chunks_exact(8).skip(column).step_by(width).flat_map(pack) {
                if taken & owned != 0 {
                    return Err(ConfigError::SharedOutput);
                }
                taken |= owned;
            }
        }
        Ok(())
    }

    /// The devices, in image order.
    pub fn devices(&self) -> impl Iterator<Item = DeviceConfig> + 'a {
        records(self.devices)
    }

    /// The tasks.
    pub fn tasks(&self) -> impl Iterator<Item = TaskConfig> + 'a {
        records(self.tasks)
    }

    /// The ownership images of all tasks, one after the other.
    pub fn owned(&self) -> impl Iterator<Item = u64> + 'a {
        pack(self.owned)
    }

    /// The fallback that the engine starts with.
    pub fn fallback(&self) -> impl Iterator<Item = u64> + 'a {
        pack(self.fallback)
    }
}
