//! One function for each parser, which `scripts/fuzz` and a seeded test feed with damaged input.
//!
//! Each must not panic, and returns whether the parser took the input.

mod files;
mod seeds;
mod typed;
mod wire;

pub use files::*;
pub use seeds::seeds;
pub use typed::*;
pub use wire::*;

/// One of those functions.
pub type Target = fn(&[u8]) -> bool;

macro_rules! named {
    ($($target:ident),*) => { &[$((stringify!($target), $target)),*] };
}

/// All of them, by name.
pub const TARGETS: &[(&str, Target)] = named!(
    plant,
    xdd,
    cdc,
    xap,
    project,
    capture,
    gsd,
    rtp,
    proview,
    jitter_json,
    typed_word,
    engine_config,
    powerlink_frame,
    sdo,
    profibus_telegram,
    bfbeth,
    plc_reply
);
