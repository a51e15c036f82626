//! Counts the allocations of a whole process.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use taktio::{Runtime, report::Report};

static CALLS: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static OWN_CALLS: Cell<u64> = const { Cell::new(0) };
}

fn note_call() {
    CALLS.fetch_add(1, Relaxed);
    OWN_CALLS.set(OWN_CALLS.get() + 1);
}

/// How often the calling thread has used the allocator.
pub fn of_this_thread() -> u64 {
    OWN_CALLS.get()
}

/// The system's allocator, with a count of all calls to it.
pub struct Counting;

// SAFETY: Everything is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note_call();
        // SAFETY: The caller's promises are those that this call needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        note_call();
        // SAFETY: The caller's promises are those that this call needs.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// How often the allocator has been used.
pub fn count() -> u64 {
    CALLS.load(Relaxed)
}

/// A plant with every kind of conversion, for [`during_scans`].
pub fn plant(engine: &str) -> String {
    format!(
        r#"format = 1
        engine = "{engine}"
        task.main = {{ sync = "line", watchdog = "10s" }}
        [[agent]]
        name = "line"
        driver = "powerlink"
        interface = "{near}"
        cycle = "2ms"
        device_watchdog = "10s"
        [[agent.rack]]
        name = "station"
        node = 1
        [[agent.rack.card]]
        name = "io"
        task = "main"
        channels = [
          {{ kind = "io", object = "0x6200/1", type = "u8", signal = "sent" }},
          {{ kind = "ii", object = "0x6000/1", type = "u8", signal = "returned" }},
          {{ kind = "po", object = "0x6200/2", pulse = "10ms", signal = "pulse" }},
          {{ kind = "di", object = "0x6000/2", on_delay = "4ms", signal = "debounced" }},
          {{ kind = "ao", object = "0x6411/1", type = "i16", signal = "demand" }},
          {{ kind = "ai", object = "0x6401/1", type = "i16", filter = "1s", table = [[0, 0], [9, 1]], signal = "level" }},
        ]"#,
        near = crate::NEAR
    )
}

/// Runs scans of [`plant`], and returns how often any thread used the allocator during the
/// first 500 of them in which nothing was logged.
pub fn during_scans(plant: &Runtime) -> u64 {
    const WINDOW: u64 = 500;
    crate::wait_until("the plant is up", || {
        plant.report().as_ref().is_ok_and(Report::is_operational)
    });
    let mut task = plant.task("main").unwrap();
    let (sent, returned) =
        (task.output::<u8>("sent").unwrap(), task.input::<u8>("returned").unwrap());
    let (pulse, debounced) =
        (task.output("pulse").unwrap(), task.input::<bool>("debounced").unwrap());
    let (demand, level) = (task.output("demand").unwrap(), task.input::<f32>("level").unwrap());
    assert!(CALLS.load(Relaxed) > 0, "the counting allocator is not installed");

    // On a busy machine, the host may have a missed cycle to log. That is no part of a cycle.
    for _ in 0..20 {
        let (mut calls, mut times, mut changes, mut last) =
            ([0; 2], [std::time::UNIX_EPOCH; 2], 0, None);
        task.run(|scan| {
            changes += u64::from(std::mem::replace(&mut last, scan.get(returned)) != last);
            scan.set(sent, scan.number() as u8);
            scan.set(pulse, scan.get(debounced) == Some(false));
            scan.set(demand, scan.get(level).unwrap_or(0.0) + 1.0);
            match scan.number() {
                50 => times[0] = std::time::SystemTime::now(),
                100 => calls[0] = CALLS.load(Relaxed),
                number if number == 100 + WINDOW => {
                    (calls[1], times[1]) = (CALLS.load(Relaxed), std::time::SystemTime::now())
                }
                number if number == 150 + WINDOW => scan.stop(),
                _ => {}
            }
        })
        .unwrap();
        assert!(changes > WINDOW / 10, "no data moved");
        let margin = std::time::Duration::from_millis(50);
        if !plant
            .events(0)
            .unwrap()
            .iter()
            .any(|event| (times[0]..times[1] + margin).contains(&event.time))
        {
            return calls[1] - calls[0];
        }
    }
    panic!("the host never stopped logging");
}
