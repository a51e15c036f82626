//! Network interfaces: finding one, reserving it, and watching its link.

use super::PacketSocket;
use crate::{Error, Result};
use nix::errno::Errno;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;
use taktio_core::abi::InterfaceName;
use taktio_core::word::fill;

/// `name` as the kernel takes it. One that is too long is cut.
pub fn interface_name(name: &str) -> InterfaceName {
    let mut padded = InterfaceName::default();
    fill(&mut padded[..libc::IFNAMSIZ - 1], name.bytes());
    padded
}

/// Makes an ioctl that takes a `struct ifreq`. `flags` is its argument, if it has one.
pub(super) fn request(
    file: BorrowedFd<'_>,
    request: libc::c_ulong,
    name: &str,
    flags: libc::c_int,
) -> nix::Result<libc::ifreq> {
    // SAFETY: All zeros is a valid `ifreq`.
    let mut argument: libc::ifreq = unsafe { std::mem::zeroed() };
    fill(&mut argument.ifr_name, interface_name(name).map(|byte| byte as libc::c_char));
    argument.ifr_ifru.ifru_flags = flags as libc::c_short;
    // SAFETY: The requests that we make read and write one `ifreq`, and follow no pointer in it.
    Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), request as _, &mut argument) })?;
    Ok(argument)
}

/// Fails, with the names of those there are, unless `name` is an Ethernet interface.
pub(super) fn check_exists(name: &str) -> Result<()> {
    let mut interfaces = pnet_datalink::interfaces();
    interfaces.retain(|interface| !interface.is_loopback() && interface.mac.is_some());
    if interfaces.iter().any(|interface| interface.name == name) {
        return Ok(());
    }
    let names: Vec<&str> = interfaces.iter().map(|interface| interface.name.as_str()).collect();
    let names = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
    Err(Error::new(format!("there is no Ethernet interface {name}")).with_help(format!(
        "set `interface` to one of this machine's ({names}), or try the plant with `--simulate`"
    )))
}

/// Keeps other plants off the `what` of this name for as long as the returned socket is open.
pub fn reserve(what: &str, name: &str) -> Result<UnixDatagram> {
    // An abstract name belongs to the network namespace, and goes away with its process.
    let address = SocketAddr::from_abstract_name(format!("taktio/{what}/{name}"));
    address.and_then(|address| UnixDatagram::bind_addr(&address)).map_err(|error| {
        match error.kind() {
            io::ErrorKind::AddrInUse => Error::new(format!(
                "another plant runs on the {what} {name}"
            ))
            .with_help(format!("stop it first; `ss -xp | grep taktio/{what}` shows its process")),
            _ => Error::new(format!("cannot reserve the {what} {name}: {error}")),
        }
    })
}

/// Whether frames can pass.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LinkState {
    /// They can.
    Up,
    /// Nothing is at the other end.
    NoCarrier,
    /// The interface is switched off.
    Down,
    /// There is no such interface.
    Gone,
}

/// Follows an interface by its name.
#[derive(Debug)]
pub struct LinkWatch {
    name: String,
    /// Any socket will do to ask about interfaces. A simulated wire has none.
    probe: Option<Arc<UnixDatagram>>,
    socket: Option<Arc<PacketSocket>>,
}

impl LinkWatch {
    /// The link of a simulated wire, which is always up.
    pub fn simulated() -> Self {
        Self { name: "a simulated wire".to_owned(), probe: None, socket: None }
    }

    pub(super) fn new(
        name: &str,
        probe: Arc<UnixDatagram>,
        socket: Option<Arc<PacketSocket>>,
    ) -> Self {
        Self { name: name.to_owned(), probe: Some(probe), socket }
    }

    /// The interface's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Looks at the link, and moves the user engine to an interface that has come back.
    pub fn check(&self) -> LinkState {
        let Some(probe) = &self.probe else { return LinkState::Up };
        let Ok(reply) = request(probe.as_fd(), libc::SIOCGIFFLAGS, &self.name, 0) else {
            return LinkState::Gone;
        };
        if self.socket.as_ref().is_some_and(|socket| socket.follow().is_err()) {
            return LinkState::Gone;
        }
        // SAFETY: That request fills in the flags.
        match libc::c_int::from(unsafe { reply.ifr_ifru.ifru_flags }) {
            flags if flags & libc::IFF_UP == 0 => LinkState::Down,
            flags if flags & libc::IFF_RUNNING == 0 => LinkState::NoCarrier,
            _ => LinkState::Up,
        }
    }
}
