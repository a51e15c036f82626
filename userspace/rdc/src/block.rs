//! A card as a run of a device's memory.

use std::ops::Range;
use taktio_framework::Result;
use taktio_framework::driver::{CardSpec, ChannelSpec, pack};
use taktio_framework::signal::{ByteOrder, DataType};

/// The layout of a card. Of each pair, the first is about its inputs.
#[derive(Debug, Clone, Default)]
pub struct Block {
    /// Its bytes.
    pub sizes: [usize; 2],
    /// Its bits, up to the last that a channel has.
    pub bits: [usize; 2],
    /// The values of more than one word.
    pub long_values: [Vec<Range<usize>>; 2],
    /// The bits that its output channels have.
    pub owned: Vec<u8>,
    /// For each byte, whether it goes on with the value of the byte before it.
    joined: [Vec<bool>; 2],
    /// The bytes that the device takes as one.
    unit: usize,
}

impl Block {
    /// Packs the channels. `usual` gives the type of one that names none.
    pub fn pack(
        card: &mut CardSpec<'_>,
        usual: impl Fn(&ChannelSpec<'_>) -> Option<DataType>,
    ) -> Result<Self> {
        for channel in &mut card.channels {
            channel.data_type = channel.data_type.or_else(|| usual(channel));
        }
        card.sizes = pack(&mut card.channels, false)?;
        let sizes = [card.sizes.inputs, card.sizes.outputs];
        if sizes == [0; 2] || sizes[0].max(sizes[1]) > u16::MAX.into() {
            return Err(card
                .keys
                .error("channels", "this card needs channels, of less than 64 KiB each way"));
        }
        let (owned, joined) = (vec![0; sizes[1]], sizes.map(|size| vec![false; size]));
        let mut block = Self { sizes, owned, joined, unit: 1, ..Self::default() };
        for channel in &card.channels {
            let (way, start) =
                (usize::from(channel.kind.is_output()), channel.offset.unwrap_or(0) as usize);
            let end = start + channel.data_type.map_or(1, DataType::size);
            let bits = channel.bit.map_or(8 * start..8 * end, |bit| {
                8 * start + usize::from(bit)..8 * start + usize::from(bit) + 1
            });
            block.bits[way] = block.bits[way].max(bits.end);
            if end - start > 2 && !block.long_values[way].contains(&(start..end)) {
                block.long_values[way].push(start..end);
            }
            if !channel.kind.is_digital() {
                block.joined[way][start + 1..end].fill(true);
            }
            for bit in bits.filter(|bit| way == 1 && bit / 8 < end) {
                let is_big = channel.order == ByteOrder::Big;
                let byte = if is_big { start + end - 1 - bit / 8 } else { bit / 8 };
                block.owned[byte] |= 1 << (bit % 8);
            }
        }
        Ok(block)
    }

    /// The same for memory whose units have `unit` bytes, and this type.
    pub fn of_units(card: &mut CardSpec<'_>, unit: DataType) -> Result<Self> {
        let block = Self::pack(card, |channel| {
            Some(if channel.kind.is_digital() { DataType::U16 } else { unit })
        })?;
        match block.sizes.iter().find(|size| !size.is_multiple_of(unit.size())) {
            None => Ok(Self { unit: unit.size(), ..block }),
            Some(size) => Err(card
                .keys
                .error(
                    "channels",
                    format!(
                        "these channels take {size} bytes, but this memory has units of {}",
                        unit.size()
                    ),
                )
                .with_help("give them wider types")),
        }
    }

    /// The same for memory that is addressed bit by bit.
    pub fn of_bits(card: &mut CardSpec<'_>) -> Result<Self> {
        match card.channels.iter().find(|it| !it.kind.is_digital() || it.data_type.is_some()) {
            None => Self::pack(card, |_| None),
            Some(channel) => Err(channel
                .keys
                .error("kind", "this card's address is that of a bit")
                .with_help("use digital channels without `type`")),
        }
    }

    /// The bytes from `start` that go into a message of `most`, or `None` at the end. A value is
    /// left whole, or its halves would be from two scans of the device.
    pub fn part(&self, way: usize, start: usize, most: usize) -> Option<Range<usize>> {
        let limit = self.sizes[way].min(start + most);
        let is_between = |&end: &usize| {
            end.is_multiple_of(self.unit) && self.joined[way].get(end) != Some(&true)
        };
        (start < limit).then(|| start..(start + 1..=limit).rfind(is_between).unwrap_or(limit))
    }

    /// The longer of its two runs, in bytes.
    pub fn span(&self) -> usize {
        self.sizes[0].max(self.sizes[1])
    }
}

/// Reverses the order of the 16-bit words of a value.
pub fn swap_words(value: &mut [u8]) {
    value.reverse();
    value.chunks_mut(2).for_each(<[u8]>::reverse);
}
