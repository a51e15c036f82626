//! Network management: states, commands, and the bodies of the frames that report them.
//!
//! Offsets count from the start of the ASnd's body.

use super::frame::{BROADCAST, Backlog, FrameError, VERSION, field, put};
use core::fmt;

/// An NMT state. A node may report any byte.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct State(pub u8);

impl State {
    /// Has been switched on.
    pub const INITIALISING: Self = Self(0x19);
    /// Gives all objects their stored values.
    pub const RESET_APPLICATION: Self = Self(0x29);
    /// Gives the communication objects their stored values.
    pub const RESET_COMMUNICATION: Self = Self(0x39);
    /// Puts the present values into effect.
    pub const RESET_CONFIGURATION: Self = Self(0x79);
    /// Listens only.
    pub const NOT_ACTIVE: Self = Self(0x1C);
    /// Takes part in the reduced cycle.
    pub const PRE_OPERATIONAL_1: Self = Self(0x1D);
    /// Takes part in the full cycle, without valid data.
    pub const PRE_OPERATIONAL_2: Self = Self(0x5D);
    /// Is configured and waits for the start.
    pub const READY_TO_OPERATE: Self = Self(0x6D);
    /// Exchanges valid data.
    pub const OPERATIONAL: Self = Self(0xFD);
    /// Was taken out of the cycle.
    pub const STOPPED: Self = Self(0x4D);
    /// Is an ordinary Ethernet host.
    pub const BASIC_ETHERNET: Self = Self(0x1E);

    /// Whether a node in this state is silent until it has been through a reset.
    pub fn is_resetting(self) -> bool {
        self.0 & 0x0F == 0x09
    }

    /// Whether an MN in this state sends SoC, and a node in it answers PReq.
    pub fn is_isochronous(self) -> bool {
        matches!(self, Self::PRE_OPERATIONAL_2 | Self::READY_TO_OPERATE | Self::OPERATIONAL)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::INITIALISING => "INITIALISING",
            Self::RESET_APPLICATION => "RESET_APPLICATION",
            Self::RESET_COMMUNICATION => "RESET_COMMUNICATION",
            Self::RESET_CONFIGURATION => "RESET_CONFIGURATION",
            Self::NOT_ACTIVE => "NOT_ACTIVE",
            Self::PRE_OPERATIONAL_1 => "PRE_OPERATIONAL_1",
            Self::PRE_OPERATIONAL_2 => "PRE_OPERATIONAL_2",
            Self::READY_TO_OPERATE => "READY_TO_OPERATE",
            Self::OPERATIONAL => "OPERATIONAL",
            Self::STOPPED => "STOPPED",
            Self::BASIC_ETHERNET => "BASIC_ETHERNET",
            Self(other) => return write!(f, "state 0x{other:02X}"),
        })
    }
}

crate::abi::record::codes! {
    /// A command that changes a node's state.
    NmtCommand: u8 {
        /// To OPERATIONAL.
        StartNode = 0x21,
        /// To STOPPED.
        StopNode = 0x22,
        /// Back to PRE_OPERATIONAL_2.
        EnterPreOperational2 = 0x23,
        /// To READY_TO_OPERATE.
        EnableReadyToOperate = 0x24,
        /// All objects return to their stored values.
        ResetNode = 0x28,
        /// The communication objects return to their stored values.
        ResetCommunication = 0x29,
        /// The present values take effect.
        ResetConfiguration = 0x2A,
        /// As after power-on.
        SwReset = 0x2B,
    }
}

/// The nodes that an extended command is for, a bit for each id.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct NodeSet(pub [u8; 32]);

impl NodeSet {
    /// Adds a node.
    pub fn insert(&mut self, id: u8) {
        if let Some(byte) = self.0.get_mut(usize::from(id / 8)) {
            *byte |= 1 << (id % 8);
        }
    }

    /// Whether it has that node.
    pub fn contains(&self, id: u8) -> bool {
        self.0.get(usize::from(id / 8)).is_some_and(|byte| byte >> (id % 8) & 1 != 0)
    }
}

impl NmtCommand {
    /// Turns the code of a plain command into that of the extended one, and back.
    const EXTENDED: u8 = 0x60;

    /// Reads the body of an NMTCommand or an NMTRequest, and says which nodes it is for. A plain
    /// command is for `target`.
    pub fn parse(body: &[u8], target: u8) -> Option<(Self, NodeSet)> {
        let (code, mut nodes) = (*body.first()?, NodeSet::default());
        let Some(command) = Self::from_code(code) else {
            return Some((Self::from_code(code ^ Self::EXTENDED)?, NodeSet(field(body, 2).ok()?)));
        };
        match target {
            BROADCAST => nodes.0.fill(u8::MAX),
            _ => nodes.insert(target),
        }
        Some((command, nodes))
    }

    /// The body of the extended command, which is sent to all.
    pub fn emit_for(self, nodes: NodeSet) -> [u8; 34] {
        let mut body = [0; 34];
        put(&mut body, 0, self as u8 ^ Self::EXTENDED);
        put(&mut body, 2, nodes.0);
        body
    }

