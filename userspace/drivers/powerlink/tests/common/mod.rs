/// A path below the corpus's `powerlink` folder.
pub(crate) fn corpus(path: &str) -> Option<std::path::PathBuf> {
    taktio_testkit::corpus(&format!("powerlink/{path}"))
}
