//! The frames of the data link layer.
//!
//! Offsets count from the first byte of the Ethernet frame. Reserved bits are sent as zero and
//! ignored on receipt.

use super::chain::SyncRequest;
use super::nmt::State;
use crate::abi::record::Field;
use crate::word::fill;

/// An Ethernet address.
pub type Mac = [u8; 6];

/// POWERLINK's EtherType.
pub const ETHER_TYPE: u16 = 0x88AB;
/// The shortest Ethernet frame, without its checksum.
pub const MIN_FRAME: usize = 60;
/// The longest Ethernet frame, without its checksum.
pub const MAX_FRAME: usize = 1514;
/// The two addresses and the EtherType.
pub const ETHERNET_HEADER: usize = 14;
/// Where the payload of a PReq or PRes starts.
pub const PDO_START: usize = 24;
/// The largest payload of a PReq or PRes.
pub const MAX_PDO: usize = MAX_FRAME - PDO_START;
/// Where the body of an ASnd starts.
pub const ASND_START: usize = 18;
const SYNC_START: usize = 24;
/// The protocol version that we send.
pub const VERSION: u8 = 0x20;

/// The node id of the managing node.
pub const MANAGING_NODE: u8 = 240;
/// The node id that addresses everyone.
pub const BROADCAST: u8 = 255;
/// The ids of controlled nodes.
pub const NODE_IDS: core::ops::RangeInclusive<u8> = 1..=239;

/// Where a SoC is sent.
pub const SOC_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 1];
/// Where a PRes is sent.
pub const PRES_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 2];
/// Where a SoA is sent.
pub const SOA_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 3];
/// Where an ASnd is sent.
pub const ASND_GROUP: Mac = [0x01, 0x11, 0x1E, 0, 0, 4];
/// The multicast groups that a node listens to.
pub const GROUPS: [Mac; 4] = [SOC_GROUP, PRES_GROUP, SOA_GROUP, ASND_GROUP];

/// Message types.
pub mod kind {
    /// Start of cycle.
    pub const SOC: u8 = 0x01;
    /// Poll request.
    pub const PREQ: u8 = 0x03;
    /// Poll response.
    pub const PRES: u8 = 0x04;
    /// Start of the asynchronous phase.
    pub const SOA: u8 = 0x05;
    /// Asynchronous send.
    pub const ASND: u8 = 0x06;
    /// A further invitation within one asynchronous phase.
    pub const AINV: u8 = 0x0D;
}

/// The bits of byte 18.
pub mod flag {
    /// RD: the payload is valid.
    pub const READY: u8 = 0x01;
    /// ER: the MN restarts error signalling.
    pub const EXCEPTION_RESET: u8 = 0x02;
    /// EA: the MN has fetched what EN announced.
    pub const EXCEPTION_ACKNOWLEDGE: u8 = 0x04;
    /// EC: the node confirms ER.
    pub const EXCEPTION_CLEAR: u8 = 0x08;
    /// EN: inverts when the node has new error entries.
    pub const EXCEPTION_NEW: u8 = 0x10;
    /// MS: the node is polled in a multiplexed slot.
    pub const MULTIPLEXED: u8 = 0x20;
    /// PS: inverts every few cycles.
    pub const PRESCALED: u8 = 0x40;
    /// MC: inverts when all multiplexed slots have had their turn.
    pub const MULTIPLEX_COMPLETE: u8 = 0x80;

    /// `flag` if `condition` holds.
    pub const fn when(condition: bool, flag: u8) -> u8 {
        if condition { flag } else { 0 }
    }
}

/// What a SoA asks for, and what an ASnd carries.
pub mod service {
    /// The slot stays empty.
    pub const NONE: u8 = 0x00;
    /// IdentRequest and IdentResponse.
    pub const IDENT: u8 = 0x01;
    /// StatusRequest and StatusResponse.
    pub const STATUS: u8 = 0x02;
    /// NMTRequestInvite and NMTRequest.
    pub const NMT_REQUEST: u8 = 0x03;
    /// NMTCommand.
    pub const NMT_COMMAND: u8 = 0x04;
    /// A service data object.
    pub const SDO: u8 = 0x05;
    /// SyncRequest and SyncResponse.
    pub const SYNC: u8 = 0x06;
    /// UnspecifiedInvite.
    pub const UNSPECIFIED: u8 = 0xFF;
}

