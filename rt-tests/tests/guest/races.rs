//! Things that happen at the same time, on two CPUs. The guest stops at any kernel warning.

use crate::refusals::Reloaded;
use crate::{await_operational, device, pause, plant_of, qbus};
use memmap2::MmapOptions;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use taktio::Plant;
use taktio_core::abi::{Ioctl, OBSERVE, Record, Wait};
use taktio_rt_tests::{Bridge, Lab, NEAR, Noise, sh, wait_until};

/// Emulated CPUs on the wall clock can be late by many milliseconds.
fn patient_plant(agent_keys: &str) -> String {
    plant_of(1, "kernel").replace(
        "cycle = \"1ms\"",
        &format!("cycle = \"20ms\"\ndevice_watchdog = \"5s\"\n{agent_keys}"),
    )
}

#[test]
fn the_thread_has_its_cpu_and_its_priority() {
    let lab = Lab::new();
    let _plant =
        Plant::load(lab.plant(&patient_plant("cpu = 1\npriority = 77"))).unwrap().start().unwrap();
    let thread = sh("dirname $(grep -lx taktio/near /proc/[0-9]*/comm)");
    assert!(sh(&format!("cat {}/status", thread.trim())).contains("Cpus_allowed_list:\t1\n"));
    let stat = sh(&format!("cat {}/stat", thread.trim()));
    let (priority, policy) = (stat.split(' ').nth(39), stat.split(' ').nth(40));
    assert_eq!((priority, policy), (Some("77"), Some("1")));

    sh("cd /sys/devices/system/cpu/cpu1; echo 0 > online; sleep 0.2; echo 1 > online");
    wait_until("it is back on its CPU", || {
        sh(&format!("cat {}/status", thread.trim())).contains("Cpus_allowed_list:\t1\n")
    });
}

#[test]
fn the_module_can_be_unloaded_whenever_no_file_is_open() {
    let (lab, _module) = (Lab::new(), Reloaded::with(""));
    let path = lab.plant(&patient_plant(""));
    let _sim = lab.sim(&path, "");
    let done = AtomicBool::new(false);
    let mut starts = 0;
    let unloads = std::thread::scope(|scope| {
        let unloader = scope.spawn(|| {
            let attempt = || sh("if rmmod taktio 2>/dev/null; then insmod /taktio.ko; echo done; fi; usleep 30000");
            std::iter::from_fn(|| (!done.load(Relaxed)).then(attempt)).filter(|it| !it.is_empty()).count()
        });
        while starts < 20 {
            // The engine is left in every stage of its boot, with frames arriving.
            if let Ok(plant) = Plant::load(&path).unwrap().start() {
                starts += 1;
                pause(starts * 25);
                plant.hand_over();
            }
            pause(150);
        }
        done.store(true, Relaxed);
        unloader.join().unwrap()
    });
    assert!(unloads >= 5, "only {unloads} unloads");
}

#[test]
fn the_interface_can_go_at_any_moment() {
    let lab = Lab::new();
    let path = lab.plant(&patient_plant(""));
    let _sim = lab.sim(&path, "");
    let plant = Plant::load(&path).unwrap().start().unwrap();
    await_operational(&plant);
    for round in 0..20 {
        sh(&format!("ip link delete {NEAR}"));
        lab.lay_cable();
        pause(round * 7);
    }
    await_operational(&plant);
}

