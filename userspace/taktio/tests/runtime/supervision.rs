//! Error limits, stall actions, signal limits, the event log and reloading.

use crate::rig::*;
use taktio::report::Level;
use taktio::{Quality, Runtime};

fn with_c3_keys(keys: &str) -> String {
    plant_text().replace("id = 'c3'", &format!("id = 'c3'\n{keys}"))
}

#[test]
fn a_stalled_card_holds_or_resets_its_inputs() {
    for (stall, value) in [("none", 20.0), ("reset-inputs", -25.0)] {
        let text = with_c3_keys(&format!("stall = '{stall}'\nsoft_limit = 2\nhard_limit = 100"));
        let rig = Rig::new(&text.replace("'c3.in'", "'c3.in', raw = [0, 100], range = [-25, 75]"));
        rig.set_input("c3", 45);
        let plant = rig.start();
        rig.set_failing(&["read c3"]);
        wait_until(|| {
            messages(&plant, "r2.c3").contains(&"reached its hard limit of 100 errors".to_owned())
        });
        assert!(
            messages(&plant, "r2.c3").contains(&"reached its soft limit of 2 errors".to_owned())
        );
        await_input(&plant, "c3.in", value, Quality::Stale);
        assert!(!plant.report().unwrap().emergency_break);
        rig.set_failing(&[]);
        await_input(&plant, "c3.in", 20.0, Quality::Good);
    }
}

#[test]
fn an_emergency_break_reaches_the_outputs_of_other_agents() {
    let second = "[[agent]]\nname = 'other'\nid = 'b'\ndriver = 'probe'\ncycle = '5ms'\n[[agent.rack]]\nname = 'r2'";
    let text =
        with_c3_keys("stall = 'emergency-break'").replace("[[agent.rack]]\nname = 'r2'", second);
    let rig = Rig::new(
        &text
            .replace("'c1.out', safe = 9", "'c1.out', fixed = 99")
            .replace("'c3.out', safe = 9", "'c3.out', fixed = 33"),
    );
    let plant = rig.start();
    let _program = drive(plant.task("fast").unwrap(), "c1.out", 1);
    rig.await_output("c1", 1);

    rig.set_failing(&["read c3"]);
    rig.await_output("c1", 99);
    assert!(plant.acknowledge().is_err());
    rig.set_failing(&[]);
    wait_until(|| plant.acknowledge().is_ok());
    rig.await_output("c1", 1);

    let mut slow = plant.task("slow").unwrap();
    slow.run(|scan| if scan.in_emergency_break() { scan.stop() } else { scan.emergency_break() })
        .unwrap();
    rig.await_output("c3", 33);
    plant.acknowledge().unwrap();
    assert!(!plant.report().unwrap().emergency_break);
}

#[test]
fn a_limit_is_logged_once_it_has_lasted() {
    let limits = "limits = [{ signal = 'high', above = 90, delay = '30ms' }, { signal = 'patient', above = 90, delay = '1h' }]";
    let rig = Rig::new(&plant_text().replace("'c1.in'", &format!("'c1.in', {limits}")));
    let plant = rig.start();
    rig.set_input("c1", 95);
    wait_until(|| messages(&plant, "high").len() == 1);
    rig.set_input("c1", 50);
    wait_until(|| messages(&plant, "high").len() == 2);
    assert_eq!(
        messages(&plant, "high"),
        ["exceeded its limit: c1.in is 95", "back within its limit: c1.in is 50"]
    );
    assert_eq!(messages(&plant, "patient").len(), 0);

    let attached = Runtime::attach(rig.path()).unwrap();
    let alarm =
        attached.events(0).unwrap().into_iter().find(|event| event.source == "high").unwrap();
    assert_eq!(
        (alarm.level, attached.events(alarm.number).unwrap()[0].number),
        (Level::Warning, alarm.number + 1)
    );
}

#[test]
fn a_reload_changes_scaling_and_limits_under_a_running_program() {
    let text =
        |keys: &str| plant_text().replace("'c1.in'", &format!("'c1.in', raw = [0, 100], {keys}"));
    let rig = Rig::new(&text("range = [0, 100], limits = [{ signal = 'high', above = 50 }]"));
    rig.set_input("c1", 10);
    let plant = rig.start();
    let mut task = Runtime::attach(rig.path()).unwrap().task("fast").unwrap();
    let (input, high) = (task.input::<f32>("c1.in").unwrap(), task.input::<bool>("high").unwrap());
    let output = task.output::<u8>("c1.out").unwrap();
    std::thread::spawn(move || {
        task.run(|scan| scan.set(output, scan.last(input) as u8 + 100 * u8::from(scan.last(high))))
    });
    rig.await_output("c1", 10);

    let good = text("range = [0, 200], limits = [{ signal = 'high', above = 15 }]");
    for (bad, words) in [
        (good.replace("[0, 200]", "[0, 0]"), "has no width"),
        (good.replace("'2ms'", "'3ms'"), "cannot change"),
        (good.replace("id = 'c2'", "id = 'c9'"), "cannot change"),
        (good.replace("c2.in", "c2.level"), "cannot change"),
        (good.replace("'7ms'", "'8ms'"), "cannot change"),
    ] {
        rig.save(&bad);
        assert!(plant.reload().unwrap_err().message().contains(words), "{bad}");
        await_input(&plant, "c1.in", 10.0, Quality::Good);
    }
    rig.save(&good);
    plant.reload().unwrap();
    rig.await_output("c1", 120);
    assert_eq!(rig.world().calls.iter().filter(|call| call.starts_with("init")).count(), 6);
}
