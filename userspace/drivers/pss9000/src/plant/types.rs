//! The kinds of card.

/// Cards whose registers work alike.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Family {
    Di,
    Do,
    /// A [`Family::Do`] that resets the bus if it is left alone.
    DoStall,
    Ai,
    Ao,
    /// A [`Family::Ao`] that keeps its outputs when the bus is reset.
    AoLatching,
    Counter,
    Controller,
    /// Three analog inputs, one analog output and two digital outputs.
    Multi,
}

/// A kind of card.
#[derive(Debug, PartialEq, Eq)]
pub struct CardType {
    /// Its name in ProviewR's I/O guide, or else that of its class.
    pub name: &'static str,
    /// Other classes of ProviewR for the same registers.
    pub aliases: &'static [&'static str],
    /// How its registers work.
    pub family: Family,
    /// How many channels it has.
    pub channels: u8,
    /// How many bytes of the address space it takes.
    pub bytes: u32,
}

const fn card(
    name: &'static str,
    aliases: &'static [&'static str],
    family: Family,
    channels: u8,
    bytes: u32,
) -> CardType {
    CardType { name, aliases, family, channels, bytes }
}

const TYPES: &[CardType] = &[
    card("DI32D", &["Di_DIX2"], Family::Di, 32, 4),
    card("DO32KTS", &["DO32DKS", "Do_HVDO32"], Family::Do, 32, 4),
    card("DO32KTS_Stall", &["DO32DKS_Stall"], Family::DoStall, 32, 4),
    card("AI8uP", &[], Family::Ai, 8, 64),
    card("AI16uP", &[], Family::Ai, 16, 64),
    card("AI16uP_Logger", &[], Family::Ai, 16, 64),
    card("AI32uP", &["Ai_AI32uP"], Family::Ai, 32, 64),
    card("AO8uP", &["Ao_AO8uP"], Family::Ao, 8, 16),
    card("AO8uPL", &[], Family::AoLatching, 8, 16),
    card("AO16uP", &["AO16uP_Logger"], Family::Ao, 16, 32),
    card("CO4uP", &["Co_CO4uP"], Family::Counter, 4, 16),
    card("PIDuP", &[], Family::Controller, 0, 4),
    card("MIO3102uP", &[], Family::Multi, 6, 4),
];

impl CardType {
    /// The type of this name, in any letter case, with or without ProviewR's `Ssab_`.
    pub fn named(name: &str) -> Option<&'static Self> {
        let name = name.to_ascii_lowercase();
        let name = name.strip_prefix("ssab_").unwrap_or(&name);
        let is_called = |kind: &&Self| {
            [kind.name].iter().chain(kind.aliases).any(|it| it.eq_ignore_ascii_case(name))
        };
        TYPES.iter().find(is_called)
    }

    pub(super) fn names() -> impl Iterator<Item = &'static str> + Clone {
        TYPES.iter().map(|kind| kind.name)
    }
}
