//! What a host and its programs say over the control socket: JSON, each message after its length.
//!
//! A connection carries one request and its reply. After a claim it stays open for notices, and
//! closing it gives the task back. After a request for frames or samples, replies keep coming.

use super::forces::InputValues;
use crate::Result;
use crate::console::{Columns, Forcing, Incident, Row, Trace};
use crate::model::Model;
use crate::report::{Event, Report};
use crate::timing::AgentTiming;
use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::io::{self, IoSlice, IoSliceMut, Read};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;

/// Holds the largest SDO value in hexadecimal.
pub(crate) const MAX_REQUEST: u64 = 33 << 20;
/// That of someone who may only look.
pub(crate) const MAX_LOOK_REQUEST: u64 = 1 << 20;
pub(crate) const MAX_REPLY: u64 = 1 << 30;
/// Two for each agent.
const MAX_FILES: usize = 32;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Report {
        /// Names and patterns, or `None` for all.
        signals: Option<Vec<String>>,
    },
    Timing,
    Incidents,
    Incident(u64),
    RecentCycles {
        agent: String,
    },
    Frames {
        agent: String,
    },
    Samples {
        signals: Vec<String>,
        task: Option<String>,
    },
    Events {
        after: u64,
    },
    Acknowledge,
    EmergencyBreak,
    Reload,
    Force(Forcing),
    Unforce(Vec<String>),
    /// For the driver of a rack.
    Call {
        rack: String,
        body: String,
    },
    Claim {
        task: String,
        takeover: Takeover,
    },
    /// After a claim: the program is about to run.
    Activate,
}

impl Request {
    /// Whether it leaves the plant as it is.
    pub(crate) fn only_looks(&self) -> bool {
        matches!(
            self,
            Self::Report { .. }
                | Self::Timing
                | Self::Incidents
                | Self::Incident(_)
                | Self::RecentCycles { .. }
                | Self::Frames { .. }
                | Self::Samples { .. }
                | Self::Events { .. }
        )
    }
}

/// What a claim does about a program that has the task.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Takeover {
    Refuse,
    Replace,
    /// The claimant is that program, and has outlived its host.
    Resume,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Done,
    Report(Report),
    Timing(Vec<AgentTiming>),
    Events(Vec<Event>),
    Signals(Vec<String>),
    Incidents(Vec<Incident>),
    Traces(Vec<Trace>),
    Columns(Columns),
    Rows(Vec<Row>),
    Answered(String),
    /// Comes with the descriptors of all agents; `files` says how many each has.
    Granted {
        model: Arc<Model>,
        files: Vec<usize>,
    },
    Notice(Notice),
}

/// What a host tells a program unasked.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Notice {
    /// Hand the task over.
    Yield,
    /// The task's fault was latched.
    Faulted,
    Reloaded(Arc<Model>),
    /// All inputs that are forced now.
    Forced(InputValues),
}

pub(crate) type Answer = Result<Reply>;

pub(crate) fn send(
    stream: &UnixStream,
    message: &impl Serialize,
    files: &[OwnedFd],
) -> io::Result<()> {
    let body = serde_json::to_vec(message)?;
    let bytes = [&(body.len() as u32).to_le_bytes()[..], &body].concat();
    let files: Vec<RawFd> = files.iter().map(AsRawFd::as_raw_fd).collect();
    let rights = [ControlMessage::ScmRights(&files)];
    let mut sent = 0;
    while sent < bytes.len() {
        let control = if sent == 0 && !files.is_empty() { &rights[..] } else { &[] };
        // A C program does not ignore SIGPIPE.
        let flags = MsgFlags::MSG_NOSIGNAL;
        match sendmsg::<()>(
            stream.as_raw_fd(),
            &[IoSlice::new(&bytes[sent..])],
            control,
            flags,
            None,
        ) {
            Err(nix::errno::Errno::EINTR) => {}
            result => sent += result?,
        }
    }
    Ok(())
}

pub(crate) fn receive<T: DeserializeOwned>(
    mut stream: &UnixStream,
    limit: u64,
) -> io::Result<(T, Vec<OwnedFd>)> {
    let mut length = [0; 4];
    let mut control = nix::cmsg_space!([RawFd; MAX_FILES]);
    let mut files = Vec::new();
    let received = loop {
        let mut parts = [IoSliceMut::new(&mut length)];
        let message = match recvmsg::<()>(
            stream.as_raw_fd(),
            &mut parts,
            Some(&mut control),
            MsgFlags::MSG_CMSG_CLOEXEC,
        ) {
            Err(nix::errno::Errno::EINTR) => continue,
            result => result?,
        };
        for control in message.cmsgs()? {
            if let ControlMessageOwned::ScmRights(rights) = control {
                // SAFETY: The kernel has just opened these for us.
                files.extend(rights.into_iter().map(|file| unsafe { OwnedFd::from_raw_fd(file) }));
            }
        }
        break message.bytes;
    };
    stream.read_exact(&mut length[received..])?;
    let mut body = Vec::new();
    stream.take(u64::from(u32::from_le_bytes(length)).min(limit)).read_to_end(&mut body)?;
    Ok((serde_json::from_slice(&body)?, files))
}
