//! PSS9000 racks behind emulated PCI bridges, through the module's PCI driver.

mod device;
mod failures;
mod remote;
mod scan;

use crate::await_operational;
use taktio::{Plant, Runtime};
use taktio_rt_tests::{Bridge, Lab, sh};

const IHEP: Bridge = Bridge::IHEP;

/// The example's local rack on a bridge that is put back to its first state.
pub(crate) fn example(bridge: Bridge, engine: &str) -> String {
    let text = std::fs::read_to_string("/examples/pss9000.toml").unwrap();
    let (head, rest) = text.split_once("[agent.bridge]").unwrap();
    let rack = &rest[rest.find("[[agent.rack]]").unwrap()..rest.find("[[agent]]").unwrap()];
    format!("engine = '{engine}'\nhost.timeout = '0s'\n{head}{}{rack}", bridge.restart().table())
}

/// The example's stall card and its first input card. The task `a` has the output `a.value`,
/// on an analog card.
fn small(engine: &str) -> String {
    format!(
        "format = 1\nengine = '{engine}'\nhost.timeout = '0s'
        task.a = {{ sync = 'qbus', watchdog = '50ms', hold = '5s' }}
        [[agent]]\nname = 'qbus'\ndriver = 'pss9000'\ncycle = '10ms'\n{}
        [[agent.rack]]\nname = 'c1'
        [[agent.rack.card]]\nname = 'do'\ntype = 'DO32KTS_Stall'\naddress = 0o176000
        channels = [{{ kind = 'do', signal = 'lamp', safe = true, fixed = false }}]
        [[agent.rack.card]]\nname = 'ao'\ntype = 'AO8uP'\naddress = 0o176200\ntask = 'a'
        channels = [{{ kind = 'io', signal = 'a.value', safe = 165 }}]
        [[agent.rack.card]]\nname = 'di'\ntype = 'DI32D'\naddress = 0o176100
        channels = [{{ kind = 'di', channel = 5, signal = 'switch' }}]\n",
        IHEP.restart().table()
    )
}

/// Writes the plant file. The user engine gets the module's `/dev/qbus`, in place of a site's.
fn prepare(lab: &Lab, text: &str) -> String {
    let path = lab.plant(text);
    if text.contains("engine = 'user'") {
        sh(&format!("taktio qbus serve {path}"));
    }
    path
}

pub(crate) fn start(lab: &Lab, text: &str) -> Runtime {
    let plant = Plant::load(prepare(lab, text)).unwrap().start().unwrap();
    await_operational(&plant);
    plant
}
