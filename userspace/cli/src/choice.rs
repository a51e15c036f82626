//! Arguments that choose one of several things.

use taktio::{Error, Result};
use taktio_framework::Plant;
use taktio_framework::driver::Bus;
use taktio_framework::error::suggest;
use taktio_framework::file::Word;

pub(crate) fn word<T: Word>(text: &str) -> Result<T, String> {
    let words = T::WORDS.iter().map(|(word, _)| *word);
    T::from_word(text.trim()).ok_or_else(|| suggest(text, words))
}

/// The one agent that `suits`, and is called `wanted` if that is given. `what` says which suit.
pub(crate) fn agent<'p, T>(
    plant: &'p Plant,
    wanted: Option<&str>,
    what: &str,
    suits: impl Fn(&'p dyn Bus) -> Option<T>,
) -> Result<T> {
    let names = plant.model.agents.iter().map(|agent| agent.name.as_str());
    let suitable = names.zip(&plant.buses).filter_map(|(name, bus)| Some((name, suits(&**bus)?)));
    agent_among(suitable.collect(), wanted, what)
}

/// The same among the names of those that suit.
pub(crate) fn agent_among<T>(
    mut suitable: Vec<(&str, T)>,
    wanted: Option<&str>,
    what: &str,
) -> Result<T> {
    let help = suggest(wanted.unwrap_or_default(), suitable.iter().map(|it| it.0));
    suitable.retain(|it| wanted.is_none_or(|wanted| wanted == it.0));
    match (suitable.pop(), suitable.is_empty()) {
        (Some((_, found)), true) => Ok(found),
        _ => Err(Error::new(format!("`--agent` must name one agent {what}")).with_help(help)),
    }
}
