//! What the host tells a running engine.

use super::Record;
use super::record::record;

record! {
    /// A [`Command`] as it lies in the ring.
    CommandRecord {
        /// Which command.
        code: u16,
        /// The task or device that it is about.
        subject: u16,
        /// Its argument.
        value: u64,
        /// A bus command's second argument.
        detail: u64,
    }
}

/// An instruction from the host.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Command {
    /// Clears a task's latched fault.
    Acknowledge(u16),
    /// Latches a task's fault, because another engine has.
    Trip(u16),
    /// Begins or ends an emergency break.
    Emergency(bool),
    /// Zeroes the inputs of a device that is not delivering.
    ResetInputs(u16),
    /// Makes news, so that the host's thread which waits for some wakes up.
    Wake,
    /// Freezes the flight recorder at the end of the cycle.
    Freeze,
    /// Lets a frozen flight recorder go on.
    Thaw,
    /// Chooses what is streamed: a sum of [masks](crate::recorder::EntryKind::mask).
    Stream(u64),
    /// Sets the state of the bus.
    BusState(u64),
    /// Sets how the bus treats a device.
    DeviceState {
        /// The device.
        device: u16,
        /// In the form of [`DeviceCounter::State`](super::DeviceCounter::State).
        state: u64,
        /// Its address on the bus.
        address: u64,
    },
}

impl Command {
    /// Its bytes in the ring.
    pub fn encode(self) -> [u8; CommandRecord::SIZE] {
        let (code, subject, value, detail) = match self {
            Self::Acknowledge(task) => (1, task, 0, 0),
            Self::Trip(task) => (2, task, 0, 0),
            Self::Emergency(on) => (3, 0, on.into(), 0),
            Self::ResetInputs(device) => (4, device, 0, 0),
            Self::BusState(state) => (5, 0, state, 0),
            Self::DeviceState { device, state, address } => (6, device, state, address),
            Self::Wake => (7, 0, 0, 0),
            Self::Freeze => (8, 0, 0, 0),
            Self::Thaw => (9, 0, 0, 0),
            Self::Stream(kinds) => (10, 0, kinds, 0),
        };
        let record = CommandRecord { code, subject, value, detail, ..Default::default() };
        let mut bytes = [0; CommandRecord::SIZE];
        crate::word::fill(&mut bytes, record.encode());
        bytes
    }

    /// Reads a message of the ring.
    pub fn decode(mut bytes: &[u8]) -> Option<Self> {
        let CommandRecord { code, subject, value, detail, .. } = Record::decode(&mut bytes)?;
        Some(match code {
            1 => Self::Acknowledge(subject),
            2 => Self::Trip(subject),
            3 => Self::Emergency(value != 0),
            4 => Self::ResetInputs(subject),
            5 => Self::BusState(value),
            6 => Self::DeviceState { device: subject, state: value, address: detail },
            7 => Self::Wake,
            8 => Self::Freeze,
            9 => Self::Thaw,
            10 => Self::Stream(value),
            _ => return None,
        })
    }
}
