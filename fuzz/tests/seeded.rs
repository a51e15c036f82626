//! A few hundred damaged inputs for each parser, the same in every run.

use fastrand::Rng;
use taktio_fuzz::{TARGETS, seeds};

const ROUNDS: usize = 300;
const EXTREMES: [&[u8]; 6] =
    [b"-1", b"4294967295", b"0xFFFFFFFFFFFFFFFF", b"1e999", "é".as_bytes(), &[0xFF; 4]];

fn damaged(seed: &[u8], random: &mut Rng) -> Vec<u8> {
    let mut bytes = seed.to_vec();
    for _ in 0..random.usize(1..4) {
        let start = random.usize(..=bytes.len());
        let part = start..(start + random.usize(..12)).min(bytes.len());
        let replacement = match random.u8(..4) {
            0 => Vec::new(),
            1 => bytes[part.clone()].repeat(3),
            2 => EXTREMES[random.usize(..EXTREMES.len())].to_vec(),
            _ => part.clone().map(|_| random.u8(..)).collect(),
        };
        bytes.splice(part, replacement);
    }
    bytes
}

#[test]
fn each_parser_takes_its_seeds_and_survives_their_damage() {
    for &(name, target) in TARGETS {
        let (seeds, mut random) = (seeds(name), Rng::with_seed(1));
        for (number, seed) in seeds.iter().enumerate() {
            assert!(target(seed), "{name} refuses its seed {number}");
        }
        let refused =
            (0..ROUNDS).filter(|round| !target(&damaged(&seeds[round % seeds.len()], &mut random)));
        assert!(refused.count() > 0, "no damage reaches {name}");
    }
}