#[test]
fn a_qbus_bridge_can_go_in_mid_scan() {
    let lab = Lab::in_this_namespace();
    for (bridge, engine) in
        [(Bridge::IHEP, "kernel"), (Bridge::MADE_UP, "kernel"), (Bridge::IHEP, "user")]
    {
        // On the wall clock, the emulated rack takes longer than this cycle, so the scan hardly rests.
        let text = qbus::example(bridge, engine).replace(r#"cycle = "10ms""#, r#"cycle = "1ms""#);
        let plant = qbus::start(&lab, &text);
        for round in 0..6 {
            let lost = plant.report().unwrap().devices[0].lost;
            let away =
                ["echo 1 > devices/$pci/remove", "echo $pci > drivers/taktio/unbind"][round % 2];
            sh(&format!("cd /sys/bus/pci; pci={}; {away}", bridge.pci));
            crate::await_report(&plant, "scans fail", |report| report.devices[0].lost > lost + 30);
            sh(&format!(
                "echo 1 > /sys/bus/pci/rescan; taktio qbus serve {} || true",
                lab.plant(&text)
            ));
            await_operational(&plant);
        }
    }
}

/// Makes one call of any kind, on a file that other threads may be using or closing.
fn misuse(files: &[Mutex<Arc<File>>], noise: &mut Noise, successes: &[AtomicUsize; 4]) {
    let [slot, other] = [(); 2].map(|()| &files[noise.below(files.len())]);
    let [file, other] = [slot, other].map(|slot| slot.lock().unwrap().clone());
    let count =
        |kind: usize, succeeded: bool| _ = successes[kind].fetch_add(succeeded.into(), Relaxed);
    match noise.below(16) {
        0 | 1 => *slot.lock().unwrap() = Arc::new(device::open(noise.below(4) > 0)),
        2 | 3 => {
            let mut config = device::config(|it| {
                (it.cycle_ns, it.orphan_ns) = (20_000_000, noise.below(2) as u64 * 50_000_000)
            });
            if noise.below(2) == 0 {
                noise.spoil(&mut config);
            }
            count(0, device::start(&file, &config).is_ok());
        }
        4 if noise.below(4) == 0 => _ = device::call(&file, Ioctl::Stop, []),
        4..=6 => count(
            1,
            device::attach(
                &file,
                [other.as_raw_fd(), OBSERVE, 0, 999][noise.below(4)],
                noise.below(3) as u32,
            )
            .is_ok(),
        ),
        7 => {
            let wait = Wait {
                signal: noise.below(3) as u32,
                target: noise.below(4) as u64,
                timeout_ns: 1_000_000,
                ..Default::default()
            };
            count(2, device::call(&file, Ioctl::Wait, wait.encode()).is_ok());
        }
        8..=12 => {
            let (page, len) = (
                [0, 1, 1, 2, 3, 4, 1 << 40][noise.below(7)],
                [8, 4096, 200_000, 1 << 26][noise.below(4)],
            );
            let Ok(mapping) = MmapOptions::new().offset(page * 4096).len(len).map_raw(&*file)
            else {
                return;
            };
            count(3, true);
            for _ in 0..64 {
                // SAFETY: The byte is in the mapping, which no reference points into.
                unsafe {
                    mapping
                        .as_mut_ptr()
                        .add(noise.below(len))
                        .write_volatile(noise.below(256) as u8)
                };
            }
        }
        _ => {
            let mut argument = noise.bytes(300);
            argument.resize(300, 0);
            argument[..4].copy_from_slice(&(noise.below(280) as u32).to_le_bytes());
            let address = [argument.as_ptr(), std::ptr::null(), usize::MAX as *const u8]
                [noise.below(8).saturating_sub(5)];
            // A wait for a random time would not end.
            let request = Some(0xB93F + noise.below(9) as u32)
                .filter(|&it| it != Ioctl::Wait as u32)
                .unwrap_or(0);
            // SAFETY: The module writes through no argument.
            unsafe { libc::ioctl(file.as_raw_fd(), request as _, address) };
        }
    }
}

#[test]
fn random_calls_from_several_threads_break_nothing() {
    let (lab, _module) = (Lab::new(), Reloaded::with(""));
    let (files, successes) =
        ([(); 6].map(|()| Mutex::new(Arc::new(device::open(true)))), Default::default());
    std::thread::scope(|scope| {
        for seed in 1..=4 {
            let (files, successes, mut noise) = (&files, &successes, Noise::new(seed));
            scope.spawn(move || (0..3000).for_each(|_| misuse(files, &mut noise, successes)));
        }
    });
    assert!(
        successes.iter().all(|it| it.load(Relaxed) > 10),
        "too few calls got anywhere: {successes:?}"
    );
    drop(files);

    let path = lab.plant(&patient_plant(""));
    let _sim = lab.sim(&path, "");
    await_operational(&Plant::load(&path).unwrap().start().unwrap());
}
