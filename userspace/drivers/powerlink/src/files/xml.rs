//! XML with limits, and lookups that ignore letter case.

use roxmltree::{Document, Node, ParsingOptions};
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

pub(super) fn is_named(node: Node<'_, '_>, name: &str) -> bool {
    node.is_element() && node.tag_name().name().eq_ignore_ascii_case(name)
}

pub(super) fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    node.attributes().find(|it| it.name().eq_ignore_ascii_case(name)).map(|it| it.value().trim())
}

/// An error that points at `node`.
pub(super) fn error(node: Node<'_, '_>, message: String) -> Error {
    Error::new(message).at(node.document().input_text(), node.range().start)
}
