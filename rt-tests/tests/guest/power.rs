//! The machine is suspended while a bus runs. `scripts/vm` also restarts it.

use crate::device::{call, config, open, start};
use taktio_core::abi::Ioctl;
use taktio_rt_tests::Lab;

#[test]
fn the_machine_does_not_suspend_while_a_bus_runs() {
    // A rehearsal, which ends by itself.
    if std::fs::write("/sys/power/pm_test", "freezer").is_err() {
        return taktio_testkit::skip("this kernel cannot suspend");
    }
    let suspend = || std::fs::write("/sys/power/state", "freeze").map_err(|it| it.raw_os_error());
    let (_lab, host) = (Lab::new(), open(true));
    std::fs::write("/sys/module/suspend/parameters/pm_test_delay", "0").unwrap();
    start(&host, &config(|_| {})).unwrap();
    assert_eq!(suspend(), Err(Some(libc::EBUSY)));
    call(&host, Ioctl::Stop, []).unwrap();
    assert_eq!(suspend(), Ok(()));
}
