//! Serves the control socket, with a thread for each connection.

use super::claims::Claim;
use super::protocol::{self, Answer, MAX_REQUEST};
use super::socket::Listener;
use super::state::State;
use super::{Reply, Request, Takeover};
use crate::engine::Engine;
use crate::realtime::Placement;
use crate::{Error, Result};
use nix::sys::socket::{self, getsockopt, sockopt};
use parking_lot::{Condvar, Mutex};
use std::collections::VecDeque;
use std::net::Shutdown;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

const MAX_CONNECTIONS: usize = 128;
/// How long a client may take to make its request, or to take its reply.
const PATIENCE: Duration = Duration::from_secs(10);

/// Dropping it closes all connections.
pub(super) struct Server {
    listener: Arc<Listener>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    pub(super) fn start(listener: Listener, state: &Arc<State>) -> Result<Self> {
        let (listener, state) = (Arc::new(listener), state.clone());
        let socket = listener.clone();
        let thread = thread::Builder::new()
            .name("taktio/socket".to_owned())
            .spawn(move || accept(&socket, &state));
        let thread = thread
            .map_err(|error| Error::new(format!("cannot serve the control socket: {error}")))?;
        Ok(Self { listener, thread: Some(thread) })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // This makes `accept` fail with EINVAL.
        let _ = socket::shutdown(self.listener.socket.as_raw_fd(), socket::Shutdown::Both);
        self.thread.take().map(JoinHandle::join);
    }
}

fn accept(listener: &Listener, state: &State) {
    thread::scope(|scope| {
        let mut connections: Vec<std::sync::Weak<UnixStream>> = Vec::new();
        loop {
            match listener.socket.accept() {
                Ok((stream, _)) => {
                    connections.retain(|connection| connection.strong_count() > 0);
                    if connections.len() < MAX_CONNECTIONS {
                        let stream = Arc::new(stream);
                        connections.push(Arc::downgrade(&stream));
                        let _ = thread::Builder::new()
                            .spawn_scoped(scope, move || serve(&stream, state));
                    }
                }
                Err(error) if error.raw_os_error() == Some(libc::EINVAL) => break,
                Err(_) => thread::sleep(Duration::from_millis(10)),
            }
        }
        for stream in connections.iter().filter_map(std::sync::Weak::upgrade) {
            let _ = stream.shutdown(Shutdown::Both);
        }
    });
}

/// A client that goes away or talks nonsense only loses its connection.
fn serve(stream: &UnixStream, state: &State) -> std::io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    match protocol::receive(stream, MAX_REQUEST)?.0 {
        Request::Claim { task, takeover } => {
            stream.set_read_timeout(None)?;
            serve_program(stream, state, &task, takeover)
        }
        request => {
            stream.set_write_timeout(Some(PATIENCE))?;
            protocol::send(stream, &state.call(request), &[])
        }
    }
}

/// What waits for a program that may be stopped. Not a channel, whose real-time reader would
/// spin on a writer that it has preempted.
#[derive(Default)]
struct Outbox {
    /// `None` marks the end.
    answers: Mutex<VecDeque<Option<Answer>>>,
    posted: Condvar,
}

impl Outbox {
    fn post(&self, answer: Option<Answer>) {
        self.answers.lock().push_back(answer);
        self.posted.notify_one();
    }

    fn next(&self) -> Option<Answer> {
        let mut answers = self.answers.lock();
        self.posted.wait_while(&mut answers, |answers| answers.is_empty());
        answers.pop_front().flatten()
    }
}

fn serve_program(
    stream: &UnixStream,
    state: &State,
    name: &str,
    takeover: Takeover,
) -> std::io::Result<()> {
    let process = getsockopt(stream, sockopt::PeerCredentials)?.pid() as u32;
    let outbox = Arc::new(Outbox::default());
    let (claim, granted, files) = match grant(state, name, takeover, process, outbox.clone()) {
        Ok(grant) => grant,
        Err(error) => return protocol::send(stream, &Answer::Err(error), &[]),
    };
    thread::scope(|scope| {
        let answers = &outbox;
        scope.spawn(move || {
            protocol::send(stream, &Answer::Ok(granted), &files)?;
            drop(files);
            // The notice of a fault has to get past a task that loops.
            Placement::HOST.apply();
            std::iter::from_fn(|| answers.next())
                .try_for_each(|answer| protocol::send(stream, &answer, &[]))
        });
        while let Ok((Request::Activate, _)) = protocol::receive(stream, MAX_REQUEST) {
            let model = state.model.read().clone();
            outbox.post(Some(state.claims.activate(&model, claim).map(|()| Reply::Done)));
        }
        state.claims.remove(claim);
        outbox.post(None);
        stream.shutdown(Shutdown::Both)
    })
}

fn grant(
    state: &State,
    name: &str,
    takeover: Takeover,
    process: u32,
    outbox: Arc<Outbox>,
) -> Result<(Claim, Reply, Vec<OwnedFd>)> {
    // Held so that no reload slips in between the model and the notices that follow it.
    let model = state.model.read();
    let task = model.task_named(name)?;
    let files: Vec<Vec<OwnedFd>> = match takeover {
        Takeover::Resume if state.engines.iter().all(Engine::was_adopted) => Vec::new(),
        Takeover::Resume => return Err(Error::new("the buses were started anew")),
        _ => state.engines.iter().map(|engine| engine.grant(task)).collect::<Result<_>>()?,
    };
    let notify = Arc::new(move |notice| outbox.post(Some(Ok(Reply::Notice(notice)))));
    let claim = state.claims.add(&model, task, takeover, process, notify)?;
    let granted =
        Reply::Granted { model: model.clone(), files: files.iter().map(Vec::len).collect() };
    Ok((claim, granted, files.into_iter().flatten().collect()))
}
