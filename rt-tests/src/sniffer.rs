//! Records what is really on the wire.

use nix::sys::socket::{
    self, AddressFamily, ControlMessageOwned, MsgFlags, SockFlag, SockProtocol, SockType, sockopt,
};
use pcap_file::pcap::{PcapPacket, PcapWriter};
use std::io::IoSliceMut;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;
use taktio_core::powerlink::frame::{Frame, Message, service};

/// A recorded frame.
#[derive(Debug, Clone)]
pub struct Packet {
    /// When the kernel saw it, since 1970.
    pub time: Duration,
    /// The whole frame.
    pub bytes: Vec<u8>,
}

impl Packet {
    /// What it says.
    pub fn frame(&self) -> Frame<'_> {
        Frame::parse(&self.bytes).unwrap()
    }

    /// Whether it starts a cycle.
    pub fn is_soc(&self) -> bool {
        matches!(self.frame().message, Message::Soc(_))
    }

    /// The payload, if it is a PReq to `node`.
    pub fn outputs(&self, node: u8) -> Option<&[u8]> {
        match self.frame() {
            Frame { destination, message: Message::Preq(_, pdo), .. } if destination == node => {
                Some(pdo.payload)
            }
            _ => None,
        }
    }

    /// The addressee and the code, if it is an NMT command.
    pub fn command(&self) -> Option<(u8, u8)> {
        match self.frame() {
            Frame { destination, message: Message::Asnd(service::NMT_COMMAND, body), .. } => {
                Some((destination, body[0]))
            }
            _ => None,
        }
    }
}

/// Collects the POWERLINK frames that pass an interface in either direction. They wait in the
/// socket, so that recording takes no time from what is tested.
pub struct Sniffer {
    socket: OwnedFd,
    packets: Vec<Packet>,
    intruders: Vec<Vec<u8>>,
    /// Whether the last frame was a SoA that lets a node send anything.
    slot_is_open: bool,
}

impl Sniffer {
    /// Starts recording.
    pub fn on(interface: &str) -> Self {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket =
            socket::socket(AddressFamily::Packet, SockType::Raw, flags, SockProtocol::EthAll)
                .unwrap();
        let mut interfaces =
            nix::ifaddrs::getifaddrs().unwrap().filter(|it| it.interface_name == interface);
        let address = interfaces.find_map(|it| it.address?.as_link_addr().copied()).unwrap();
        socket::bind(socket.as_raw_fd(), &address).unwrap();
        socket::setsockopt(&socket, sockopt::RcvBufForce, &(1 << 28)).unwrap();
        socket::setsockopt(&socket, sockopt::ReceiveTimestampns, &true).unwrap();
        let mut sniffer =
            Self { socket, packets: Vec::new(), intruders: Vec::new(), slot_is_open: false };
        sniffer.take();
        sniffer
    }

    /// All frames since the last [`Self::take`].
    pub fn packets(&mut self) -> &[Packet] {
        let (mut buffer, mut control) = ([0; 2048], nix::cmsg_space!(libc::timespec));
        loop {
            let mut parts = [IoSliceMut::new(&mut buffer)];
            let received = socket::recvmsg::<()>(
                self.socket.as_raw_fd(),
                &mut parts,
                Some(&mut control),
                MsgFlags::empty(),
            );
            let Ok(message) = received else { return &self.packets };
            let Some(ControlMessageOwned::ScmTimestampns(time)) = message.cmsgs().unwrap().next()
            else {
                panic!()
            };
            let len = message.bytes;
            let opens_slot = matches!(Frame::parse(&buffer[..len]), Ok(Frame { message: Message::Soa(soa), .. }) if soa.service == service::UNSPECIFIED);
            let was_open = std::mem::replace(&mut self.slot_is_open, opens_slot);
            if buffer[12..14] != [0x88, 0xAB] {
                self.intruders.extend((!was_open).then(|| buffer[..len].to_vec()));
            } else {
                self.packets.push(Packet { time: time.into(), bytes: buffer[..len].to_vec() });
            }
        }
    }

    /// The frames of other protocols that came outside a slot that was given for them.
    pub fn intruders(&mut self) -> &[Vec<u8>] {
        self.packets();
        &self.intruders
    }

    /// The same as [`Self::packets`], and starts afresh.
    pub fn take(&mut self) -> Vec<Packet> {
        self.packets();
        std::mem::take(&mut self.packets)
    }

    /// Leaves the frames in the guest's `/out`, for `scripts/vm` to give to tshark.
    pub fn save(&mut self) {
        let name = std::thread::current().name().unwrap().replace("::", "-");
        let mut writer = PcapWriter::new(Vec::new()).unwrap();
        for Packet { time, bytes } in self.packets() {
            writer
                .write_packet(&PcapPacket::new(*time, bytes.len() as u32, &bytes[..]).unwrap())
                .unwrap();
        }
        std::fs::write(format!("/out/{name}.pcap"), writer.into_inner()).unwrap();
    }
}

impl Drop for Sniffer {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.save();
        }
    }
}
