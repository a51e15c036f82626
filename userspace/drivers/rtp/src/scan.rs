//! The cycle: each controller processes its scan list once.

use crate::Entry;
use crate::plant::Controller;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use taktio_core::exchange::Exchange;
use taktio_framework::clock;
use taktio_framework::driver::{Backoff, Cyclic, Teller};
use taktio_framework::report::DeviceState;

/// The part that an [`Entry`] has in one scan.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Point {
    /// The value for an output, before the entry's `and` and `xor`.
    pub output: u16,
    /// For the transport to set: what an input has read, or anything for an output that was
    /// written. It stays `None` if the controller reports an error for this point.
    pub answer: Option<u16>,
}

/// A site's way to talk to one controller.
///
/// Give all I/O a timeout, and take no late answer for a fresh one.
pub trait Transport: Send {
    /// Connects, and defines the scan list. After any error, it is called again.
    fn define(&mut self, list: &[Entry]) -> io::Result<()>;

    /// Has the list processed once. There is a point for each entry.
    fn process(&mut self, points: &mut [Point]) -> io::Result<()>;
}

struct Rack {
    plan: Controller,
    transport: Box<dyn Transport>,
    first_device: usize,
    points: Vec<Point>,
    is_defined: bool,
    /// Whether the controller may have outputs of ours.
    has_written: bool,
    retry: Backoff,
}

impl Rack {
    fn attempt(&mut self, io: &Exchange<'_, '_>) -> io::Result<()> {
        catch_unwind(AssertUnwindSafe(|| self.process(io)))
            .unwrap_or_else(|_| Err(io::Error::other("its transport has panicked")))
    }

    fn process(&mut self, io: &Exchange<'_, '_>) -> io::Result<()> {
        if !std::mem::take(&mut self.is_defined) {
            self.transport.define(&self.plan.list)?;
        }
        for ((point, entry), device) in
            self.points.iter_mut().zip(&self.plan.list).zip(self.first_device..)
        {
            let mut word = [0; 2];
            io.outputs(device, &mut word);
            *point =
                Point { output: self.plan.encode(entry, u16::from_le_bytes(word)), answer: None };
        }
        self.has_written = true;
        self.transport.process(&mut self.points)?;
        (self.is_defined, self.retry) = (true, Backoff::default());
        Ok(())
    }
}

pub(crate) struct Scan {
    racks: Vec<Rack>,
    teller: Teller,
}

impl Scan {
    pub(crate) fn new(
        plans: Vec<Controller>,
        transports: Vec<Box<dyn Transport>>,
        teller: Teller,
    ) -> Self {
        let mut devices = 0;
        let rack = |(plan, transport): (Controller, _)| {
            let points = vec![Point::default(); plan.list.len()];
            devices += points.len();
            Rack {
                plan,
                transport,
                first_device: devices - points.len(),
                points,
                is_defined: false,
                has_written: false,
                retry: Backoff::default(),
            }
        };
        Self { racks: plans.into_iter().zip(transports).map(rack).collect(), teller }
    }
}

impl Cyclic for Scan {
    fn exchange(&mut self, io: &mut Exchange<'_, '_>) {
        let now = clock::now();
        for rack in self.racks.iter_mut().filter(|rack| now >= rack.retry.due()) {
            let failure = rack.attempt(io).err().map(|error| {
                format!(
                    "the controller {}: {error}; check its power and the network",
                    rack.plan.address
                )
            });
            if failure.is_some() {
                rack.retry.fail(clock::now());
            }
            for ((point, entry), device) in
                rack.points.iter().zip(&rack.plan.list).zip(rack.first_device..)
            {
                match (&failure, point.answer) {
                    (Some(cause), _) => self.teller.tell_gone(device, cause),
                    (_, None) => self.teller.tell(
                        device,
                        DeviceState::Failed,
                        "its card does not answer; check its slot, and its entry's DELAY",
                    ),
                    (_, Some(word)) => {
                        io.deliver(device, &rack.plan.decode(entry, word).to_le_bytes());
                        self.teller.tell(device, DeviceState::Operational, "");
                        continue;
                    }
                }
                io.invalidate(device);
            }
        }
    }

    /// A controller that has failed has missed the safe values, and keeps what it got last.
    fn close(&mut self, io: &mut Exchange<'_, '_>) {
        for rack in self.racks.iter_mut().filter(|rack| rack.has_written && !rack.is_defined) {
            let _ = rack.attempt(io);
        }
    }
}
