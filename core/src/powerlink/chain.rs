//! PRes chaining: a chained node gets no PReq, and answers a set time after the MN's own PRes.

use super::frame::{FrameError, Mac, field, put};

/// The body of a SoA that asks for a SyncResponse.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SyncRequest {
    /// Which fields are valid, and whether to start or to end chaining.
    pub control: u32,
    /// From the end of the MN's PRes to the start of the node's.
    pub pres_time_ns: u32,
    /// How long the node stays chained without a SoC.
    pub fallback_ns: u32,
    /// The node's Ethernet address.
    pub target: Mac,
}

impl SyncRequest {
    /// `pres_time_ns` is valid.
    pub const PRES_TIME: u32 = 1;
    /// `fallback_ns` is valid.
    pub const FALLBACK: u32 = 1 << 4;
    /// `target` is valid.
    pub const TARGET: u32 = 1 << 5;
    /// Ends chaining, whatever else is set.
    pub const END: u32 = 1 << 30;
    /// Starts chaining.
    pub const START: u32 = 1 << 31;

    /// Reads the body.
    pub fn parse(body: &[u8]) -> Result<Self, FrameError> {
        Ok(Self {
            control: field(body, 0)?,
            pres_time_ns: field(body, 4)?,
            fallback_ns: field(body, 20)?,
            target: field(body, 24)?,
        })
    }

    /// The body.
    pub fn emit(&self) -> [u8; 30] {
        let mut body = [0; 30];
        put(&mut body, 0, self.control);
        put(&mut body, 4, self.pres_time_ns);
        put(&mut body, 20, self.fallback_ns);
        put(&mut body, 24, self.target);
        body
    }
}

/// A node's answer to a [`SyncRequest`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SyncResponse {
    /// Whether it is chained now.
    pub chained: bool,
    /// The node that got the SyncRequest before ours.
    pub previous: u8,
    /// How long after that request this node heard the answer.
    pub delay_ns: u32,
    /// Its time in the chain, if it has one.
    pub pres_time_ns: Option<u32>,
}

impl SyncResponse {
    /// Reads the body of an ASnd.
    pub fn parse(body: &[u8]) -> Result<Self, FrameError> {
        let status: u32 = field(body, 2)?;
        Ok(Self {
            chained: status & SyncRequest::START != 0,
            previous: field(body, 10)?,
            delay_ns: field(body, 14)?,
            pres_time_ns: Some(field(body, 18)?).filter(|_| status & SyncRequest::PRES_TIME != 0),
        })
    }

    /// The body of the frame.
    pub fn emit(&self) -> [u8; 26] {
        let mut body = [0; 26];
        let mode = if self.chained { SyncRequest::START } else { 0 };
        put(&mut body, 2, mode | self.pres_time_ns.map_or(0, |_| SyncRequest::PRES_TIME));
        put(&mut body, 10, self.previous);
        put(&mut body, 14, self.delay_ns);
        put(&mut body, 18, self.pres_time_ns.unwrap_or(0));
        body
    }
}
