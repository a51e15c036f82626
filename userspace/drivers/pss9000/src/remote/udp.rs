//! A connected UDP socket for each rack.

use super::Network;
use super::batch::{self, Batch, Direction, Message};
use crate::plant::{Racks, Station};
use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::AsRawFd;
use taktio_framework::{Error, Result, clock};

/// The real network.
pub struct Udp {
    sockets: Vec<(UdpSocket, Station)>,
    /// One for each socket. That of a socket which is not connected has no descriptor.
    watched: Vec<libc::pollfd>,
    messages: Vec<Message>,
    batch: Batch,
}

impl Udp {
    /// Opens the sockets. A rack to which there is no route yet is tried again in each cycle.
    pub fn open(plan: &Racks) -> Result<Self> {
        let open = |(name, station): (&String, Station)| {
            let port = station.local_port.unwrap_or(0);
            let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, port)).map_err(|error| {
                Error::new(format!("cannot open UDP port {port} for the rack `{name}`: {error}"))
                    .with_help("choose another `local_port`, or leave it out")
            })?;
            Ok((socket, station))
        };
        let stations = plan.racks.iter().filter_map(|rack| Some((&rack.name, rack.station?)));
        let sockets: Vec<_> = stations.map(open).collect::<Result<_>>()?;
        let mut udp = Self {
            watched: vec![libc::pollfd { fd: -1, events: libc::POLLIN, revents: 0 }; sockets.len()],
            sockets,
            // In a round, no card takes more than a datagram.
            messages: Vec::with_capacity(plan.cards.len()),
            batch: Batch::new(),
        };
        (0..udp.sockets.len()).for_each(|rack| udp.connect(rack));
        Ok(udp)
    }

    /// Whether all racks share one system call, through io_uring.
    pub fn is_batched(&self) -> bool {
        self.batch.has_ring()
    }

    fn connect(&mut self, rack: usize) {
        let (socket, station) = &self.sockets[rack];
        self.watched[rack].fd = socket.connect(station.address).map_or(-1, |()| socket.as_raw_fd());
    }
}

impl Network for Udp {
    fn now(&self) -> u64 {
        clock::now()
    }

    fn send(&mut self, rack: usize, datagram: &[u8]) {
        self.messages.push(Message::new(rack, datagram));
    }

    fn exchange(&mut self, deadline: u64, take: &mut dyn FnMut(usize, &[u8])) -> bool {
        let socket = |rack: usize| self.sockets[rack].0.as_raw_fd();
        self.batch.run(Direction::Send, &mut self.messages, socket);
        self.messages.clear();

        batch::wait(&mut self.watched, deadline.saturating_sub(clock::now()));
        let ready = self.watched.iter().enumerate().filter(|(_, watch)| watch.revents != 0);
        self.messages.extend(ready.map(|(rack, _)| Message::new(rack, &[])));
        self.batch.run(Direction::Receive, &mut self.messages, socket);
        let any = !self.messages.is_empty();
        // An error of the socket, such as a closed port, comes as an empty message.
        for message in self.messages.drain(..).filter(|it| !it.bytes().is_empty()) {
            take(message.socket, message.bytes());
        }
        any
    }

    /// A rack replies to the port that has asked, so a new port hears no old reply.
    fn disown(&mut self, rack: usize) -> bool {
        let (socket, station) = &self.sockets[rack];
        let moved = station.local_port.is_none() && batch::release_port(socket);
        self.connect(rack);
        moved
    }
}
