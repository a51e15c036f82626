//! Runs an [`Agent`] on a thread of its own, behind the same images as any engine.

use super::tree::{Failure, Tree};
use super::{Agent, AgentSpec, Board, Bus, BusDriver, DeviceLevel, Manager, Setup, Swap};
use crate::engine::{self, Engine, Worker};
use crate::parcel::Parcel;
use crate::report::{DeviceState, Level};
use crate::{Result, clock};
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;
use taktio_core::abi::{BusKind, Counter, DeviceCounter, Quality, Stage};
use taktio_core::exchange::Exchange;
use taktio_core::grid::Grid;

/// A driver may block, so by default it must not outrank the interrupts that it waits for.
const DEFAULT_PRIORITY: u8 = 47;
const CHECK_NS: u64 = 10_000_000;

pub(super) struct Driver<A>(PhantomData<fn() -> A>);

impl<A> Default for Driver<A> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<A: Agent> BusDriver for Driver<A> {
    fn device_level(&self) -> DeviceLevel {
        DeviceLevel::Card
    }

    fn default_priority(&self) -> u8 {
        DEFAULT_PRIORITY
    }

    fn configure(&self, agent: &mut AgentSpec<'_>) -> Result<Box<dyn Bus>> {
        Ok(Box::new(Tree::<A>::configure(agent)?))
    }
}

impl<A: Agent> Bus for Tree<A> {
    fn start(self: Box<Self>, setup: Setup<'_>) -> Result<(Engine, Box<dyn Manager>)> {
        if setup.simulate { start(self.simulated(), &setup) } else { start(*self, &setup) }
    }
}

fn start<A: Agent>(mut tree: Tree<A>, setup: &Setup<'_>) -> Result<(Engine, Box<dyn Manager>)> {
    let (model, agent) = (setup.model, &setup.model.agents[setup.agent]);
    let cards = model.cards.iter().filter(|card| model.racks[card.rack].agent == setup.agent);
    tree.set_dividers(cards.map(|card| card.divider(agent.cycle)));

    let failures: Arc<[Parcel<Failure>]> =
        agent.devices.iter().map(|_| Parcel::default()).collect();
    let watcher = Watcher { failures: failures.clone(), well: vec![false; agent.devices.len()] };
    let config = engine::config(model, setup.agent, BusKind::Polled, &[]);
    let engine = Engine::in_thread(config, setup, move |worker| {
        worker.with_exchange(clock::now(), |config, mut io| {
            let mut report = |failure: Failure| {
                if let Some(parcel) = failures[failure.devices.clone()].first() {
                    parcel.replace(Some(Box::new(failure)));
                }
            };
            cycle(worker, &mut tree, &mut io, config.engine.cycle_ns, &mut report);
            tree.close(&mut report);
            io.finish(clock::now());
        });
    })?;
    Ok((engine, Box::new(watcher)))
}

fn cycle<A: Agent>(
    worker: &Worker,
    tree: &mut Tree<A>,
    io: &mut Exchange<'_, '_>,
    period: u64,
    report: &mut impl FnMut(Failure),
) {
    let mut grid = Grid::new(clock::tick_after(Duration::ZERO), period);
    let (mut emergency, mut last) = (false, false);
    while !last {
        clock::sleep_until(grid.next());
        let now = clock::now();
        io.record(Stage::Wake, now.saturating_sub(grid.next()));
        io.status().add(Counter::Missed, grid.skip_overdue(now));
        let Some(start) = grid.take(now) else { continue };
        last = worker.should_stop();
        if last {
            io.begin_stop();
        }
        io.obey(|_, _| {});
        io.collect(start);
        tree.begin(now, io, report);
        if io.in_emergency() && !emergency {
            tree.swap(Swap::EmergencyBreak, report);
        } else if io.in_handover() {
            tree.swap(Swap::Restart, report);
        }
        emergency = io.in_emergency();
        tree.write(report);
        tree.read(io, report);
        io.status().add(Counter::Cycles, 1);
        io.publish(clock::now());
        worker.announce();
    }
}

/// Puts the driver's failures into words, away from its thread.
struct Watcher {
    /// Each waits at the first of the devices that it concerns.
    failures: Arc<[Parcel<Failure>]>,
    well: Vec<bool>,
}

impl Manager for Watcher {
    fn service(&mut self, now: u64, engine: &Engine, board: &dyn Board) -> u64 {
        for failure in self.failures.iter().filter_map(Parcel::take) {
            let Failure { devices, method, error } = *failure;
            let message = format!("{method} failed: {error}");
            for device in devices {
                board.log(Level::Error, Some(device), message.clone());
                board.set_state(device, DeviceState::Failed, message.clone());
                self.well[device] = false;
            }
        }
        for (device, well) in self.well.iter_mut().enumerate().filter(|(_, well)| !**well) {
            let quality = engine.status().get(Counter::Device(device, DeviceCounter::Quality));
            *well = quality == Quality::Good as u64;
            if *well {
                board.log(Level::Info, Some(device), "operational".to_owned());
                board.set_state(device, DeviceState::Operational, String::new());
            }
        }
        (now + 1).next_multiple_of(CHECK_NS)
    }
}
