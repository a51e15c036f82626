//! The thread of a driver that has no engine in the module.

use super::Setup;
use crate::engine::{self, Engine, Worker};
use crate::{Result, clock};
use std::time::Duration;
use taktio_core::abi::{BusKind, Counter, Stage};
use taktio_core::exchange::Exchange;
use taktio_core::grid::Grid;

/// A driver that may block must not outrank the interrupts that it waits for.
pub const BLOCKING_PRIORITY: u8 = 47;

/// What a driver does in each cycle.
pub trait Cyclic: Send + 'static {
    /// The time.
    fn now(&self) -> u64 {
        clock::now()
    }

    /// Puts out the outputs, and delivers the inputs.
    fn exchange(&mut self, io: &mut Exchange<'_, '_>);

    /// Uses the time until the next cycle, while the tasks work on the inputs.
    fn idle(&mut self, _io: &mut Exchange<'_, '_>, _until: u64) {}

    /// Follows the last cycle, whose outputs were the safe values.
    fn close(&mut self, io: &mut Exchange<'_, '_>);
}

/// Runs the cycle whose nominal start is `start`, up to the publication of its inputs.
pub fn run_cycle(driver: &mut impl Cyclic, io: &mut Exchange<'_, '_>, start: u64) {
    io.obey(|_, _| {});
    io.collect(start);
    driver.exchange(io);
    io.status().add(Counter::Cycles, 1);
    io.publish(driver.now());
}

/// Starts an engine that runs `driver`.
pub fn start_cyclic(setup: &Setup<'_>, mut driver: impl Cyclic) -> Result<Engine> {
    let config = engine::config(setup.model, setup.agent, BusKind::Polled, &[]);
    Engine::in_thread(config, setup, move |worker| {
        worker.with_exchange(clock::now(), |config, mut io| {
            run(worker, &mut driver, &mut io, config.engine.cycle_ns);
            driver.close(&mut io);
            io.finish(clock::now());
        });
    })
}

fn run(worker: &Worker, driver: &mut impl Cyclic, io: &mut Exchange<'_, '_>, period: u64) {
    let mut grid = Grid::new(clock::tick_after(Duration::ZERO), period);
    loop {
        clock::sleep_until(grid.next());
        let now = clock::now();
        io.record(Stage::Wake, now.saturating_sub(grid.next()));
        io.status().add(Counter::Missed, grid.skip_overdue(now));
        let Some(start) = grid.take(now) else { continue };
        if worker.should_stop() {
            io.begin_stop();
            return run_cycle(driver, io, start);
        }
        run_cycle(driver, io, start);
        worker.announce();
        driver.idle(io, grid.next());
        worker.announce();
    }
}
