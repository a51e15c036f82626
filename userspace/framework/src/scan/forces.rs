//! Lays forced values over the inputs that a task has converted.

use super::{Cell, Quality, Values};
use crate::report::SignalValue;

/// The forced inputs of a plant.
#[derive(Debug, Default)]
pub(crate) struct ForcedInputs(Vec<Forced>);

#[derive(Debug)]
struct Forced {
    signal: usize,
    value: SignalValue,
    /// What the bus says. The conversions go on beneath the force, so filters stay current.
    hidden: Option<(SignalValue, Quality)>,
}

impl ForcedInputs {
    /// Takes the index of each signal, and its value.
    pub(crate) fn new(values: &[(usize, SignalValue)]) -> Box<Self> {
        let forced = |&(signal, value)| Forced { signal, value, hidden: None };
        Box::new(Self(values.iter().map(forced).collect()))
    }

    pub(super) fn impose(&mut self, cells: &[Cell], values: &mut Values) {
        for Forced { signal, value, hidden } in &mut self.0 {
            *hidden = Some((values.get(cells[*signal]), values.quality[*signal]));
            values.set(cells[*signal], *value);
            values.quality[*signal] = Quality::Forced;
        }
    }

    pub(super) fn lift(&mut self, cells: &[Cell], values: &mut Values) {
        for Forced { signal, hidden, .. } in &mut self.0 {
            if let Some((value, quality)) = hidden.take() {
                values.set(cells[*signal], value);
                values.quality[*signal] = quality;
            }
        }
    }
}
