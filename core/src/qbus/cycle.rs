//! The cycle of a QBUS engine: all cards, one after the other.

use super::{Bus, Card, Failure, Fault, INPUT_WORDS, OUTPUT_WORDS, ScanList, Step, WELL};
use crate::abi::{Config, Counter, DeviceCounter, Stage};
use crate::exchange::Exchange;
use crate::grid::{Grid, TICK_NS};
use crate::word::fill;

/// Safe values are written this often before the cycle stops, in case a write fails.
const FINAL_CYCLES: u8 = 2;

/// Scans the cards of one agent.
#[derive(Debug)]
pub struct Cycle<'s, 'a> {
    io: Exchange<'s, 'a>,
    cards: &'s mut [Card],
    steps: &'s [Step],
    stale_after: u32,
    grid: Grid,
    began: u64,
    cycles_left: Option<u8>,
    /// Whether any card has answered in this cycle, and whether the bridge has hung.
    answered: bool,
    hung: bool,
}

impl<'s, 'a> Cycle<'s, 'a> {
    /// Returns `None` unless there is room for each card and each step.
    pub fn new(
        config: &Config<'_>,
        list: &ScanList<'_>,
        io: Exchange<'s, 'a>,
        (cards, steps): (&'s mut [Card], &'s mut [Step]),
        now: u64,
    ) -> Option<Self> {
        let cards = cards.get_mut(..config.geometry.devices)?;
        let steps = steps.get_mut(..list.settings.steps as usize)?;
        fill(steps, list.steps());
        for (device, card) in cards.iter_mut().enumerate() {
            let before = |device| steps.partition_point(|step| usize::from(step.device) < device);
            card.steps = (before(device), before(device.saturating_add(1)));
        }
        Some(Self {
            io,
            cards,
            steps,
            stale_after: list.settings.stale_after,
            // On the timer tick, since POWERLINK's cycles start half-way between two.
            grid: Grid::new(now.checked_next_multiple_of(TICK_NS)?, config.engine.cycle_ns),
            began: now,
            cycles_left: None,
            answered: false,
            hung: false,
        })
    }

    /// Has the last cycles write the safe values, without waiting for their time.
    pub fn stop(&mut self) {
        self.io.begin_stop();
        self.cycles_left.get_or_insert(FINAL_CYCLES);
    }

    /// When the next cycle is due, unless the last has run.
    pub fn due(&self) -> Option<u64> {
        match self.cycles_left {
            None => Some(self.grid.next()),
            Some(0) => None,
            Some(_) => Some(0),
        }
    }

    /// Runs a whole cycle on a bus that answers at once, if one is due.
    pub fn poll(&mut self, bus: &mut impl Bus, mut clock: impl FnMut() -> u64) {
        if self.begin(clock()) {
            for device in 0..self.cards.len() {
                self.serve(device, bus);
            }
            // While any card answers, the bridge works, and a reset would only upset that card.
            if self.hung && !self.answered {
                bus.reset();
            }
            self.end(clock());
        }
    }

    /// Begins a cycle if one is due. Then each card is to be served, and the cycle ended.
    pub fn begin(&mut self, now: u64) -> bool {
        let Some(due) = self.due().filter(|&due| now >= due) else { return false };
        if self.cycles_left.is_none() {
            self.io.record(Stage::Wake, now.saturating_sub(due));
            self.io.status().add(Counter::Missed, self.grid.skip_overdue(now));
            if self.grid.take(now).is_none() {
                return false;
            }
        }
        (self.began, self.answered, self.hung) = (now, false, false);
        self.io.obey(|_, _| {});
        self.io.collect(now);
        true
    }

    /// Scans a card. Returns false, and changes nothing, if the bus is not certain yet.
    pub fn serve(&mut self, device: usize, bus: &mut impl Bus) -> bool {
        let Some(stored) = self.cards.get_mut(device) else { return true };
        let mut bytes = [0; 2 * OUTPUT_WORDS];
        self.io.outputs(device, &mut bytes);
        let mut outputs = [0; OUTPUT_WORDS];
        let words = bytes.chunks_exact(2).flat_map(<[u8; 2]>::try_from).map(u16::from_be_bytes);
        fill(&mut outputs, words);

        let mut card = *stored;
        let steps = self.steps.get(card.steps.0..card.steps.1).unwrap_or_default();
        let outcome = card.scan(bus, steps, &mut outputs);
        let certain = bus.take_certainty();
        if certain {
            *stored = card;
            self.settle(device, outcome);
        }
        certain
    }

    fn settle(&mut self, device: usize, outcome: Result<bool, Failure>) {
        let Some(card) = self.cards.get_mut(device) else { return };
        let state = Counter::Device(device, DeviceCounter::State);
        match outcome {
            Ok(whole) => {
                self.answered = true;
                if whole {
                    let mut bytes = [0; 2 * INPUT_WORDS];
                    fill(&mut bytes, card.inputs.into_iter().flat_map(u16::to_be_bytes));
                    self.io.deliver(device, &bytes);
                    self.io.report(state, WELL);
                    card.failures = 0;
                }
            }
            Err(failure) => {
                self.hung |= failure.fault == Fault::Hung;
                self.answered |= matches!(failure.fault, Fault::Unsettled | Fault::NoResults);
                card.forget();
                card.failures = card.failures.saturating_add(1);
                self.io.status().add(Counter::Device(device, DeviceCounter::Lost), 1);
                self.io.blame(device);
                if card.failures >= self.stale_after {
                    card.lapse();
                    self.io.invalidate(device);
                    self.io.report(state, failure.encode());
                }
            }
        }
    }

    /// Counts an answer for a card that came after its time.
    pub fn count_late(&self, device: usize) {
        self.io.status().add(Counter::Device(device, DeviceCounter::Late), 1);
    }

    /// Publishes the inputs.
    pub fn end(&mut self, now: u64) {
        self.io.status().add(Counter::Cycles, 1);
        self.io.publish(now);
        self.cycles_left = self.cycles_left.map(|left| left.saturating_sub(1));
        if self.cycles_left == Some(0) {
            self.io.finish(now);
        }
        // The scan spins, so one that is too long for its cycle must still leave time to others.
        let rested = now.saturating_add(now.saturating_sub(self.began) / 8);
        self.io.status().add(Counter::Missed, self.grid.skip_before(rested));
    }
}
