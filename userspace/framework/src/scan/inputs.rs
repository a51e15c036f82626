//! Converts inputs. The common cases have lists of their own, which run without branching.

use super::{Cell, Memory, Quality, Values, bit, set_bit};
use crate::signal::{Conversion, Field, InputScale, Limit, Line, Signal, ticks};
use std::time::Duration;

/// Up to 64 digital channels in one word of an image.
#[derive(Debug, Clone, Copy)]
pub(super) struct BitGroup {
    pub(super) word: usize,
    pub(super) mask: u64,
    pub(super) invert: u64,
}

impl BitGroup {
    /// Adds a channel to the last of `groups`, or starts another.
    pub(super) fn add(groups: &mut Vec<Self>, address: u32, invert: bool) {
        let (word, mask) = (address as usize / 64, 1 << (address % 64));
        let invert = if invert { mask } else { 0 };
        match groups.iter_mut().rev().take(4).find(|group| group.word == word) {
            Some(group) => (group.mask, group.invert) = (group.mask | mask, group.invert | invert),
            None => groups.push(Self { word, mask, invert }),
        }
    }

    #[inline]
    pub(super) fn apply(&self, target: &mut [u64], bits: u64) {
        let word = &mut target[self.word];
        *word = *word & !self.mask | (bits ^ self.invert) & self.mask;
    }
}

#[derive(Debug)]
enum Step {
    Bit { invert: bool, delays: Option<[u32; 2]> },
    Analog { scale: InputScale, weight: Option<f64> },
    Counter { bits: u8 },
    Limit { source: Cell, limit: Limit },
}

#[derive(Debug)]
struct Special {
    signal: usize,
    field: Field,
    cell: u32,
    step: Step,
}

/// The input conversions that run at one rate.
#[derive(Debug, Default)]
pub(super) struct Inputs {
    bits: Vec<BitGroup>,
    linear: Vec<(Field, u32, Line)>,
    integers: Vec<(Field, u32)>,
    special: Vec<Special>,
    limits: Vec<Special>,
}

impl Inputs {
    /// Adds the signal with the given index. `scan` is the time between two conversions.
    pub(super) fn add(
        &mut self,
        (index, signal): (usize, &Signal),
        field: Field,
        cells: &[Cell],
        scan: Duration,
    ) {
        let cell = cells[index].address();
        let step = match signal.conversion {
            Conversion::Di { invert, delays } => Step::Bit {
                invert,
                delays: delays.map(|times| times.map(|time| ticks(time, scan))),
            },
            // A pulse output reads as its level; `invert` is about its trigger.
            Conversion::Do { invert, pulse, .. } => {
                Step::Bit { invert: invert && pulse.is_none(), delays: None }
            }
            Conversion::Ai { ref scale, filter } => {
                let weight =
                    filter.filter(|time| *time > scan).map(|time| scan.div_duration_f64(time));
                Step::Analog { scale: scale.clone(), weight }
            }
            Conversion::Ao { scale, .. } => {
                return self.linear.push((field, cell, scale.reading));
            }
            Conversion::Ii | Conversion::Io { .. } => return self.integers.push((field, cell)),
            Conversion::Co { bits } => Step::Counter { bits },
            Conversion::Limit { source, limit } => Step::Limit { source: cells[source], limit },
        };
        match step {
            Step::Bit { invert, delays: None } if field.bit_address() == cell as usize => {
                BitGroup::add(&mut self.bits, cell, invert);
            }
            Step::Analog { scale: InputScale { line, curve: None }, weight: None } => {
                self.linear.push((field, cell, line));
            }
            Step::Limit { .. } => self.limits.push(Special { signal: index, field, cell, step }),
            step => self.special.push(Special { signal: index, field, cell, step }),
        }
    }

    /// The signals that have a filter.
    pub(super) fn filtered(&self) -> impl Iterator<Item = usize> {
        let has_filter = |it: &&Special| {
            matches!(
                it.step,
                Step::Bit { delays: Some(_), .. } | Step::Analog { weight: Some(_), .. }
            )
        };
        self.special.iter().filter(has_filter).map(|it| it.signal)
    }

    pub(super) fn convert(
        &self,
        snapshots: &[u64],
        values: &mut Values,
        memory: &mut [Memory],
        has_turn: bool,
    ) {
        let image: &[u8] = bytemuck::cast_slice(snapshots);
        for group in &self.bits {
            group.apply(&mut values.bits, snapshots[group.word]);
        }
        let floats = &mut values.floats[..];
        for &(field, cell, line) in &self.linear {
            floats[cell as usize] = line.at(field.number(image));
        }
        for &(field, cell) in &self.integers {
            values.integers[cell as usize] = field.integer(image);
        }
        for special in &self.special {
            special.convert(snapshots, values, &mut memory[special.signal], has_turn);
        }
    }

    /// Comes after the forces, which a limit sees as a program does.
    pub(super) fn judge_limits(&self, values: &mut Values, memory: &mut [Memory]) {
        for limit in &self.limits {
            limit.convert(&[], values, &mut memory[limit.signal], true);
        }
    }
}

impl Special {
    fn convert(&self, snapshots: &[u64], values: &mut Values, memory: &mut Memory, has_turn: bool) {
        let image: &[u8] = bytemuck::cast_slice(snapshots);
        let is_stale = values.quality[self.signal] == Quality::Stale;
        match (&self.step, values.quality[self.signal]) {
            // A filter starts from the first real value, not from the zeros before it.
            (_, Quality::NeverRead | Quality::Forced) => {}
            (&Step::Bit { invert, delays }, _) => {
                let input = bit(snapshots, self.field.bit_address() as u32) != invert;
                let value = delays.map_or(input, |delays| {
                    memory.debounce.value((input, is_stale), delays, has_turn)
                });
                set_bit(&mut values.bits, self.cell, value);
            }
            (Step::Analog { scale, weight }, _) => {
                let input = scale.value(self.field.number(image));
                values.floats[self.cell as usize] = weight.map_or(input, |weight| {
                    memory.low_pass.value((input, is_stale), weight, has_turn)
                });
            }
            // Inputs that were reset would count as a move, and raise false alarms.
            (_, Quality::Stale) => {}
            (&Step::Counter { bits }, _) => {
                let total = memory.counter.step(self.field.integer(image) as i64, bits);
                values.integers[self.cell as usize] = total.into();
            }
            (Step::Limit { source, limit }, _) => {
                let value = match *source {
                    Cell::Bit(address) => u8::from(values.bit(address)).into(),
                    Cell::Float(address) => values.floats[address as usize],
                    Cell::Integer(address) => values.integers[address as usize] as f64,
                };
                set_bit(&mut values.bits, self.cell, memory.supervisor.step(value, limit));
            }
        }
    }
}
