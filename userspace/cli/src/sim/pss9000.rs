//! Plays PSS9000 racks: remote ones on UDP sockets, local ones as a PCI card.

use super::{Options, Order, Player, TICK};
use crate::output::Outcome;
use nix::poll::{PollFd, PollFlags, ppoll};
use serde_json::json;
use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use taktio::{Error, Result};
use taktio_framework::clock;
use taktio_pss9000::remote::datagram::MAX_LEN;
use taktio_pss9000::{Access, Racks};
use taktio_sim::pss9000::{Backplane, Board, Fault, PciCard, answer};

pub(super) fn player(racks: &Racks) -> Box<dyn Player + '_> {
    match racks.access {
        Access::Local { .. } => Box::new(LocalRacks { racks, running: None }),
        Access::Remote { .. } => Box::new(RemoteRacks { racks, stations: Vec::new() }),
    }
}

fn check(racks: &Racks, order: &Order) -> Result<()> {
    Backplane::local(racks).set_fault(&order.target, order.fault()?)
}

fn summary(racks: &Racks) -> Outcome {
    let names: Vec<&str> = racks.racks.iter().map(|rack| rack.name.as_str()).collect();
    let list: Vec<_> = names.iter().map(|name| json!({ "name": name })).collect();
    Outcome::good(format!("played {}\n", names.join(", ")), json!({ "devices": list }))
}

struct LocalRacks<'a> {
    racks: &'a Racks,
    running: Option<Running>,
}

struct Running {
    board: Arc<Mutex<Board>>,
    server: Option<JoinHandle<Result<()>>>,
    socket: PathBuf,
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.socket);
    }
}

impl Player for LocalRacks<'_> {
    fn check(&self, order: &Order) -> Result<()> {
        check(self.racks, order)
    }

    fn obey(&mut self, order: &Order) -> Result<()> {
        let Some(Running { board, .. }) = &self.running else { return Ok(()) };
        board
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .bus
            .set_fault(&order.target, order.fault()?)
    }

    fn open(&mut self, options: &Options) -> Result<String> {
        let socket = options.vfio_user.clone().ok_or_else(|| {
            Error::new("local racks can only be played as the PCI card of a virtual machine")
                .with_help("add `--vfio-user SOCKET`, or use `taktio run --simulate`")
        })?;
        let (card, board) =
            PciCard::listen(&socket, Board::new(options.bridge, Backplane::local(self.racks)))?;
        let what =
            format!("{} cards behind a PCI bridge on {}", self.racks.cards.len(), socket.display());
        self.running =
            Some(Running { board, server: Some(std::thread::spawn(|| card.serve())), socket });
        Ok(what)
    }

    fn play(&mut self) -> Result<bool> {
        std::thread::sleep(TICK);
        match self.running.as_mut().and_then(|it| it.server.take_if(|server| server.is_finished()))
        {
            Some(server) => server.join().unwrap_or(Ok(())).map(|()| false),
            None => Ok(true),
        }
    }

    fn summary(&self) -> Outcome {
        summary(self.racks)
    }
}

struct RemoteRacks<'a> {
    racks: &'a Racks,
    stations: Vec<Station>,
}

struct Station {
    socket: UdpSocket,
    bus: Backplane,
    unplugged: bool,
}

impl Player for RemoteRacks<'_> {
    fn check(&self, order: &Order) -> Result<()> {
        check(self.racks, order)
    }

    fn obey(&mut self, order: &Order) -> Result<()> {
        self.check(order)?;
        let (name, fault) = (order.target.split('.').next(), order.fault()?);
        let mut stations = self.racks.racks.iter().zip(&mut self.stations);
        let Some((rack, station)) = stations.find(|(rack, _)| name == Some(&rack.name)) else {
            return Ok(());
        };
        if order.target == rack.name {
            // A rack's cable is out, rather than its cards.
            station.unplugged = fault == Fault::Unplugged;
            if station.unplugged {
                return Ok(());
            }
        }
        station.bus.set_fault(&order.target, fault)
    }

    fn open(&mut self, _: &Options) -> Result<String> {
        let mut addresses = Vec::new();
        for (index, rack) in self.racks.racks.iter().enumerate() {
            let Some(address) = rack.station.map(|station| station.address) else { continue };
            let socket =
                UdpSocket::bind(address).and_then(|it| it.set_nonblocking(true).map(|()| it));
            let socket = socket.map_err(|error| {
                Error::new(format!("cannot play the rack `{}` on {address}: {error}", rack.name))
                    .with_help(
                        "give it a free `host` and `port` of this machine, such as on 127.0.0.1",
                    )
            })?;
            self.stations.push(Station {
                socket,
                bus: Backplane::of_rack(self.racks, index),
                unplugged: false,
            });
            addresses.push(address.to_string());
        }
        Ok(format!("remote racks on {}", addresses.join(", ")))
    }

    fn play(&mut self) -> Result<bool> {
        let watch = |it| PollFd::new(AsFd::as_fd(it), PollFlags::POLLIN);
        let mut sockets: Vec<PollFd<'_>> =
            self.stations.iter().map(|it| watch(&it.socket)).collect();
        let _ = ppoll(&mut sockets, Some(TICK.into()), None);
        let mut request = [0; 2 * MAX_LEN];
        for Station { socket, bus, unplugged } in &mut self.stations {
            bus.set_time(clock::now());
            let Some((len, sender)) = socket.recv_from(&mut request).ok().filter(|_| !*unplugged)
            else {
                continue;
            };
            if let Some(reply) = answer(bus, &request[..len]) {
                let _ = socket.send_to(reply.bytes(), sender);
            }
        }
        Ok(true)
    }

    fn summary(&self) -> Outcome {
        summary(self.racks)
    }
}
