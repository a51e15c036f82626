//! The configuration manager: brings one node's dictionary to what the plant expects.

use super::cause::Cause;
use crate::Node;
use crate::object::{LOAD, Object, SAVE};
use crate::sdo::{Client, Failure};
use std::time::Duration;

/// The writes of a download, in order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// Back to factory values, so that nothing of an older configuration stays.
    Restore,
    /// An entry of the node's list.
    List(usize),
    Store,
    CycleTime,
}

/// How a download has ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    /// The node has its factory values after a ResetNode. Go on with the list then.
    Restored,
    /// The node has its configuration after a ResetConfiguration.
    Configured,
    Failed(Cause),
}

#[derive(Debug)]
pub(super) struct Download {
    pub(super) client: Client,
    stage: Stage,
    /// The object that is being written.
    pub(super) object: Object,
}

impl Download {
    pub(super) fn new(stage: Stage, node: &Node, cycle: Duration) -> Self {
        let mut download = Self { client: Client::default(), stage, object: Object::RESTORE };
        download.begin(stage, node, cycle);
        download
    }

    fn begin(&mut self, stage: Stage, node: &Node, cycle: Duration) {
        let cycle_us = (cycle.as_micros() as u32).to_le_bytes();
        let (object, data) = match stage {
            Stage::Restore => (Object::RESTORE, LOAD),
            Stage::List(index) => match node.writes.get(index) {
                Some(write) => (write.object, &write.data[..]),
                // Without a stamp it would be downloaded, and wear the flash, at every boot.
                None if node.stamp == [0; 2] => return self.begin(Stage::CycleTime, node, cycle),
                None => return self.begin(Stage::Store, node, cycle),
            },
            Stage::Store => (Object::STORE, SAVE),
            Stage::CycleTime => (Object::CYCLE_US, &cycle_us[..]),
        };
        (self.stage, self.object) = (stage, object);
        self.client.write(object, data);
    }

    /// Starts the next write if the last has ended.
    pub(super) fn advance(&mut self, node: &Node, cycle: Duration) -> Option<Outcome> {
        let next = match (self.stage, self.client.take_result()?) {
            (Stage::Restore, Ok(_)) => return Some(Outcome::Restored),
            // A node need not be able to store.
            (Stage::Restore, Err(Failure::Aborted(_))) => Stage::List(0),
            (Stage::List(index), Ok(_)) => Stage::List(index + 1),
            (Stage::Store, Ok(_) | Err(Failure::Aborted(_))) => Stage::CycleTime,
            (Stage::CycleTime, Ok(_)) => return Some(Outcome::Configured),
            (_, Err(failure)) => {
                return Some(Outcome::Failed(Cause::Write(self.object, Some(failure))));
            }
        };
        self.begin(next, node, cycle);
        None
    }
}
