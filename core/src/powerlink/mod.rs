//! Ethernet POWERLINK: its frames, and the cycle of the managing node (MN).

mod config;
pub mod frame;
mod loss;
mod master;
pub mod nmt;
mod node;
mod slot;

pub use config::*;
pub use loss::LossCounter;
pub use master::{FRAMES_PER_DRAIN, Master, Next, Wire};
pub use node::{DropCause, Node, NodeMode, NodeStatus};
pub use slot::{Request, RequestRecord};
