//! The server: one connection.

use super::channel::{Channel, Event, Message};
use super::sequence::Role;
use super::{Abort, READ, WRITE};
use crate::object::Object;

/// What a server serves.
pub trait Objects {
    /// The value of an object.
    fn read(&self, object: Object) -> Result<&[u8], Abort>;
    /// Sets an object.
    fn write(&mut self, object: Object, data: &[u8]) -> Result<(), Abort>;
}

/// Answers a client.
#[derive(Debug)]
pub struct Server(Channel);

impl Default for Server {
    fn default() -> Self {
        Self(Channel::new(Role::Server))
    }
}

impl Server {
    /// Takes in a frame of the client.
    pub fn receive(&mut self, frame: &[u8], objects: &mut impl Objects) {
        match self.0.receive(frame) {
            Event::Message(Message { transaction, command, body: Ok(body) }) => {
                self.0.send(Message {
                    transaction,
                    command,
                    body: answer(command, &body, objects),
                });
            }
            Event::Broken(abort) => self.0.send(abort),
            _ => {}
        }
    }

    /// Whether it needs a slot.
    pub fn has_frame(&self) -> bool {
        self.0.sequence.has_frame()
    }

    /// The next frame for the client.
    pub fn next_frame(&mut self) -> Option<Vec<u8>> {
        self.0.sequence.next_frame()
    }
}

fn answer(command: u8, body: &[u8], objects: &mut impl Objects) -> Result<Vec<u8>, Abort> {
    let address = body
        .split_first_chunk()
        .map(|(&[low, high, sub, _], data)| (Object(u16::from_le_bytes([low, high]), sub), data));
    match (command, address) {
        (READ, Some((object, _))) => objects.read(object).map(<[u8]>::to_vec),
        (WRITE, Some((object, data))) => objects.write(object, data).map(|()| Vec::new()),
        (READ | WRITE, None) => Err(Abort::BAD_BLOCK_SIZE),
        _ => Err(Abort::UNKNOWN_COMMAND),
    }
}