/// The time that a frame of `len` bytes holds a 100 Mbit/s wire, with preamble and gap.
pub const fn wire_time_ns(len: usize) -> u64 {
    let padded = if len < MIN_FRAME { MIN_FRAME } else { len };
    (padded as u64).saturating_add(4 + 8 + 12).saturating_mul(80)
}

/// A node's request for asynchronous slots: PR and RS.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Backlog(pub u8);

impl Backlog {
    const GENERIC: u8 = 3 << 3;
    const NMT: u8 = 7 << 3;

    /// `frames` frames of ordinary priority.
    pub fn generic(frames: usize) -> Self {
        match frames {
            0 => Self(0),
            _ => Self(Self::GENERIC | frames.min(7) as u8),
        }
    }

    /// One NMTRequest.
    pub const NMT_REQUEST: Self = Self(Self::NMT | 1);

    /// The invitation that it asks for, if any.
    pub fn invitation(self) -> Option<u8> {
        let urgent = self.0 & Self::NMT == Self::NMT;
        (self.0 & 7 != 0).then_some(if urgent {
            service::NMT_REQUEST
        } else {
            service::UNSPECIFIED
        })
    }
}

/// The contents of a SoC.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Soc {
    /// See [`flag`].
    pub flags: u8,
    /// NetTime: seconds since 1970.
    pub seconds: u32,
    /// NetTime: the nanoseconds after that.
    pub nanoseconds: u32,
    /// The sum of all cycle times so far.
    pub relative_us: u64,
}

/// The process data of a PReq or PRes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pdo<'a> {
    /// See [`flag`].
    pub flags: u8,
    /// The version of the mapping.
    pub version: u8,
    /// As many bytes as the size field says.
    pub payload: &'a [u8],
}

/// The contents of a SoA.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Soa {
    /// The MN's state.
    pub state: State,
    /// See [`flag`].
    pub flags: u8,
    /// See [`service`].
    pub service: u8,
    /// The node that may send, or 0.
    pub invited: u8,
    /// What a SyncRequest asks for. Empty for other services.
    pub sync: SyncRequest,
}

/// What a frame says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Message<'a> {
    /// Start of cycle.
    Soc(Soc),
    /// A node's outputs, sent to its own Ethernet address.
    Preq(Mac, Pdo<'a>),
    /// A node's state, backlog and inputs.
    Pres(State, Backlog, Pdo<'a>),
    /// Start of the asynchronous phase.
    Soa(Soa),
    /// A further invitation.
    Ainv(Soa),
    /// A [`service`] and its body, padding included.
    Asnd(u8, &'a [u8]),
}

/// A POWERLINK frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Frame<'a> {
    /// The sender's Ethernet address.
    pub sender: Mac,
    /// The sender's node id.
    pub source: u8,
    /// The addressee's node id.
    pub destination: u8,
    /// The rest.
    pub message: Message<'a>,
}

/// Why bytes are not a [`Frame`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FrameError {
    /// Another EtherType.
    NotPowerlink,
    /// It ends within its header.
    Truncated,
    /// A message type that we do not know.
    UnknownKind(u8),
    /// The size field of a PReq or PRes from this node points beyond the frame.
    BadSize(u8),
}

pub(super) fn field<T: Field>(bytes: &[u8], offset: usize) -> Result<T, FrameError> {
    let field = bytes.get(offset..).and_then(|rest| rest.get(..size_of::<T>()));
    Ok(T::take(&mut field.ok_or(FrameError::Truncated)?.iter().copied()))
}

pub(super) fn put<T: Field>(bytes: &mut [u8], offset: usize, value: T) {
    fill(bytes.get_mut(offset..).unwrap_or_default(), value.bytes());
}

