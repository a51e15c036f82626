//! Finds out from its content what a file is. It is read once, so it may be a pipe.

use crate::output::note;
use std::io::{Cursor, Read};
use std::path::Path;
use taktio::{Error, Result};
use taktio_framework::text;
use taktio_powerlink::files::{capture, cdc, configurator, xap, xdd, xml};

/// How much of a text may come before what tells its kind.
const TELLING: usize = 1 << 20;

/// A kind of file, with its content.
pub(crate) enum Kind {
    Capture(Box<dyn Read>),
    Cdc(Vec<u8>),
    Xap(String),
    Xdd(String),
    Configurator(String),
    Gsd(String),
    RtpTable(String),
    Dump(String),
    /// With what can be said about it.
    Unknown(&'static str),
}

impl Kind {
    pub(crate) fn of(file: &Path) -> Result<Self> {
        let mut rest = text::open(file)?;
        let head = text::read_opened(rest.by_ref().take(capture::HEAD), file)?;
        let is_capture = capture::starts_as_capture(&head);
        let whole = Cursor::new(head).chain(rest);
        if is_capture {
            return Ok(Self::Capture(Box::new(whole)));
        }
        Self::of_bytes(text::read_opened(whole, file)?, file).map_err(|error| error.in_file(file))
    }

    fn of_bytes(bytes: Vec<u8>, file: &Path) -> Result<Self> {
        let is_packed = bytes.starts_with(&xml::GZIP);
        let bytes = xml::unpack(bytes)?;
        if cdc::is_cdc(&bytes) {
            return if is_packed { Err(packed()) } else { Ok(Self::Cdc(bytes)) };
        }
        let start = text::decode(&bytes[..bytes.len().min(TELLING)]);
        let (kind, comments): (fn(String) -> Self, &[u8]) = match &start {
            text if taktio_proview::is_dump(text) => (Self::Dump, b"!"),
            text if taktio_profibus::gsd::is_gsd(text) => (Self::Gsd, b";"),
            text if taktio_rtp::Table::is_table(text) => (Self::RtpTable, b"#;"),
            text if xdd::is_xdd(text) => (Self::Xdd, b""),
            text if configurator::is_project(text) => (Self::Configurator, b""),
            text if xap::is_xap(text) => (Self::Xap, b""),
            text => return Ok(Self::Unknown(describe(text))),
        };
        let doubt = text::check_code_page(&bytes, comments).err();
        let kind = kind(text::decode_file(&bytes)?);
        if is_packed && !matches!(kind, Self::Xdd(_) | Self::Configurator(_) | Self::Xap(_)) {
            return Err(packed());
        }
        if let Some(doubt) = doubt {
            note(&format!("warning: names may be garbled: {}", doubt.in_file(file)));
        }
        Ok(kind)
    }
}

fn packed() -> Error {
    Error::new("only XML and captures are read while gzipped").with_help("unpack it with `gunzip`")
}

fn describe(unknown: &str) -> &'static str {
    match unknown {
        _ if unknown.trim().is_empty() => "the file is empty",
        _ if unknown.starts_with("PK\u{3}\u{4}") => {
            "the file is a ZIP archive, and not what is in it"
        }
        _ if unknown.lines().take(100).any(|it| it.contains("\u{1b}["))
            && !unknown.contains('\0') =>
        {
            "the file has a terminal's colour codes in it"
        }
        _ if unknown.contains("<!ENTITY") => {
            "this kind of file is not known, and it declares entities, which are never expanded"
        }
        _ => "this kind of file is not known",
    }
}
