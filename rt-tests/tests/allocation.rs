//! A running cycle and scan allocate nothing. The guest shows the same on a real wire.

use taktio::Plant;
use taktio_rt_tests::allocations;

#[global_allocator]
static ALLOCATOR: allocations::Counting = allocations::Counting;

#[test]
fn a_simulated_plant_runs_without_allocating() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, allocations::plant("user")).unwrap();
    let plant = Plant::load(&file).unwrap().simulate().start().unwrap();
    assert_eq!(allocations::during_scans(&plant), 0);
}
