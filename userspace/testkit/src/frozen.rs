//! Holds the product to the files in `frozen/`.

use serde_json::Value;
use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// A path in that folder.
pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../frozen").join(name)
}

/// Whether the tests were asked to freeze what is new.
pub fn is_adding() -> bool {
    std::env::var_os("TAKTIO_FREEZE").is_some()
}

/// Fails if a line of the file is not among today's, or one of today's is not in the file.
/// `TAKTIO_FREEZE=1` adds new lines; nothing takes one away.
#[track_caller]
pub fn assert_lines(name: &str, today: impl IntoIterator<Item = String>) {
    let text = fs::read_to_string(path(name)).unwrap_or_default();
    let frozen = BTreeSet::from_iter(text.lines().map(str::to_owned));
    let today = BTreeSet::from_iter(today);
    let gone = Vec::from_iter(frozen.difference(&today));
    assert!(gone.is_empty(), "frozen/{name} promises what is gone or has changed: {gone:#?}");
    let new = Vec::from_iter(today.difference(&frozen));
    if is_adding() {
        fs::write(path(name), String::from_iter(today.iter().map(|it| format!("{it}\n")))).unwrap();
    } else {
        assert!(new.is_empty(), "if these are to last, run with TAKTIO_FREEZE=1: {new:#?}");
    }
}

/// A line for each command, argument, flag and fixed value below `command`.
pub fn usage(parent: &str, command: &clap::Command) -> Vec<String> {
    let name = format!("{parent} {}", command.get_name()).trim().to_owned();
    let mut lines = vec![name.clone()];
    let mut position = 0;
    for argument in command.get_arguments().filter(|it| !it.is_hide_set()) {
        let flags = argument.get_long().map(|it| format!("--{it}")).into_iter();
        let mut forms =
            Vec::from_iter(flags.chain(argument.get_short().map(|it| format!("-{it}"))));
        if argument.is_positional() {
            position += 1;
            forms.push(format!("<{position}:{}>", argument.get_id()));
        } else if argument.get_action().takes_values() {
            forms.iter_mut().for_each(|form| form.push('='));
        }
        lines.extend(forms.iter().map(|form| format!("{name} {form}")));
        let first = format!("{name} {}", forms[0]);
        if argument.get_action().takes_values() {
            let values = argument.get_possible_values();
            lines.extend(values.iter().map(|it| format!("{first}{}", it.get_name())));
            let defaults = argument.get_default_values().iter();
            lines.extend(defaults.map(|it| format!("{first} is by default {}", it.display())));
        }
    }
    lines.extend(command.get_subcommands().flat_map(|it| usage(&name, it)));
    lines
}

/// A line for each key of a document, with the type of its value. One that is null has none.
pub fn keys(at: &str, value: &Value) -> Vec<String> {
    let typed = |kind| vec![format!("{at}: {kind}")];
    match value {
        Value::Null => vec![at.to_owned()],
        Value::Bool(_) => typed("boolean"),
        Value::Number(_) => typed("number"),
        Value::String(_) => typed("text"),
        Value::Array(items) => {
            let inner = items.iter().flat_map(|it| keys(&format!("{at}[]"), it));
            inner.chain(typed("list")).collect()
        }
        Value::Object(map) => {
            map.iter().flat_map(|(key, it)| keys(&format!("{at}.{key}"), it)).collect()
        }
    }
}
