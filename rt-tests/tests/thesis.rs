//! The start of the run that `scripts/bench` takes to 72 hours.

use std::time::Duration;
use taktio_rt_tests::thesis::{Tally, endure};

#[test]
fn half_an_hour_with_nodes_coming_and_going_has_no_wrong_value_and_no_needless_reset() {
    let tally = endure(Duration::from_secs(1800));
    assert!(tally.values > 36 * 170_000);
    assert_eq!(
        tally,
        Tally { cycles: 180_000, disturbances: 30, wrong: 0, needless_resets: 0, ..tally }
    );
}
