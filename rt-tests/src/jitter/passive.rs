//! Times any master from outside: the error of its SoC period, |interval - cycle|.

use super::Series;
use nix::sys::socket::{setsockopt, sockopt};
use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;
use std::time::Duration;
use taktio::{Error, Result};
use taktio_core::powerlink::frame::{MAX_FRAME, kind};
use taktio_framework::clock::nanos;
use taktio_framework::engine::PacketSocket;
use taktio_powerlink::files::capture;

/// Without a given cycle time, it is the median of this many intervals, in whole microseconds.
const INTERVALS_TO_GUESS: usize = 101;

/// Turns the times of SoCs into a [`Series`].
#[derive(Debug, Clone)]
pub struct Periods {
    /// The errors so far.
    pub series: Series,
    /// The cycle time, once it is known.
    pub cycle: Option<u64>,
    /// Errors from this time up are listed by their cycle, as many as there are buckets.
    pub histogram: Option<(u64, usize)>,
    limit: u64,
    taken: u64,
    previous: Option<u64>,
    unjudged: Vec<u64>,
}

impl Periods {
    /// Takes `limit` intervals at most.
    pub fn new(cycle: Option<Duration>, limit: u64) -> Self {
        let series = Series::new("SoC period error");
        Self {
            series,
            cycle: cycle.map(nanos),
            histogram: None,
            limit,
            taken: 0,
            previous: None,
            unjudged: Vec::new(),
        }
    }

    /// Whether it has all that it wants.
    pub fn is_full(&self) -> bool {
        self.taken + self.unjudged.len() as u64 >= self.limit
    }

    /// Takes in any frame.
    pub fn see(&mut self, time: u64, frame: &[u8]) {
        let is_soc = capture::powerlink_part(frame)
            .and_then(|part| part.first())
            .is_some_and(|it| it & 0x7F == kind::SOC);
        if is_soc && !self.is_full() {
            self.unjudged
                .extend(self.previous.replace(time).map(|previous| time.abs_diff(previous)));
            if self.cycle.is_some() || self.unjudged.len() == INTERVALS_TO_GUESS {
                self.judge();
            }
        }
    }

    /// Judges the intervals that wait for the cycle time, guessing that if need be.
    pub fn judge(&mut self) {
        let mut sorted = self.unjudged.clone();
        sorted.sort_unstable();
        let Some(median) = sorted.get(sorted.len() / 2) else { return };
        let cycle = *self.cycle.get_or_insert(((median + 500) / 1000 * 1000).max(1000));
        for interval in self.unjudged.drain(..) {
            let error = interval.abs_diff(cycle);
            if self
                .histogram
                .is_some_and(|(end, room)| error >= end && self.series.overflows.len() < room)
            {
                self.series.overflows.push(self.taken);
            }
            self.series.add(error, 1);
            self.series.missed += ((interval + cycle / 2) / cycle).saturating_sub(1);
            self.taken += 1;
        }
    }

    /// Takes in a capture.
    pub fn read(&mut self, path: &Path) -> Result<()> {
        capture::read(path, |time, frame| self.see(nanos(time), frame))?;
        self.judge();
        let error = || {
            Error::new("the capture has fewer than two SoCs")
                .with_help("capture while the cycle runs")
        };
        (self.taken > 0).then_some(()).ok_or_else(|| error().in_file(path))
    }
}

/// Has the kernel drop all other frames. If it will not, [`Periods::see`] does.
fn keep_only_socs(socket: &PacketSocket) {
    use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_B, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET};
    let step = |code: u32, k: u32, skip_if_false| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf: skip_if_false,
        k,
    };
    let mut steps = [
        step(BPF_LD | BPF_B | BPF_ABS, 14, 0),
        step(BPF_ALU | BPF_AND, 0x7F, 0),
        step(BPF_JMP | BPF_JEQ, kind::SOC.into(), 1),
        step(BPF_RET, u32::MAX, 0),
        step(BPF_RET, 0, 0),
    ];
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let (socket, pointer, len) =
        (socket.as_fd().as_raw_fd(), (&raw const program).cast(), size_of_val(&program) as u32);
    // SAFETY: The pointer and the length describe `program`, whose steps outlive the call.
    unsafe { libc::setsockopt(socket, libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, pointer, len) };
}

/// Receives frames with the kernel's timestamps. They wait in the socket between two
/// [`Listener::drain`]s, so that listening wakes nothing up.
pub struct Listener(PacketSocket);

impl Listener {
    /// Listens on `interface`. It sends nothing.
    pub fn on(interface: &str) -> Result<Self> {
        const ROOM: usize = 128 << 20;
        let socket = PacketSocket::open(interface, false)?;
        let _ = setsockopt(&socket, sockopt::RcvBufForce, &ROOM)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &ROOM));
        keep_only_socs(&socket);
        Ok(Self(socket))
    }

    /// Passes the waiting frames to `periods`.
    pub fn drain(&self, periods: &mut Periods) {
        let mut buffer = [0; MAX_FRAME];
        while let Some((time, len)) = self.0.receive_stamped(&mut buffer) {
            periods.see(time, &buffer[..len]);
        }
    }
}
