//! Runs an [`Agent`] on a thread of its own, behind the same images as any engine.

use super::tree::{Failure, Tree};
use super::{
    Agent, AgentSpec, BLOCKING_PRIORITY, Board, Bus, BusDriver, Cyclic, DeviceLevel, Manager,
    Setup, Swap, start_cyclic,
};
use crate::engine::Engine;
use crate::parcel::Parcel;
use crate::report::{DeviceState, Level};
use crate::{Result, clock};
use std::marker::PhantomData;
use std::sync::Arc;
use taktio_core::abi::{Counter, DeviceCounter, Quality};
use taktio_core::exchange::Exchange;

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
        BLOCKING_PRIORITY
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
    let engine = start_cyclic(setup, Running { tree, failures, emergency: false })?;
    Ok((engine, Box::new(watcher)))
}

struct Running<A: Agent> {
    tree: Tree<A>,
    failures: Arc<[Parcel<Failure>]>,
    emergency: bool,
}

fn reporter(failures: &[Parcel<Failure>]) -> impl FnMut(Failure) {
    |failure| {
        if let Some(parcel) = failures[failure.devices.clone()].first() {
            parcel.replace(Some(Box::new(failure)));
        }
    }
}

impl<A: Agent> Cyclic for Running<A> {
    fn exchange(&mut self, io: &mut Exchange<'_, '_>) {
        let (tree, report) = (&mut self.tree, &mut reporter(&self.failures));
        tree.begin(clock::now(), io, report);
        if io.in_emergency() && !self.emergency {
            tree.swap(Swap::EmergencyBreak, report);
        } else if io.in_handover() {
            tree.swap(Swap::HandOver, report);
        }
        self.emergency = io.in_emergency();
        tree.write(report);
        tree.read(io, report);
    }

    fn close(&mut self, _: &mut Exchange<'_, '_>) {
        self.tree.close(&mut reporter(&self.failures));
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
