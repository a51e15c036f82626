//! Calls the methods of an agent, its racks and its cards in the right order.

use super::loopback::{Loopback, LoopbackCard};
use super::{Agent, AgentSpec, Backoff, Card, Rack, Sizes, Swap, pack};
use crate::Result;
use std::io;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use taktio_core::exchange::Exchange;

/// A method that failed, and the devices that suffer from it.
pub(super) struct Failure {
    pub(super) devices: Range<usize>,
    pub(super) method: &'static str,
    pub(super) error: io::Error,
}

/// An object of the tree, with what the framework knows of its health.
struct Slot<T> {
    object: T,
    devices: Range<usize>,
    open: bool,
    retry: Backoff,
    /// Whether one of its methods has failed in this cycle, and whether one did in the last.
    failed: [bool; 2],
}

impl<T> Slot<T> {
    fn new(object: T, devices: Range<usize>) -> Self {
        Self { object, devices, open: false, retry: Backoff::default(), failed: [false; 2] }
    }

    /// Only the first of a series of failures is reported.
    fn call(
        &mut self,
        method: &'static str,
        report: &mut impl FnMut(Failure),
        call: impl FnOnce(&mut T) -> io::Result<()>,
    ) {
        // The thread must live on, to make the other outputs safe.
        let outcome = catch_unwind(AssertUnwindSafe(|| call(&mut self.object)));
        if let Err(error) =
            outcome.unwrap_or_else(|_| Err(io::Error::other("the driver has panicked")))
        {
            if self.failed == [false; 2] {
                report(Failure { devices: self.devices.clone(), method, error });
            }
            self.failed[0] = true;
        }
    }

    /// Calls a method that can fail only by a panic.
    fn tell(
        &mut self,
        method: &'static str,
        report: &mut impl FnMut(Failure),
        call: impl FnOnce(&mut T),
    ) {
        self.call(method, report, |object| {
            call(object);
            Ok(())
        });
    }

    /// Starts a cycle. Returns whether the object is open.
    fn begin(
        &mut self,
        now: u64,
        report: &mut impl FnMut(Failure),
        init: impl FnOnce(&mut T) -> io::Result<()>,
    ) -> bool {
        self.failed = [false, self.failed[0]];
        if !self.open && now >= self.retry.due() {
            self.call("init", report, init);
            self.open = !self.failed[0];
            self.retry.fail(now);
        }
        self.failed[0] |= !self.open;
        self.open
    }

    fn is_well(&self) -> bool {
        !self.failed[0]
    }
}

struct CardSlot<C> {
    slot: Slot<C>,
    inputs: Vec<u8>,
    outputs: Vec<u8>,
    /// The card is served in one of this many cycles.
    divider: u64,
    due: bool,
    /// What the card is about to be sent.
    next_outputs: Vec<u8>,
}

impl<C> CardSlot<C> {
    fn new(card: C, device: usize, sizes: Sizes) -> Self {
        Self {
            slot: Slot::new(card, device..device + 1),
            inputs: vec![0; sizes.inputs],
            outputs: vec![0; sizes.outputs],
            next_outputs: vec![0; sizes.outputs],
            divider: 1,
            due: false,
        }
    }
}

struct RackSlot<R: Rack> {
    slot: Slot<R>,
    cards: Vec<CardSlot<R::Card>>,
}

pub(super) struct Tree<A: Agent> {
    agent: Slot<A>,
    racks: Vec<RackSlot<A::Rack>>,
    cycles: u64,
}

impl<A: Agent> Tree<A> {
    pub(super) fn configure(spec: &mut AgentSpec<'_>) -> Result<Self> {
        let agent = A::new(&mut spec.keys)?;
        let mut racks = Vec::new();
        let mut devices = 0;
        for rack in &mut spec.racks {
            let slot = Slot::new(Rack::new(&mut rack.keys)?, devices..devices + rack.cards.len());
            let mut cards = Vec::new();
            for card in &mut rack.cards {
                card.sizes = pack(&mut card.channels, card.keys.get("align")?.unwrap_or(false))?;
                if card.sizes.inputs.max(card.sizes.outputs) > usize::from(u16::MAX) {
                    return Err(card
                        .keys
                        .error("channels", "a card has less than 64 KiB each way"));
                }
                cards.push(CardSlot::new(
                    Card::new(&mut card.keys, card.sizes)?,
                    devices,
                    card.sizes,
                ));
                devices += 1;
            }
            racks.push(RackSlot { slot, cards });
        }
        Ok(Self { agent: Slot::new(agent, 0..devices), racks, cycles: 0 })
    }

