//! Reads users' files, however they were saved.

use crate::{Error, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// The largest configuration file of any kind.
pub const MAX_FILE_BYTES: u64 = 32 << 20;

/// Explains why `path` cannot be read.
pub fn unreadable(path: &Path, error: &io::Error) -> Error {
    let help = match error.kind() {
        io::ErrorKind::NotFound => "check the path; those in a plant file are relative to it",
        io::ErrorKind::PermissionDenied => "give this user the right to read it",
        _ => "name an ordinary, readable file",
    };
    Error::new(format!("cannot read the file: {error}")).with_help(help).in_file(path)
}

/// Reads a whole file of at most [`MAX_FILE_BYTES`].
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(path, &error))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(Error::new(format!("the file is larger than {} MiB", MAX_FILE_BYTES >> 20))
            .with_help("check that this is the file you mean")
            .in_file(path));
    }
    Ok(bytes)
}

/// Reads a whole file, and decodes it.
pub fn read(path: &Path) -> Result<String> {
    Ok(decode(&read_bytes(path)?))
}

/// The first line of a file.
pub fn read_password(path: &Path) -> Result<String> {
    Ok(read(path)?.lines().next().unwrap_or_default().to_owned())
}

/// Decodes UTF-8, UTF-16 or Latin-1, drops a byte order mark, and ends all lines with `\n`.
pub fn decode(bytes: &[u8]) -> String {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0));
    let text = match encoding == UTF_8 {
        true => utf8_or_latin1(&bytes[mark..]),
        false => encoding.decode_without_bom_handling(&bytes[mark..]).0.into_owned(),
    };
    // DOS editors end a file with Ctrl-Z; concatenation can leave a second mark.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    match text.contains('\r') {
        true => text.replace("\r\n", "\n").replace('\r', "\n"),
        false => text.to_owned(),
    }
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    // All our formats start with ASCII, which UTF-16 pairs with zeros.
    match bytes {
        [1..=127, 0, 1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, 0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

/// A file that two editors have been at may be some of each.
fn utf8_or_latin1(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let text = "unit = \"°C\"\nname = \"smälta\"\n";
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(bytes).collect()
        };
        let marked = format!("\u{feff}{text}");
        for saved in [
            marked.clone().into_bytes(),
            text.chars().map(|c| c as u8).collect(),
            [b"unit = \"\xB0C\"\n", "name = \"smälta\"\n".as_bytes()].concat(),
            text.replace('\n', "\r\n").into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
        ] {
            assert_eq!(decode(&saved), text, "{saved:?}");
        }
    }

    #[test]
    fn an_endless_file_is_refused() {
        let error = read_bytes(Path::new("/dev/zero")).unwrap_err();
        assert_eq!(error.message(), "the file is larger than 32 MiB");
    }
}
