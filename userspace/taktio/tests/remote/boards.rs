//! RTP chassis and Comedi boards, in simulation, and the example that has all drivers.

use crate::rig::{Running, load_with, start_with};
use std::io;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use taktio::Plant;
use taktio::driver::Drivers;
use taktio::rtp::{Entry, Point, Section, Transport};
use taktio_testkit::wait_until;

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples");

#[test]
fn the_example_runs_in_simulation() {
    let plant = Plant::load(format!("{EXAMPLES}/plcs.toml")).unwrap().simulate().start().unwrap();
    let mut task = plant.task("main").unwrap();
    let outputs =
        ["servo.reference", "stand.bending"].map(|name| task.output::<f32>(name).unwrap());
    let inputs = ["gauge.deviation", "gauge.peak", "stand.load"]
        .map(|name| task.input::<f32>(name).unwrap());
    task.run(|scan| {
        outputs.into_iter().for_each(|output| scan.set(output, -2.5));
        if inputs.iter().zip([-25.0, -2.5, -2.5]).all(|(input, value)| {
            scan.get(*input).is_some_and(|it| (it / value - 1.0).abs() < 0.002)
        }) {
            scan.stop();
        }
        assert!(scan.number() < 600);
    })
    .unwrap();
    wait_until("all are operational", || plant.report().unwrap().is_operational());
}

fn rtp(table: &str, coding: &str) -> String {
    let card = |section, id, keys| {
        format!(
            "[[agent.rack.card]]\nname = '{section}'\nsection = '{section}'\nid = {id}\nchannels = [{{ kind = '{section}', signal = '{section}', {keys} }}]\n"
        )
    };
    format!(
        "format = 1\n[[agent]]\nname = 'a'\ndriver = 'rtp'\ncycle = '10ms'\n[[agent.rack]]\nname = 'r'\ntable = '{table}'\nai_coding = '{coding}'\nao_coding = '{coding}'\n"
    ) + &card("ai", 10, "electrical = [-10.24, 10.24]")
        + &card("ao", 1, "electrical = [-10.24, 10.24], safe = 10.24")
        + &card("di", 1, "bit = 15")
}

/// Its analog input reads the first word, its digital card is missing, and it keeps what the output got.
struct Site(Vec<Entry>, u16, Arc<Mutex<Option<u16>>>);

impl Transport for Site {
    fn define(&mut self, list: &[Entry]) -> io::Result<()> {
        let is_first = std::mem::replace(&mut self.0, list.into()).is_empty();
        if is_first { Err(io::ErrorKind::TimedOut.into()) } else { Ok(()) }
    }

    fn process(&mut self, points: &mut [Point]) -> io::Result<()> {
        *self.2.lock().unwrap() = self.0[1].word(points[1].output);
        points.iter_mut().zip(&self.0).for_each(|(point, entry)| {
            point.answer = (entry.section != Section::Di).then_some(self.1)
        });
        Ok(())
    }
}

#[test]
fn rtp_needs_the_transport_of_a_site_and_converts_for_it() {
    let table = format!("{EXAMPLES}/rtp.ini");
    let error =
        load_with(&rtp(&table, "signed"), &Drivers::new()).0.unwrap().start().err().unwrap();
    assert!(error.message().contains("not public"), "{error}");
    for (coding, input, output) in [("signed", 0x2000, 0x47FF), ("offset", 0, 0x4FFF)] {
        let sent = Arc::new(Mutex::new(None));
        let shared = sent.clone();
        let plant = start_with(
            &rtp(&table, coding),
            &Drivers::new().rtp_transport(move |_| Site(Vec::new(), input, shared.clone())),
        );
        wait_until("it reads its lowest value", || {
            plant.value("ai").is_some_and(|it| (it + 10.24).abs() < 1e-6)
        });
        plant.await_log("the controller 192.0.2.60: timed out");
        plant.await_log("r.di: its card does not answer");
        assert_eq!((*sent.lock().unwrap(), plant.value("di")), (Some(output), None));
    }
}

/// It processes its first list, and its others once its count of them was set back.
struct Flaky(Arc<AtomicU8>);

impl Transport for Flaky {
    fn define(&mut self, _: &[Entry]) -> io::Result<()> {
        Ok(())
    }

