//! What a driver adds to a connection.

use crate::{Link, Transport};
use std::any::Any;
use std::io;
use taktio_framework::Result;
use taktio_framework::driver::RackSpec;
use taktio_framework::signal::ByteOrder;

/// Why a card could not be served.
#[derive(Debug)]
pub enum Fault {
    /// The connection is of no further use.
    Link(io::Error),
    /// The device has refused, for this reason. Its other cards go on.
    Refused(String),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Link(error)
    }
}

/// The error for an answer that breaks its protocol.
pub fn garbled() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "its answer makes no sense")
}

/// A card's part of a round.
#[derive(Debug, Default)]
pub struct Job {
    /// Whether it is still to be served.
    pub due: bool,
    /// What is to be written.
    pub outputs: Vec<u8>,
    /// What was read.
    pub inputs: Vec<u8>,
    /// Why it was not served.
    pub refusal: Option<String>,
}

/// The protocol of one connection.
pub trait Protocol: Any + Send {
    /// The byte order of its devices.
    fn byte_order() -> ByteOrder
    where
        Self: Sized,
    {
        ByteOrder::Little
    }

    /// Takes its keys, and places the channels.
    fn new(rack: &mut RackSpec<'_>, transport: &Transport) -> Result<Self>
    where
        Self: Sized;

    /// The TCP port, unless the plant file gives one.
    fn port(&self) -> Option<u16>;

    /// Whether an answer shows which request it is for.
    fn has_ids(&self) -> bool {
        true
    }

    /// Whether its cards may be in several devices, of which one can be silent while others answer.
    fn shares_line(&self) -> bool {
        !self.has_ids()
    }

    /// Whether it is to be simulated by sending outputs back as inputs.
    fn is_opaque(&self) -> bool {
        false
    }

    /// Follows the opening of the connection.
    fn greet(&mut self, _link: &mut Link) -> io::Result<()> {
        Ok(())
    }

    /// Whether a card is to be served, now that its interval has passed.
    fn is_due(&mut self, _card: usize) -> bool {
        true
    }

    /// Serves several cards at once, and marks them as no longer due.
    fn batch(&mut self, _link: &mut Link, _jobs: &mut [Job]) -> io::Result<()> {
        Ok(())
    }

    /// Writes the outputs of a card, and then reads its inputs.
    fn serve(&mut self, link: &mut Link, card: usize, job: &mut Job) -> Result<(), Fault>;

    /// Learns that a connection has failed before it served any card. A second call undoes it.
    fn try_another_way(&mut self) {}
}

/// A simulated device.
pub trait Responder: Send {
    /// Answers the request that `received` starts with. Returns its length, or 0 if it is not whole.
    fn answer(&mut self, received: &[u8], reply: &mut Vec<u8>) -> usize;
}
