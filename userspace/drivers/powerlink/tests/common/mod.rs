use std::io::Write;
use std::path::PathBuf;

/// A path below the corpus's `powerlink` folder. Without a corpus, says that the test is skipped.
pub(crate) fn corpus(path: &str) -> Option<PathBuf> {
    let root = std::env::var_os("TAKTIO_CORPUS").filter(|root| !root.is_empty());
    if root.is_none() {
        // Written directly, because the harness hides what a passing test prints.
        let test = std::thread::current().name().unwrap_or_default().to_owned();
        let _ = writeln!(std::io::stderr(), "SKIPPED {test}: TAKTIO_CORPUS is not set");
    }
    root.map(|root| PathBuf::from(root).join("powerlink").join(path))
}
