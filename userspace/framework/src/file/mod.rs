//! The plant file.

mod channel;
mod document;
pub mod draft;
mod extent;
mod masks;
mod plant;
mod settings;
mod task;
mod value;

pub(crate) use plant::{Loaded, load};
pub use settings::Settings;
pub use value::{Setting, Word};
