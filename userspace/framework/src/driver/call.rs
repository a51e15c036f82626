//! Requests of programs that only a driver understands, such as an SDO transfer.

use crate::{Error, Result};
use parking_lot::{Condvar, Mutex};
use std::sync::Arc;

/// A request about one rack. Dropping it unanswered tells the caller that the plant has stopped.
#[derive(Debug)]
pub struct Call {
    /// The rack's index among those of its agent.
    pub rack: usize,
    /// What is asked, in the driver's own form.
    pub body: String,
    answer: Pending,
}

/// Where the caller waits.
#[derive(Debug, Clone, Default)]
pub struct Pending(Arc<(Mutex<Option<Result<String>>>, Condvar)>);

impl Call {
    /// A call, and where its answer will be.
    pub fn new(rack: usize, body: String) -> (Self, Pending) {
        let answer = Pending::default();
        (Self { rack, body, answer: answer.clone() }, answer)
    }

    /// Ends it.
    pub fn answer(self, answer: Result<String>) {
        *self.answer.0.0.lock() = Some(answer);
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let (answer, given) = &*self.answer.0;
        answer.lock().get_or_insert_with(|| Err(stopped()));
        given.notify_one();
    }
}

pub(crate) fn stopped() -> Error {
    Error::new("the plant has stopped").with_help("keep its `Runtime` while it is in use")
}

impl Pending {
    /// The answer, if it has come.
    pub fn take(&self) -> Option<Result<String>> {
        self.0.0.lock().take()
    }

    pub(crate) fn wait(self) -> Result<String> {
        let (answer, given) = &*self.0;
        let mut answer = answer.lock();
        given.wait_while(&mut answer, |answer| answer.is_none());
        answer.take().unwrap_or_else(|| Err(stopped()))
    }
}

/// Makes calls about one rack.
#[derive(Clone)]
pub struct Caller {
    rack: String,
    send: Arc<dyn Fn(String) -> Result<String> + Send + Sync>,
}

impl Caller {
    /// `send` takes the body of a call to the driver, and waits for the answer.
    pub fn new(
        rack: &str,
        send: impl Fn(String) -> Result<String> + Send + Sync + 'static,
    ) -> Self {
        Self { rack: rack.to_owned(), send: Arc::new(send) }
    }

    /// The rack's name.
    pub fn rack(&self) -> &str {
        &self.rack
    }

    /// Waits for the driver's answer.
    pub fn call(&self, body: String) -> Result<String> {
        (self.send)(body)
    }
}
