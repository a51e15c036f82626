//! The image and the ring under every interleaving (loom), under stress, and under a hostile peer.

use proptest::prelude::*;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use taktio_core::image::{Image, image_words};
use taktio_core::ring::{Ring, ring_words};
use taktio_core::word::Word;

struct Modelled(loom::sync::atomic::AtomicU64);

impl Word for Modelled {
    fn load(&self, order: Ordering) -> u64 {
        self.0.load(order)
    }

    fn store(&self, value: u64, order: Ordering) {
        self.0.store(value, order);
    }

    fn fence() {
        loom::sync::atomic::fence(Ordering::SeqCst);
    }
}

fn modelled(words: usize) -> std::sync::Arc<Vec<Modelled>> {
    std::sync::Arc::new(
        (0..words).map(|_| Modelled(loom::sync::atomic::AtomicU64::new(0))).collect(),
    )
}

fn zeros(words: usize) -> Vec<AtomicU64> {
    (0..words).map(|_| AtomicU64::new(0)).collect()
}

#[test]
fn loom_finds_no_torn_or_reordered_read() {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(4);
    model.check(|| {
        let memory = modelled(image_words(2));
        let shared = memory.clone();
        let writer = loom::thread::spawn(move || {
            (1..=3).for_each(|value| Image::new(&shared, 2).unwrap().0.write(&[value; 2]));
        });
        let (image, mut last) = (Image::new(&memory, 2).unwrap().0, 0);
        for _ in 0..2 {
            let seen: Vec<u64> = image.read().collect();
            assert!(seen[0] == seen[1] && seen[0] >= last, "{seen:?} after {last}");
            last = seen[0];
        }
        writer.join().unwrap();
        assert!(image.read().eq([3, 3]));
    });
}

#[test]
fn loom_finds_no_lost_or_torn_message() {
    loom::model(|| {
        let memory = modelled(ring_words(4));
        let shared = memory.clone();
        let producer = loom::thread::spawn(move || {
            let ring = Ring::new(&shared, 4).unwrap().0;
            (1..=2).filter(|&n| ring.push(n.into(), &[n; 8])).collect::<Vec<u8>>()
        });
        let (ring, mut received) = (Ring::new(&memory, 4).unwrap().0, Vec::new());
        let mut pop = || {
            if let Some((tag, bytes)) = ring.pop(&mut [0; 8]) {
                assert_eq!(bytes, [tag as u8; 8]);
                received.push(tag as u8);
            }
        };
        pop();
        let sent = producer.join().unwrap();
        pop();
        assert_eq!(received, sent);
    });
}

#[test]
fn a_racing_reader_never_sees_a_mixed_block() {
    const WORDS: usize = 512;
    let (memory, done) = (zeros(image_words(WORDS)), AtomicBool::new(false));
    let image = Image::new(&memory, WORDS).unwrap().0;
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (1..)
                .take_while(|_| !done.load(Ordering::Relaxed))
                .for_each(|n| image.write(&[n; WORDS]))
        });
        let (mut last, mut changes, mut fault) = (0, 0, None);
        for reads in 0.. {
            let block: Vec<u64> = image.read().collect();
            if block[0] < last || block.iter().any(|&word| word != block[0]) {
                fault = Some(block);
                break;
            }
            changes += u64::from(std::mem::replace(&mut last, block[0]) != last);
            if reads >= 500_000 && changes >= 100 {
                break;
            }
        }
        done.store(true, Ordering::Relaxed);
        assert_eq!(fault, None);
    });
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_ring_is_a_queue(steps in prop::collection::vec(prop::option::of(prop::collection::vec(any::<u8>(), 0..60)), 0..200)) {
        let memory = zeros(ring_words(32));
        let (ring, mut queue) = (Ring::new(&memory, 32).unwrap().0, std::collections::VecDeque::new());
        for (tag, step) in (0..).zip(steps) {
            match step {
                Some(bytes) if ring.push(tag, &bytes) => queue.push_back((tag, bytes)),
                Some(_) => prop_assert!(!queue.is_empty()),
                None => prop_assert_eq!(ring.pop(&mut [0; 60]).map(|(tag, it)| (tag, it.to_vec())), queue.pop_front()),
            }
        }
    }

    #[test]
    fn any_memory_is_safe_to_use(words in prop::collection::vec(prop_oneof![any::<u64>(), 0..70_u64], 48)) {
        let memory: Vec<AtomicU64> = words.into_iter().map(AtomicU64::new).collect();
        let ring = Ring::new(&memory, 32).unwrap().0;
        prop_assert!((0..17).any(|_| ring.pop(&mut [0; 64]).is_none()), "it never runs empty");
        prop_assert!(ring.push(1, b"whole again"));

        let image = Image::new(&memory, 8).unwrap().0;
        image.write(&[7; 8]);
        prop_assert!(image.read().eq([7; 8]));
    }
}
