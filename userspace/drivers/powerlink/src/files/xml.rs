//! XML with limits, and lookups that ignore letter case.

use roxmltree::{Document, Node, ParsingOptions};
use std::io::Read;
use std::path::Path;
use taktio_framework::text::{self, MAX_FILE_BYTES};
use taktio_framework::{Error, Result};

const MAX_DEPTH: usize = 64;
const MAX_NODES: u32 = 1 << 20;

/// Parses `text`. A DTD is refused, so no entity can expand.
pub(super) fn parse(text: &str) -> Result<Document<'_>> {
    // The parser recurses, so depth is checked before it runs.
    if let Some(offset) = too_deep(text) {
        return Err(Error::new(format!("elements are nested more than {MAX_DEPTH} deep"))
            .with_help("check that this is the file you mean")
            .at(text, offset));
    }
    let options = ParsingOptions { nodes_limit: MAX_NODES, ..ParsingOptions::default() };
    Document::parse_with_options(text, options).map_err(|error| {
        let cut_off = matches!(
            error,
            roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream
        );
        let lines = text.split_inclusive('\n').take(error.pos().row as usize - 1);
        let offset = if cut_off { text.trim_end().len() } else { lines.map(str::len).sum() };
        Error::new(format!("the XML is not well-formed: {error}"))
            .with_help("copy the file again, or regenerate it with the tool that made it")
            .at(text, offset)
    })
}

fn too_deep(text: &str) -> Option<usize> {
    let (mut depth, mut rest) = (0_usize, text);
    while let Some((_, tag)) = rest.split_once('<') {
        let skipped = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")];
        if let Some((body, end)) =
            skipped.iter().find_map(|(start, end)| Some((tag.strip_prefix(start)?, end)))
        {
            rest = body.split_once(end)?.1;
            continue;
        }
        let mut quote = None;
        let end = tag.find(|c| {
            match quote {
                Some(open) if c == open => quote = None,
                None if c == '"' || c == '\'' => quote = Some(c),
                _ => {}
            }
            c == '>' && quote.is_none()
        })?;
        depth = if tag.starts_with('/') {
            depth.saturating_sub(1)
        } else {
            depth + usize::from(!tag[..end].ends_with('/'))
        };
        if depth > MAX_DEPTH {
            return Some(text.len() - tag.len());
        }
        rest = &tag[end..];
    }
    None
}

/// Reads a file that may be gzipped, as openCONFIGURATOR's large ones often are.
pub fn read(path: &Path) -> Result<String> {
    let mut bytes = text::read_bytes(path)?;
    if bytes.starts_with(&[0x1F, 0x8B]) {
        let packed = std::mem::take(&mut bytes);
        let mut unpacker = flate2::read::MultiGzDecoder::new(&packed[..]).take(MAX_FILE_BYTES + 1);
        let refuse = |why: String| Error::new(why).with_help("copy the file again").in_file(path);
        unpacker
            .read_to_end(&mut bytes)
            .map_err(|error| refuse(format!("cannot unpack the file: {error}")))?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(refuse(format!(
                "unpacked, the file is larger than {} MiB",
                MAX_FILE_BYTES >> 20
            )));
        }
    }
    Ok(text::decode(&bytes))
}

/// Where the element `root` starts, in any letter case and with any prefix.
pub(super) fn find_root(text: &str, root: &str) -> Option<usize> {
    let mut from = 0;
    loop {
        let start = from + text[from..].find('<')?;
        let tag = &text[start + 1..];
        if let Some(comment) = tag.strip_prefix("!--") {
            from = text.len() - comment.split_once("-->")?.1.len();
        } else if tag.starts_with(['?', '!']) {
            from = start + 1;
        } else {
            let name = tag.split(|c: char| c.is_whitespace() || c == '>' || c == '/').next()?;
            return name.rsplit(':').next()?.eq_ignore_ascii_case(root).then_some(start);
        }
    }
}

/// Blanks what comes before the element `root`: some tools leave text there. Lines keep their numbers.
pub(super) fn from_root(text: &str, root: &str) -> Option<String> {
    let (before, rest) = text.split_at(find_root(text, root)?);
    Some("\n".repeat(before.matches('\n').count()) + rest)
}

/// The elements of this name at any depth.
pub(super) fn all<'a, 'i>(node: Node<'a, 'i>, name: &str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.descendants().filter(move |node| is_named(*node, name))
}

/// Whether an attribute is true, if it is there.
pub(super) fn flag(node: Node<'_, '_>, name: &str) -> Result<Option<bool>> {
    match attribute(node, name).map(str::to_lowercase).as_deref() {
        None | Some("") => Ok(None),
        Some("true" | "1") => Ok(Some(true)),
        Some("false" | "0") => Ok(Some(false)),
        Some(_) => Err(error(node, format!("`{name}` must be true or false"))),
    }
}

/// An attribute in decimal, or in hexadecimal after `0x`, if it is there.
pub(super) fn number(node: Node<'_, '_>, name: &str) -> Result<Option<u32>> {
    let Some(text) = attribute(node, name).filter(|text| !text.is_empty()) else { return Ok(None) };
    let hex = text.strip_prefix("0x").or(text.strip_prefix("0X"));
    let value = hex.map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16));
    value.map(Some).map_err(|_| error(node, format!("`{name}` is not a number")))
}

/// An attribute that is always hexadecimal, if it is there.
pub(super) fn hex<T: TryFrom<u32>>(node: Node<'_, '_>, name: &str) -> Result<Option<T>> {
    let Some(text) = attribute(node, name).filter(|text| !text.is_empty()) else { return Ok(None) };
    let value = u32::from_str_radix(text.to_lowercase().trim_start_matches("0x"), 16).ok();
    let value = value.and_then(|value| value.try_into().ok());
    value.map(Some).ok_or_else(|| error(node, format!("`{name}` cannot be \"{text}\"")))
}

pub(super) fn is_named(node: Node<'_, '_>, name: &str) -> bool {
    node.is_element() && node.tag_name().name().eq_ignore_ascii_case(name)
}

pub(super) fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    node.attributes().find(|it| it.name().eq_ignore_ascii_case(name)).map(|it| it.value().trim())
}

/// An error that points at `node`.
pub(super) fn error(node: Node<'_, '_>, message: String) -> Error {
    Error::new(message)
        .with_help("correct the file, or get it again from the tool that made it")
        .at(node.document().input_text(), node.range().start)
}
