//! Finds the library that goes with this program, as a dependency in Cargo.toml.

use std::path::Path;
use taktio_framework::file::draft::quoted;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Wherever this program came from, the library comes from there too.
pub(super) fn dependency() -> String {
    let program = std::env::current_exe().unwrap_or_default();
    let prefix = program.ancestors().nth(2).unwrap_or(Path::new("/"));
    let installed = std::fs::read_to_string(prefix.join(".crates.toml")).unwrap_or_default();
    let built_in = Path::new(env!("CARGO_MANIFEST_DIR"));
    let beside =
        [built_in.with_file_name("taktio"), built_in.with_file_name(format!("taktio-{VERSION}"))];
    from_cargo(&installed)
        .or_else(|| at(&prefix.join("share/taktio/library/userspace/taktio")))
        .or_else(|| beside.iter().find_map(|folder| at(folder)))
        .unwrap_or_else(|| quoted(VERSION))
}

/// The library in a folder, or in the checkout that it is.
pub(super) fn at(folder: &Path) -> Option<String> {
    let mut folders = [folder.join("userspace/taktio"), folder.to_owned()].into_iter();
    let folder = folders.find(|it| it.join("src/lib.rs").is_file())?.canonicalize().ok()?;
    Some(format!("{{ path = {} }}", quoted(folder.to_str()?)))
}

/// `installed` is the record of `cargo install`, with lines such as `"NAME VERSION (SOURCE)" = ...`.
fn from_cargo(installed: &str) -> Option<String> {
    let start = format!("\"{} {VERSION} (", env!("CARGO_PKG_NAME"));
    let source =
        installed.lines().find_map(|line| line.strip_prefix(&start)?.rsplit_once(")\""))?.0;
    match source.split_once('+')? {
        ("git", place) => {
            let (url, commit) = place.rsplit_once('#')?;
            Some(format!(
                "{{ git = {}, rev = {} }}",
                quoted(url.split('?').next()?),
                quoted(commit)
            ))
        }
        ("registry" | "sparse", _) => Some(quoted(VERSION)),
        _ => None,
    }
}
