//! The parts that keep the cycle on time, and that say how well that went.

use proptest::prelude::*;
use std::sync::atomic::AtomicU64;
use taktio_core::grid::{Grid, TICK_NS};
use taktio_core::histogram::{HISTOGRAM_WORDS, Histogram, Summary, bucket_times};
use taktio_core::lead::Lead;

#[test]
fn cycles_keep_away_from_the_timer_tick() {
    for (period, distance) in
        [(1_000_000, 500_000), (10_000_000, 500_000), (400_000, 100_000), (100_000, 50_000)]
    {
        let mut grid = Grid::between_ticks(123_456_789, period);
        let phases = (0..100).map(|_| grid.take(u64::MAX).unwrap() % TICK_NS);
        assert_eq!(phases.map(|phase| phase.min(TICK_NS - phase)).min(), Some(distance));
    }
}

#[test]
fn the_lead_rises_at_once_falls_slowly_and_keeps_to_its_budget() {
    let mut lead = Lead::new(100_000);
    (0..50_000).for_each(|_| lead.observe(4_000));
    assert_eq!(lead.get(), 11_000);
    lead.fell_short(500);
    lead.fell_short(9_000);
    assert_eq!(lead.get(), 13_000);
    lead.observe(20_000);
    assert_eq!(lead.get(), 43_000);
    (0..100).for_each(|_| lead.observe(4_000));
    assert!((42_000..43_000).contains(&lead.get()));
    lead.observe(u64::MAX);
    assert_eq!((lead.get(), Lead::new(0).get()), (100_000, 0));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_time_lands_in_a_narrow_bucket_that_holds_it(time: u64, shift in 0..64) {
        let (time, words) = (time >> shift, [const { AtomicU64::new(0) }; HISTOGRAM_WORDS]);
        let histogram = Histogram(&words);
        histogram.record(time);
        let bucket = histogram.counts().position(|count| count == 1).unwrap();
        let times = bucket_times(bucket);
        prop_assert!(times.contains(&time) || time >= times.end && times.end > 1_000_000_000);
        prop_assert!(times.end - times.start <= (times.start / 32).max(1));
        prop_assert_eq!((!histogram.summary(Summary::InvertedMin), histogram.summary(Summary::Max)), (time, time));
    }
}

/// The shares of one CPU that threads get, each of which wants to run for its `work` in every 1 ms.
/// An earlier one has the higher priority.
fn shares<const N: usize>(work: [u64; N]) -> [f64; N] {
    const STEP: u64 = 10_000;
    const END: u64 = 10_000_000_000;
    let (duty, mut due, mut done, mut ran) =
        (taktio_core::duty::Duty::new(), [0; N], [0; N], [0; N]);
    let mut began = [0; N];
    for now in (STEP..=END).step_by(STEP as usize) {
        let Some(n) = (0..N).find(|&n| due[n] < now) else { continue };
        if done[n] == 0 {
            began[n] = now - STEP;
        }
        (done[n], ran[n]) = (done[n] + STEP, ran[n] + STEP);
        if done[n] == work[n] {
            let rest = duty.charge(now, std::mem::take(&mut done[n]), N as u64);
            due[n] = (began[n] + 1_000_000).max(now + rest);
        }
    }
    ran.map(|it| it as f64 / END as f64)
}

#[test]
fn only_a_thread_that_wants_more_than_three_quarters_is_made_to_rest() {
    assert_eq!(shares([740_000]), [0.74]);
    for work in [900_000, 1_000_000, 50_000_000] {
        let [share] = shares([work]);
        assert!((0.7..0.76).contains(&share), "{work}: {share}");
    }
}

#[test]
fn threads_on_one_cpu_share_those_three_quarters_and_the_greedy_ones_pay() {
    let all = shares([700_000; 4]);
    assert!((0.7..0.76).contains(&all.iter().sum()), "{all:?}");
    let [modest, greedy] = shares([200_000, 5_000_000]);
    assert!(modest == 0.2 && (0.5..0.56).contains(&greedy), "{modest}, {greedy}");
}
