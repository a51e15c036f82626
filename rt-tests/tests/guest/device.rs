//! `/dev/taktio` itself, used without the library.

use crate::plant_of;
use crate::refusals::Reloaded;
use memmap2::MmapOptions;
use nix::errno::Errno;
use std::fs::File;
use std::os::fd::AsRawFd;
use taktio_core::abi::*;
use taktio_core::powerlink::NetworkConfig;
use taktio_rt_tests::{Lab, sh, wait_until};

pub(crate) const INTERFACE: InterfaceName = *b"near\0\0\0\0\0\0\0\0\0\0\0\0";

pub(crate) fn open(writable: bool) -> File {
    File::options().read(true).write(writable).open("/dev/taktio").unwrap()
}

pub(crate) fn call(
    file: &File,
    request: Ioctl,
    argument: impl IntoIterator<Item = u8>,
) -> nix::Result<i32> {
    let argument: Vec<u8> = argument.into_iter().collect();
    // SAFETY: The module only reads the argument, and what that points to.
    Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), request as _, argument.as_ptr()) })
}

/// A network without nodes, for two tasks.
pub(crate) fn config(change: impl FnOnce(&mut EngineConfig)) -> Vec<u8> {
    let network = NetworkConfig { async_mtu: 300, interface: INTERFACE, ..Default::default() };
    let task = TaskConfig { watchdog_ns: 1, ..Default::default() };
    let mut engine = EngineConfig {
        bus: BusKind::Powerlink as u32,
        cycle_ns: 1_000_000,
        cpu: ANY_CPU,
        priority: 80,
        tasks: 2,
        bus_len: network.size,
        ..Default::default()
    };
    change(&mut engine);
    engine.encode().chain(task.encode()).chain(task.encode()).chain(network.encode()).collect()
}

pub(crate) fn start(file: &File, config: &[u8]) -> nix::Result<i32> {
    let (config, config_len) = (config.as_ptr().expose_provenance() as u64, config.len() as u32);
    call(file, Ioctl::Start, Start { config, config_len, ..Default::default() }.encode())
}

pub(crate) fn attach(file: &File, host: i32, task: u32) -> nix::Result<i32> {
    call(
        file,
        Ioctl::Attach,
        Attach { host, task, interface: INTERFACE, ..Default::default() }.encode(),
    )
}

pub(crate) fn map(file: &File, region: Region, writable: bool) -> nix::Result<memmap2::MmapRaw> {
    let mut options = MmapOptions::new();
    options.offset(region.number() as u64 * 4096).len(8);
    let mapped = if writable { options.map_raw(file) } else { options.map_raw_read_only(file) };
    mapped.map_err(|error| Errno::from_raw(error.raw_os_error().unwrap()))
}

pub(crate) fn engine_threads() -> usize {
    sh("cat /proc/[0-9]*/comm 2>/dev/null || true")
        .lines()
        .filter(|name| *name == "taktio/near")
        .count()
}

/// That of an earlier test cycles on for a while after its host was killed.
fn await_no_engine() {
    wait_until("no engine is left", || engine_threads() == 0);
}

#[test]
fn a_read_only_file_can_only_observe() {
    let (_lab, host, observer) = (Lab::new(), open(true), open(false));
    assert_eq!(attach(&observer, OBSERVE, 0), Err(Errno::ENODEV));
    assert_eq!(start(&observer, &config(|_| {})), Err(Errno::EBADF));
    assert_eq!(start(&host, &config(|_| {})), Ok(STARTED));
    assert_eq!(attach(&observer, host.as_raw_fd(), 0), Err(Errno::EBADF));
    assert_eq!(attach(&observer, OBSERVE, 0), Ok(0));

    assert_eq!(call(&observer, Ioctl::Stop, []), Err(Errno::EPERM));
    assert!(map(&observer, Region::Status, true).is_err());
    assert_eq!(map(&observer, Region::Control, false).err(), Some(Errno::EACCES));
    assert_eq!(map(&observer, Region::Task(0), false).err(), Some(Errno::EACCES));
    let status = map(&observer, Region::Status, false).unwrap();
    // SAFETY: The first word of the mapping is a counter, which may be read at any time.
    wait_until("the beat moves", || unsafe { status.as_ptr().cast::<u64>().read_volatile() } > 10);
    assert_eq!(call(&host, Ioctl::Stop, []), Ok(0));
}