    fn process(&mut self, _: &mut [Point]) -> io::Result<()> {
        if self.0.fetch_add(1, Relaxed) == 0 { Ok(()) } else { Err(io::ErrorKind::TimedOut.into()) }
    }
}

#[test]
fn a_stop_in_the_pause_after_an_error_still_sends_the_safe_values() {
    let lists = Arc::new(AtomicU8::new(0));
    let shared = lists.clone();
    let plant = start_with(
        &rtp(&format!("{EXAMPLES}/rtp.ini"), "signed"),
        &Drivers::new().rtp_transport(move |_| Flaky(shared.clone())),
    );
    wait_until("its pauses are long", || lists.load(Relaxed) > 5);
    lists.store(0, Relaxed);
    drop(plant);
    assert_ne!(lists.load(Relaxed), 0);
}

#[test]
fn an_rtp_table_is_checked() {
    let good = std::fs::read_to_string(format!("{EXAMPLES}/rtp.ini")).unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    for (from, to, words) in [
        ("10    3", "0000010 3", ""),
        ("1  1  1  1", "1  2  1  1", "which [SYSTEM] gives as 2"),
        ("10    3", "10    1", "here TYPE is 3 or 4"),
        ("0x9E00", "0x9600", "only valid with the bit 11"),
        ("0x0077", "", "9 numbers, not 8"),
        ("0x0077", "FF", "hexadecimal ones as 0x1F"),
        ("1     1     0x01", "#", "[DO] has 0 entries, not 1"),
    ] {
        std::fs::write(&file, good.replace(from, to)).unwrap();
        let error =
            load_with(&rtp(file.path().to_str().unwrap(), "signed"), &Drivers::new()).0.err();
        assert!(
            error.as_ref().map_or(words.is_empty(), |it| !words.is_empty()
                && it.message().contains(words)
                && it.line().is_some()),
            "{error:?}"
        );
    }
}

#[test]
fn a_simulated_board_has_digital_lines_and_names_what_it_lacks() {
    let text = "format = 1\n[[agent]]\nname = 'a'\ndriver = 'comedi'\ncycle = '10ms'\n[[agent.rack]]\nname = 'r'
        [[agent.rack.card]]\nname = 'bad'\nchannels = [{ kind = 'ai', span = [0, 3] }]
        [[agent.rack.card]]\nname = 'd'\nchannels = [{ kind = 'do', channel = 3, signal = 'o', safe = true },
          { kind = 'di', channel = 11, signal = 'wired' }, { kind = 'di', signal = 'open' }]";
    let (plant, _folder) = load_with(text, &Drivers::new());
    let plant = plant.unwrap().simulate().start().unwrap();
    let value = |name| plant.report().unwrap().signal(name).unwrap().value.to_string();
    wait_until("the wired input is on", || value("wired") == "true");
    wait_until("the span is refused", || {
        plant.report().unwrap().devices[0].detail.contains("choose from [[-10.0, 10.0]")
    });
    assert_eq!(value("open"), "false");
}

/// The board refuses a single read while it streams, and a rate that is beyond it.
#[test]
fn an_input_that_fails_does_not_hold_up_the_outputs_of_its_board() {
    for (rate, failing) in [(1000, "single"), (10_000_000, "stream")] {
        let text = format!(
            "format = 1\n[[agent]]\nname = 'a'\ndriver = 'comedi'\ncycle = '10ms'\n[[agent.rack]]\nname = 'r'
            [[agent.rack.card]]\nname = 's'\nrate = {rate}\nchannels = [{{ kind = 'ai', signal = 'stream' }}]
            [[agent.rack.card]]\nname = 'i'\nchannels = [{{ kind = 'ai', signal = 'single' }}]
            [[agent.rack.card]]\nname = 'o'\nchannels = [{{ kind = 'ao', signal = 'o', safe = 10 }}]"
        );
        let (plant, folder) = load_with(&text, &Drivers::new());
        let plant = Running(plant.unwrap().simulate().start().unwrap(), folder);
        plant.expect(&[(if failing == "single" { "stream" } else { "single" }, 10.0)]);
        plant.await_log("/dev/comedi0: ");
        assert_eq!(plant.value(failing), None);
    }
}
