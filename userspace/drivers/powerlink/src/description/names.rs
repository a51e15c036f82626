//! Finds the objects that a name can mean, without a look at each of the others.

use super::Entry;
use crate::object::Object;
use fnv::FnvHasher;
use std::collections::BTreeMap;
use std::hash::Hasher;
use std::sync::OnceLock;

/// The number of entries, and the sorted digests of their names. It is made on first use.
#[derive(Debug, Clone, Default)]
pub(crate) struct Names(OnceLock<(usize, Vec<(u64, Object)>)>);

/// It says nothing that the entries do not.
impl PartialEq for Names {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

fn digest(name: &str) -> u64 {
    let mut hasher = FnvHasher::default();
    name.trim().bytes().for_each(|byte| hasher.write_u8(byte.to_ascii_lowercase()));
    hasher.finish()
}

impl Names {
    /// All objects that `text` can name, and maybe others.
    pub(super) fn candidates(&self, entries: &BTreeMap<Object, Entry>, text: &str) -> Vec<Object> {
        let (count, digests) = self.0.get_or_init(|| {
            let mut digests = Vec::new();
            for (&object, entry) in entries {
                let name = entry.full_name();
                let halves = name.split_once('.').into_iter().flat_map(<[&str; 2]>::from);
                digests.extend(halves.chain([&*name]).map(|it| (digest(it), object)));
            }
            digests.sort_unstable();
            (entries.len(), digests)
        });
        if *count != entries.len() {
            return entries.keys().copied().collect();
        }
        let named = |name: &str| {
            let wanted = digest(name);
            let first = digests.partition_point(|it| it.0 < wanted);
            digests[first..].iter().take_while(move |it| it.0 == wanted).map(|it| it.1)
        };
        let stem = text.rsplit_once('/').map(|it| it.0);
        let mut found = Vec::from_iter(stem.into_iter().chain([text]).flat_map(named));
        found.sort_unstable();
        found.dedup();
        found
    }
}
