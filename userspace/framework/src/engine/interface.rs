//! Network interfaces: finding one, reserving it, and watching its link.

use super::PacketSocket;
use crate::{Error, Result};
use nix::errno::Errno;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use taktio_core::abi::InterfaceName;
use taktio_core::word::fill;

/// `name` as the kernel takes it. One that is too long is cut.
pub fn interface_name(name: &str) -> InterfaceName {
    let mut padded = InterfaceName::default();
    fill(&mut padded[..libc::IFNAMSIZ - 1], name.bytes());
    padded
}

fn interface_request(name: &str) -> libc::ifreq {
    // SAFETY: All zeros is a valid `ifreq`.
    let mut argument: libc::ifreq = unsafe { std::mem::zeroed() };
    fill(&mut argument.ifr_name, interface_name(name).map(|byte| byte as libc::c_char));
    argument
}

/// Makes an ioctl that takes a `struct ifreq`. `flags` is its argument, if it has one.
pub(super) fn request(
    file: BorrowedFd<'_>,
    request: libc::c_ulong,
    name: &str,
    flags: libc::c_int,
) -> nix::Result<libc::ifreq> {
    request_with(file, request, name, |argument| argument.ifr_ifru.ifru_flags = flags as _)
}

/// The same, with an argument that `set` fills in.
pub(super) fn request_with(
    file: BorrowedFd<'_>,
    request: libc::c_ulong,
    name: &str,
    set: impl FnOnce(&mut libc::ifreq),
) -> nix::Result<libc::ifreq> {
    let mut argument = interface_request(name);
    set(&mut argument);
    // SAFETY: The requests that we make read and write one `ifreq`, and follow no pointer in it.
    Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), request as _, &mut argument) })?;
    Ok(argument)
}

pub(super) fn flags(socket: BorrowedFd<'_>, name: &str) -> nix::Result<libc::c_int> {
    let reply = request(socket, libc::SIOCGIFFLAGS, name, 0)?;
    // SAFETY: That request fills in the flags.
    Ok(unsafe { reply.ifr_ifru.ifru_flags }.into())
}

/// How long the NIC holds back the interrupt for a received frame, in microseconds, and whether
/// it varies that by itself. `None` if its driver does not say.
pub fn receive_coalescing(name: &str) -> Option<(u32, bool)> {
    const ETHTOOL_GCOALESCE: u32 = 0x0E;
    const RX_USECS: usize = 1;
    const ADAPTIVE_RX: usize = 10;
    // `struct ethtool_coalesce`
    let mut fields = [0; 23];
    fields[0] = ETHTOOL_GCOALESCE;
    let socket = UnixDatagram::unbound().ok()?;
    let mut argument = interface_request(name);
    argument.ifr_ifru.ifru_data = fields.as_mut_ptr().cast();
    // SAFETY: The request writes one `struct ethtool_coalesce` to where `ifru_data` points.
    let status = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut argument) };
    (status == 0).then_some((fields[RX_USECS], fields[ADAPTIVE_RX] != 0))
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

/// Fails if a bus has outlived its host there.
pub(super) fn check_unclaimed(name: &str) -> Result<()> {
    if super::kernel::is_running_on(name) {
        return Err(Error::new(format!("the module still runs a bus on the interface {name}"))
            .with_help("adopt it with `--engine kernel`, or wait for it to stop"));
    }
    Ok(())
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

    /// Takes an interface that no plant uses, for a tool to send on.
    pub fn reserve(name: &str) -> Result<(Self, Arc<PacketSocket>)> {
        check_exists(name)?;
        let reservation = Arc::new(super::reservation::reserve(name)?);
        check_unclaimed(name)?;
        let socket = Arc::new(PacketSocket::open(name, false)?);
        Ok((Self::new(name, reservation, Some(socket.clone())), socket))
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

    /// A state in words, with its remedy.
    pub fn describe(&self, state: LinkState) -> String {
        let name = &self.name;
        match state {
            LinkState::Up => format!("the link of {name} is up"),
            LinkState::NoCarrier => format!("the link of {name} is down; check its cable"),
            LinkState::Down => format!("the interface {name} is down; run `ip link set {name} up`"),
            LinkState::Gone => {
                format!("the interface {name} has disappeared; the bus goes on when it is back")
            }
        }
    }

    /// Looks at the link, and moves the user engine to an interface that has come back.
    pub fn check(&self) -> LinkState {
        let Some(probe) = &self.probe else { return LinkState::Up };
        let Ok(flags) = flags(probe.as_fd(), &self.name) else {
            return LinkState::Gone;
        };
        if self.socket.as_ref().is_some_and(|socket| socket.follow().is_err()) {
            return LinkState::Gone;
        }
        match flags {
            flags if flags & libc::IFF_UP == 0 => LinkState::Down,
            flags if flags & libc::IFF_RUNNING == 0 => LinkState::NoCarrier,
            _ => LinkState::Up,
        }
    }
}
