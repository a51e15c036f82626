//! Finds out from its content what a file is.

use std::path::Path;
use taktio::Result;
use taktio_framework::text;
use taktio_powerlink::files::{capture, cdc, configurator, xap, xdd, xml};

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Capture,
    Cdc,
    Xap,
    Xdd,
    Configurator,
    Gsd,
    RtpTable,
    Dump,
    Empty,
    Unknown,
}

impl Kind {
    pub(crate) fn of(file: &Path) -> Result<Self> {
        if capture::is_capture(file)? {
            return Ok(Self::Capture);
        }
        let bytes = text::read_bytes(file)?;
        Ok(match xml::read(file)? {
            _ if bytes.is_empty() => Self::Empty,
            _ if cdc::is_cdc(&bytes) => Self::Cdc,
            text if taktio_proview::is_dump(&text) => Self::Dump,
            text if taktio_profibus::gsd::is_gsd(&text) => Self::Gsd,
            text if taktio_rtp::Table::is_table(&text) => Self::RtpTable,
            text if xdd::is_xdd(&text) => Self::Xdd,
            text if configurator::is_project(&text) => Self::Configurator,
            text if xap::is_xap(&text) => Self::Xap,
            _ => Self::Unknown,
        })
    }
}