    /// The body of the frame. `reason` is the error code behind a reset, or 0.
    pub fn emit(self, reason: u16) -> [u8; 4] {
        let [low, high] = reason.to_le_bytes();
        [self as u8, 0, low, high]
    }
}

/// A StatusResponse. An IdentResponse starts the same way.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct StatusResponse {
    /// See [`flag`](super::frame::flag).
    pub flags: u8,
    /// What the node waits to send.
    pub backlog: Backlog,
    /// The node's state.
    pub state: State,
}

impl StatusResponse {
    /// Reads the body of an ASnd.
    pub fn parse(body: &[u8]) -> Result<Self, FrameError> {
        let [flags, backlog, state] = field(body, 0)?;
        Ok(Self { flags, backlog: Backlog(backlog), state: State(state) })
    }

    /// The body of the frame, with an empty list of errors.
    pub fn emit(&self) -> [u8; 54] {
        let mut body = [0; 54];
        put(&mut body, 0, [self.flags, self.backlog.0, self.state.0]);
        body
    }
}

/// What a node is: objects 0x1000 and 0x1018.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Identity {
    /// The device type; its low half is the profile.
    pub device_type: u32,
    /// The vendor id.
    pub vendor: u32,
    /// The product code.
    pub product: u32,
    /// The revision number.
    pub revision: u32,
    /// The serial number.
    pub serial: u32,
}

impl Identity {
    /// Its fields, in the order of their declaration and of their error codes.
    pub fn fields(self) -> [u32; 5] {
        [self.device_type, self.vendor, self.product, self.revision, self.serial]
    }

    /// The reverse of [`Self::fields`].
    pub fn from_fields([device_type, vendor, product, revision, serial]: [u32; 5]) -> Self {
        Self { device_type, vendor, product, revision, serial }
    }
}

/// The bits of [`IdentResponse::features`].
pub mod feature {
    /// It answers a PReq.
    pub const ISOCHRONOUS: u32 = 1;
    /// SDO over UDP.
    pub const SDO_UDP: u32 = 1 << 1;
    /// SDO over ASnd.
    pub const SDO_ASND: u32 = 1 << 2;
    /// Extended NMT commands.
    pub const EXTENDED_COMMANDS: u32 = 1 << 5;
    /// Its mapping can be changed.
    pub const DYNAMIC_MAPPING: u32 = 1 << 6;
    /// It can be polled in a multiplexed slot.
    pub const MULTIPLEXING: u32 = 1 << 9;
    /// SDO reads and writes of several objects.
    pub const SDO_MULTIPLE: u32 = 1 << 15;
    /// PRes chaining.
    pub const CHAINING: u32 = 1 << 18;
}

/// An IdentResponse.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct IdentResponse {
    /// The node's flags and state.
    pub status: StatusResponse,
    /// Object 0x1F82.
    pub features: u32,
    /// The longest asynchronous frame.
    pub mtu: u16,
    /// The largest payload that it expects.
    pub preq_limit: u16,
    /// The largest payload that it sends.
    pub pres_limit: u16,
    /// How soon it answers a PReq.
    pub response_ns: u32,
    /// What it is.
    pub identity: Identity,
    /// The date and time of its configuration: object 0x1020.
    pub stamp: [u32; 2],
    /// Its IP address, mask and gateway.
    pub ip: [u32; 3],
    /// Its host name, padded with zeros.
    pub host_name: [u8; 32],
}

impl IdentResponse {
    /// Reads the body of an ASnd.
    pub fn parse(body: &[u8]) -> Result<Self, FrameError> {
        Ok(Self {
            status: StatusResponse::parse(body)?,
            features: field(body, 6)?,
            mtu: field(body, 10)?,
            preq_limit: field(body, 12)?,
            pres_limit: field(body, 14)?,
            response_ns: field(body, 16)?,
            identity: Identity {
                device_type: field(body, 22)?,
                vendor: field(body, 26)?,
                product: field(body, 30)?,
                revision: field(body, 34)?,
                serial: field(body, 38)?,
            },
            stamp: [field(body, 50)?, field(body, 54)?],
            ip: [field(body, 66)?, field(body, 70)?, field(body, 74)?],
            host_name: field(body, 78)?,
        })
    }

    /// The body of the frame.
    pub fn emit(&self) -> [u8; 158] {
        let mut body = [0; 158];
        let Identity { device_type, vendor, product, revision, serial } = self.identity;
        let ([date, time], [address, mask, gateway]) = (self.stamp, self.ip);
        put(&mut body, 0, self.status.emit());
        put(&mut body, 4, VERSION);
        put(&mut body, 10, self.mtu);
        put(&mut body, 12, self.preq_limit);
        put(&mut body, 14, self.pres_limit);
        put(&mut body, 78, self.host_name);
        for (offset, value) in [
            (6, self.features),
            (16, self.response_ns),
            (22, device_type),
            (26, vendor),
            (30, product),
            (34, revision),
            (38, serial),
            (50, date),
            (54, time),
            (66, address),
            (70, mask),
            (74, gateway),
        ] {
            put(&mut body, offset, value);
        }
        body
    }
}