impl<'a> Frame<'a> {
    /// Reads a frame. It may be unpadded, or longer than its contents.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, FrameError> {
        if u16::from_be_bytes(field(bytes, 12)?) != ETHER_TYPE {
            return Err(FrameError::NotPowerlink);
        }
        let [kind, destination, source] = field(bytes, 14)?;
        let pdo = || {
            let size: u16 = field(bytes, 22)?;
            let payload = bytes.get(PDO_START..).and_then(|rest| rest.get(..size.into()));
            let payload = payload.ok_or(FrameError::BadSize(source))?;
            Ok(Pdo { flags: field(bytes, 18)?, version: field(bytes, 20)?, payload })
        };
        let soa = || {
            let [state, flags, _, service, invited] = field(bytes, 17)?;
            let sync = match service {
                service::SYNC => SyncRequest::parse(bytes.get(SYNC_START..).unwrap_or_default())?,
                _ => SyncRequest::default(),
            };
            Ok(Soa { state: State(state), flags, service, invited, sync })
        };
        let message = match kind & 0x7F {
            kind::SOC => Message::Soc(Soc {
                flags: field(bytes, 18)?,
                seconds: field(bytes, 20)?,
                nanoseconds: field(bytes, 24)?,
                relative_us: field(bytes, 28)?,
            }),
            kind::PREQ => Message::Preq(field(bytes, 0)?, pdo()?),
            kind::PRES => {
                Message::Pres(State(field(bytes, 17)?), Backlog(field(bytes, 19)?), pdo()?)
            }
            kind::SOA => Message::Soa(soa()?),
            kind::AINV => Message::Ainv(soa()?),
            kind::ASND => {
                Message::Asnd(field(bytes, 17)?, bytes.get(ASND_START..).unwrap_or_default())
            }
            other => return Err(FrameError::UnknownKind(other)),
        };
        Ok(Self { sender: field(bytes, 6)?, source, destination, message })
    }

    /// Writes the frame, padded with zeros to `min_len` and to Ethernet's minimum.
    /// Contents that do not fit an Ethernet frame are cut.
    pub fn emit<'b>(&self, buffer: &'b mut [u8; MAX_FRAME], min_len: usize) -> &'b [u8] {
        let (kind, target, start, body): (_, _, _, &[u8]) = match self.message {
            Message::Soc(_) => (kind::SOC, SOC_GROUP, 0, &[]),
            Message::Preq(target, pdo) => (kind::PREQ, target, PDO_START, pdo.payload),
            Message::Pres(_, _, pdo) => (kind::PRES, PRES_GROUP, PDO_START, pdo.payload),
            Message::Soa(_) => (kind::SOA, SOA_GROUP, 0, &[]),
            Message::Ainv(_) => (kind::AINV, SOA_GROUP, 0, &[]),
            Message::Asnd(_, body) => (kind::ASND, ASND_GROUP, ASND_START, body),
        };
        let len = start.saturating_add(body.len()).max(min_len).clamp(MIN_FRAME, MAX_FRAME);
        let bytes = buffer.get_mut(..len).unwrap_or_default();
        bytes.fill(0);
        put(bytes, 0, target);
        put(bytes, 6, self.sender);
        put(bytes, 12, ETHER_TYPE.to_be_bytes());
        put(bytes, 14, [kind, self.destination, self.source]);
        fill(bytes.get_mut(start..).unwrap_or_default(), body.iter().copied());
        let size = body.len().min(MAX_PDO) as u16;
        match self.message {
            Message::Soc(soc) => {
                put(bytes, 18, soc.flags);
                put(bytes, 20, soc.seconds);
                put(bytes, 24, soc.nanoseconds);
                put(bytes, 28, soc.relative_us);
            }
            Message::Preq(_, pdo) => {
                put(bytes, 18, [pdo.flags, 0, pdo.version]);
                put(bytes, 22, size);
            }
            Message::Pres(state, backlog, pdo) => {
                put(bytes, 17, [state.0, pdo.flags, backlog.0, pdo.version]);
                put(bytes, 22, size);
            }
            Message::Soa(soa) | Message::Ainv(soa) => {
                put(bytes, 17, [soa.state.0, soa.flags, 0, soa.service, soa.invited, VERSION]);
                put(bytes, SYNC_START, soa.sync.emit());
            }
            Message::Asnd(service, _) => put(bytes, 17, service),
        }
        bytes
    }
}