#[test]
fn a_tasks_file_reaches_only_its_own_images() {
    let (_lab, host, task) = (Lab::new(), open(true), open(true));
    start(&host, &config(|_| {})).unwrap();
    assert_eq!(attach(&task, open(true).as_raw_fd(), 1), Err(Errno::EPERM));
    assert_eq!(attach(&task, host.as_raw_fd(), 2), Err(Errno::EINVAL));
    assert_eq!(attach(&task, host.as_raw_fd(), 1), Ok(0));
    assert_eq!(attach(&task, host.as_raw_fd(), 0), Err(Errno::EISCONN));

    assert!(map(&task, Region::Task(1), true).is_ok());
    assert_eq!(map(&task, Region::Task(0), true).err(), Some(Errno::EACCES));
    assert_eq!(map(&task, Region::Control, true).err(), Some(Errno::EACCES));
    assert_eq!(map(&host, Region::Status, true).err(), Some(Errno::EINVAL));
    assert_eq!(call(&task, Ioctl::Stop, []), Err(Errno::EPERM));

    let wait = |target| {
        call(
            &task,
            Ioctl::Wait,
            Wait { target, timeout_ns: 50_000_000, ..Default::default() }.encode(),
        )
    };
    assert_eq!((wait(5), wait(u64::MAX)), (Ok(0), Err(Errno::ETIMEDOUT)));
    call(&host, Ioctl::Stop, []).unwrap();
    assert_eq!(wait(u64::MAX), Err(Errno::ESHUTDOWN));
}

#[test]
fn a_bad_configuration_starts_nothing() {
    await_no_engine();
    let (_lab, host) = (Lab::new(), open(true));
    let good = config(|_| {});
    for cut in 0..good.len() {
        assert_eq!(start(&host, &good[..cut]), Err(Errno::EINVAL));
    }
    assert_eq!(start(&host, &config(|engine| engine.cycle_ns = 1)), Err(Errno::EINVAL));
    assert_eq!(start(&host, &config(|engine| engine.priority = 100)), Err(Errno::EINVAL));
    assert_eq!(start(&host, &config(|engine| engine.cpu = 500)), Err(Errno::ERANGE));
    assert_eq!(engine_threads(), 0);

    assert_eq!(start(&host, &good), Ok(STARTED));
    assert_eq!(start(&open(true), &good), Err(Errno::EBUSY));
    call(&host, Ioctl::Stop, []).unwrap();
}

#[test]
fn arguments_may_be_shorter_or_longer_than_the_module_knows() {
    let (_lab, host) = (Lab::new(), open(true));
    start(&host, &config(|_| {})).unwrap();
    let resized = |size: u32, tail| {
        let mut bytes: Vec<u8> = Wait::default().encode().collect();
        bytes.resize(size as usize, tail);
        bytes[..4].copy_from_slice(&size.to_le_bytes());
        call(&host, Ioctl::Wait, bytes)
    };
    assert_eq!((resized(8, 0), resized(40, 0)), (Ok(0), Ok(0)));
    assert_eq!((resized(40, 1), resized(4000, 0)), (Err(Errno::E2BIG), Err(Errno::E2BIG)));
    call(&host, Ioctl::Stop, []).unwrap();
}

#[test]
fn only_the_same_configuration_adopts_an_engine() {
    await_no_engine();
    let _lab = Lab::new();
    let lasting = |fingerprint| {
        config(|engine| (engine.orphan_ns, engine.fingerprint) = (MAX_ORPHAN_NS, fingerprint))
    };
    assert_eq!(start(&open(true), &lasting(1)), Ok(STARTED));
    assert_eq!(start(&open(true), &lasting(1)), Ok(ADOPTED));
    assert_eq!(start(&open(true), &lasting(2)), Ok(STARTED));
    assert_eq!(engine_threads(), 1);

    let _module = Reloaded::with("");
    assert_eq!(engine_threads(), 0);
}

#[test]
fn the_module_stays_while_a_file_is_open() {
    let lab = Lab::new();
    let _plant = taktio::Plant::load(lab.plant(&plant_of(1, "kernel"))).unwrap().start().unwrap();
    assert!(sh("! rmmod taktio 2>&1").contains("rmmod"));
}
