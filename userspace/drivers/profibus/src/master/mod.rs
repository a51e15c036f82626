//! The master's cycle: data exchange first, then diagnoses and start-ups in the time that is left.

mod link;
pub(crate) mod report;
mod station;

use crate::dp::global;
use crate::{Line, Network};
use link::Link;
use report::Health;
use station::{Rules, Station};
use std::io;
use taktio_core::abi::Counter;
use taktio_core::exchange::Exchange;
use taktio_framework::driver::{Backoff, Cyclic};

/// What [`Counter::BusState`] is for this driver.
pub(crate) mod state {
    pub(crate) const OPERATE: u64 = 0;
    pub(crate) const CLEAR: u64 = 1;
    pub(crate) const NO_PORT: u64 = 2;
}

/// Runs a network.
pub struct Master {
    link: Link,
    stations: Vec<Station>,
    rules: Rules,
    sync_group: u8,
    freeze_group: u8,
    auto_clear: bool,
    /// A slave without a watchdog is meant to keep its safe values after we have stopped.
    clear_at_stop: bool,
    /// Whose turn it is for a diagnosis, and for a start.
    turns: [usize; 2],
    has_port: bool,
    reopen: Backoff,
}

impl Master {
    /// A master that has not sent anything yet.
    pub fn new(network: &Network, line: Box<dyn Line>) -> Self {
        let stations = network.slaves.iter().cloned().enumerate();
        Self {
            link: Link::new(network, line),
            stations: stations.map(|(device, slave)| Station::new(device, slave)).collect(),
            rules: Rules { address: network.address, retries: network.retries, clear: false },
            sync_group: network.sync_group,
            freeze_group: network.freeze_group,
            auto_clear: network.auto_clear,
            clear_at_stop: network.slaves.iter().all(|slave| slave.has_watchdog()),
            turns: [0; 2],
            has_port: true,
            reopen: Backoff::default(),
        }
    }

    /// Every Global_Control also says whether the bus is in Clear.
    fn command(&mut self, command: u8, groups: u8) -> io::Result<()> {
        self.link.broadcast(command | if self.rules.clear { global::CLEAR } else { 0 }, groups)
    }

    fn command_group(&mut self, command: u8, group: u8) -> io::Result<()> {
        if group == 0 { Ok(()) } else { self.command(command, group) }
    }

    fn round(&mut self, io: &mut Exchange<'_, '_>) -> io::Result<()> {
        self.rules.clear = self.auto_clear && !self.stations.iter().all(Station::is_exchanging);
        // Nothing acknowledges it, so it is said in every cycle.
        self.command(0, 0)?;
        self.command_group(global::FREEZE, self.freeze_group)?;
        for station in self.stations.iter_mut().filter(|station| station.is_in_cycle()) {
            station.poll(&mut self.link, io, self.rules, false)?;
        }
        self.command_group(global::SYNC, self.sync_group)?;
        self.reopen = Backoff::default();
        Ok(())
    }

    /// Each kind of work gets one request even if that delays the next cycle, or it might never.
    fn spare(&mut self, io: &mut Exchange<'_, '_>, until: u64) -> io::Result<()> {
        let count = self.stations.len();
        for (kind, turn) in self.turns.iter_mut().enumerate() {
            let (diagnose, mut asked, mut visited) = (kind == 0, false, 0);
            while visited < count {
                let (station, now) = (&mut self.stations[*turn], self.link.line.now());
                if if diagnose { station.wants_diagnosis() } else { station.wants_start(now) } {
                    if std::mem::replace(&mut asked, true)
                        && now + station.allowance(&self.link) > until
                    {
                        break;
                    }
                    station.poll(&mut self.link, io, self.rules, diagnose)?;
                }
                // A start is not interrupted: the slave's watchdog runs from Set_Prm on.
                if diagnose || !station.is_starting() {
                    (*turn, visited) = ((*turn + 1) % count, visited + 1);
                }
            }
        }
        Ok(())
    }

    fn guard(&mut self, io: &mut Exchange<'_, '_>, outcome: io::Result<()>) {
        if outcome.is_err() {
            self.has_port = false;
            self.reopen.fail(self.now());
            self.stations.iter_mut().for_each(|station| station.lose(io, Health::NoPort));
        }
        let state = if self.rules.clear { state::CLEAR } else { state::OPERATE };
        io.report(Counter::BusState, if self.has_port { state } else { state::NO_PORT });
        io.status().set(Counter::ForeignFrames, self.link.foreign);
        self.stations.iter_mut().for_each(|station| station.flush(io));
    }
}

impl Cyclic for Master {
    fn now(&self) -> u64 {
        self.link.line.now()
    }

    fn exchange(&mut self, io: &mut Exchange<'_, '_>) {
        let outcome = if self.has_port { self.round(io) } else { Ok(()) };
        self.guard(io, outcome);
    }

    fn idle(&mut self, io: &mut Exchange<'_, '_>, until: u64) {
        let outcome = match self.has_port {
            true => self.spare(io, until),
            false if self.now() < self.reopen.due() => Ok(()),
            false => self.link.line.reopen().map(|()| self.has_port = true),
        };
        self.guard(io, outcome);
    }

    fn close(&mut self, _: &mut Exchange<'_, '_>) {
        self.rules.clear |= self.clear_at_stop;
        // Without a port, the slaves' watchdogs see to it.
        let _ = self.command(global::UNSYNC | global::UNFREEZE, 0);
    }
}