    /// A tree of the same shape that touches no hardware.
    pub(super) fn simulated(&self) -> Tree<Loopback> {
        let card = |card: &CardSlot<_>| {
            let sizes = Sizes { inputs: card.inputs.len(), outputs: card.outputs.len() };
            CardSlot::new(LoopbackCard::with(sizes), card.slot.devices.start, sizes)
        };
        let rack = |rack: &RackSlot<A::Rack>| RackSlot {
            slot: Slot::new(Loopback, rack.slot.devices.clone()),
            cards: rack.cards.iter().map(card).collect(),
        };
        let agent = Slot::new(Loopback, self.agent.devices.clone());
        Tree { agent, racks: self.racks.iter().map(rack).collect(), cycles: 0 }
    }

    pub(super) fn set_dividers(&mut self, dividers: impl Iterator<Item = u32>) {
        for (card, divider) in self.racks.iter_mut().flat_map(|rack| &mut rack.cards).zip(dividers)
        {
            card.divider = divider.into();
        }
    }

    /// Opens what is not open yet, and decides which cards this cycle serves.
    pub(super) fn begin(
        &mut self,
        now: u64,
        io: &Exchange<'_, '_>,
        report: &mut impl FnMut(Failure),
    ) {
        let cycle = self.cycles;
        self.cycles += 1;
        if !self.agent.begin(now, report, A::init) {
            return;
        }
        for RackSlot { slot: rack, cards } in &mut self.racks {
            if !rack.begin(now, report, |rack| rack.init(&mut self.agent.object)) {
                continue;
            }
            for card in cards {
                io.outputs(card.slot.devices.start, &mut card.next_outputs);
                // A change does not wait for the interval: it may be to the safe values.
                let changed = card.next_outputs != card.outputs;
                card.outputs.copy_from_slice(&card.next_outputs);
                card.due = (changed || cycle.is_multiple_of(card.divider) || !card.slot.open)
                    && card.slot.begin(now, report, |card| card.init(&mut rack.object));
            }
        }
    }

    pub(super) fn write(&mut self, report: &mut impl FnMut(Failure)) {
        if !self.agent.open {
            return;
        }
        for RackSlot { slot: rack, cards } in self.racks.iter_mut().filter(|rack| rack.slot.open) {
            for card in cards.iter_mut().filter(|card| card.due && !card.outputs.is_empty()) {
                card.slot.call("write", report, |it| it.write(&mut rack.object, &card.outputs));
            }
            rack.call("write", report, |rack| rack.write(&mut self.agent.object));
        }
        self.agent.call("write", report, A::write);
    }

    /// Reads, and settles the quality of every card.
    pub(super) fn read(&mut self, io: &mut Exchange<'_, '_>, report: &mut impl FnMut(Failure)) {
        if self.agent.is_well() {
            self.agent.call("read", report, A::read);
        }
        for RackSlot { slot: rack, cards } in &mut self.racks {
            if self.agent.is_well() && rack.is_well() {
                rack.call("read", report, |rack| rack.read(&mut self.agent.object));
            }
            let reachable = self.agent.is_well() && rack.is_well();
            for card in cards {
                if reachable && card.due && !card.inputs.is_empty() {
                    card.slot
                        .call("read", report, |it| it.read(&mut rack.object, &mut card.inputs));
                }
                if !reachable || !card.slot.is_well() {
                    io.invalidate(card.slot.devices.start);
                } else if card.due {
                    io.deliver(card.slot.devices.start, &card.inputs);
                }
            }
        }
    }

    pub(super) fn swap(&mut self, reason: Swap, report: &mut impl FnMut(Failure)) {
        if !self.agent.open {
            return;
        }
        self.agent.tell("swap", report, |it| it.swap(reason));
        for RackSlot { slot: rack, cards } in self.racks.iter_mut().filter(|rack| rack.slot.open) {
            rack.tell("swap", report, |it| it.swap(&mut self.agent.object, reason));
            for card in cards.iter_mut().filter(|card| card.slot.open) {
                card.slot.tell("swap", report, |it| it.swap(&mut rack.object, reason));
            }
        }
    }

    pub(super) fn close(&mut self, report: &mut impl FnMut(Failure)) {
        for RackSlot { slot: rack, cards } in self.racks.iter_mut().filter(|rack| rack.slot.open) {
            for card in cards.iter_mut().filter(|card| card.slot.open) {
                card.slot.tell("close", report, |it| it.close(&mut rack.object));
            }
            rack.tell("close", report, |it| it.close(&mut self.agent.object));
        }
        if self.agent.open {
            self.agent.tell("close", report, A::close);
        }
    }
}
