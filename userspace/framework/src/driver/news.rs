//! Carries the states of a driver's devices from its threads to the host.

use super::{Board, Manager};
use crate::engine::Engine;
use crate::report::{DeviceState, Level};
use std::sync::mpsc::{self, Receiver, Sender};

const PAUSE_NS: u64 = 20_000_000;

enum News {
    State(usize, DeviceState, String),
    Note(Level, String),
}

/// A thread's end. It allocates only when there is something new to tell.
#[derive(Clone)]
pub struct Teller {
    sender: Sender<News>,
    told: Vec<Option<(DeviceState, String)>>,
}

impl Teller {
    /// One for this many devices, and the manager that listens to it and to its clones.
    pub fn new(devices: usize) -> (Self, Box<dyn Manager>) {
        let (sender, receiver) = mpsc::channel();
        (Self { sender, told: vec![None; devices] }, Box::new(Listener(receiver)))
    }

    /// Says how a device is, and why.
    pub fn tell(&mut self, device: usize, state: DeviceState, cause: &str) {
        if self.told[device].as_ref().is_none_or(|told| told.0 != state || told.1 != cause) {
            self.told[device] = Some((state, cause.to_owned()));
            let _ = self.sender.send(News::State(device, state, cause.to_owned()));
        }
    }

    /// Says that a device is lost, or absent if it has never answered.
    pub fn tell_gone(&mut self, device: usize, cause: &str) {
        let is_new = self.told[device].as_ref().is_none_or(|told| told.0 == DeviceState::Absent);
        self.tell(device, if is_new { DeviceState::Absent } else { DeviceState::Lost }, cause);
    }

    /// Adds to the agent's log.
    pub fn note(&self, level: Level, message: String) {
        let _ = self.sender.send(News::Note(level, message));
    }
}

struct Listener(Receiver<News>);

impl Manager for Listener {
    fn service(&mut self, now: u64, _: &Engine, board: &dyn Board) -> u64 {
        for news in self.0.try_iter() {
            match news {
                News::Note(level, message) => board.log(level, None, message),
                News::State(device, state, cause) => {
                    match state {
                        DeviceState::Operational => {
                            board.log(Level::Info, Some(device), "operational".to_owned())
                        }
                        _ => board.log(Level::Error, Some(device), cause.clone()),
                    }
                    board.set_state(device, state, cause);
                }
            }
        }
        (now + 1).next_multiple_of(PAUSE_NS)
    }
}
