//! The commands for files, and those that host a plant.

use crate::{command, example, expect, json, write};
use serde_json::{Value, json};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use tempfile::TempDir;

fn corpus() -> Option<PathBuf> {
    taktio_testkit::corpus("powerlink")
}

/// Simulates a plant until all its signals are good, and then ends it with a signal.
fn simulate(plant: &str, meanwhile: impl FnOnce()) -> Value {
    let mut command = command(&["run", plant, "--simulate", "--json", "--duration", "60s"]);
    let host = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let is_up = || {
        let report = taktio::Runtime::attach(plant).and_then(|plant| plant.report());
        report.is_ok_and(|it| {
            it.is_operational() && it.signals.iter().all(|it| it.quality == taktio::Quality::Good)
        })
    };
    assert!((0..3000).any(|_| is_up() || {
        std::thread::sleep(std::time::Duration::from_millis(20));
        false
    }));
    meanwhile();
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -INT {}", host.id())])
            .status()
            .unwrap()
            .success()
    );
    let output = host.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(0));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn the_demo_shows_live_values() {
    let text = String::from_utf8(expect(0, &["demo", "--duration", "3s"]).stdout).unwrap();
    assert!(text.contains("pump on") && text.contains("tank   operational"), "{text}");
}

#[test]
fn run_sums_up_the_example_and_takes_orders_meanwhile() {
    let folder = TempDir::new().unwrap();
    let text = std::fs::read_to_string(example("powerlink.toml")).unwrap();
    let plant = write(&folder, "plant.toml", &text);
    assert!(json(1, &["ack", &plant])["error"]["message"] == "this plant is not running");
    let summary = simulate(&plant, || {
        write(&folder, "plant.toml", text.replace("unit = \"%\"", "unit = \"cm\""));
        assert_eq!(
            (json(0, &["reload", &plant]), json(0, &["ack", &plant])),
            (json!({ "reloaded": true }), json!({ "acknowledged": true }))
        );
    });
    assert_eq!(summary["engine"], "user");
    assert!(summary["cycles"].as_u64() > Some(0) && summary["missed"].is_u64());
    assert_eq!(
        (&summary["devices"][1]["name"], &summary["devices"][1]["state"]),
        (&json!("panel"), &json!("operational"))
    );
    assert_eq!(
        summary["signals"]["tank.drain"],
        json!({ "value": 100.0, "quality": "good", "unit": "cm", "forced": false })
    );
}

#[test]
fn run_fails_if_a_device_is_not_operational_at_the_end() {
    let summary = json(1, &["run", &example("powerlink.toml"), "--simulate", "--duration", "0s"]);
    assert_eq!(summary["devices"][0]["state"], "booting");
    assert_eq!(
        summary["signals"]["tank.level"],
        json!({ "value": null, "quality": "never-read", "unit": "%", "forced": false })
    );
}

#[test]
fn check_gives_the_layout_and_the_budget() {
    let report = json(0, &["check", &example("powerlink.toml")]);
    assert_eq!(
        report["devices"][0],
        json!({ "name": "tank", "agent": "line", "address": "node 1", "input_bytes": 3, "output_bytes": 3 })
    );
    assert_eq!(
        (&report["signals"][4]["name"], &report["signals"][4]["image_offset"]),
        (&json!("panel.keys"), &json!(8))
    );
    assert_eq!(
        report["agents"][0]["budget"][1],
        json!({ "what": "poll tank", "wire_us": 13.44, "worst_us": 513.44, "in_total": true })
    );
}

#[test]
fn faults_in_a_powerlink_plant_name_their_line_and_their_fix() {
    let folder = TempDir::new().unwrap();
    let own = std::fs::read_to_string(example("powerlink.toml")).unwrap();
    let imported =
        json(0, &["import", &example("project/mnobd.txt")])["plant"].as_str().unwrap().to_owned();
    for (text, from, to, words) in [
        (&own, "mandatory", "mandatroy", "did you mean `mandatory`?"),
        (&own, "interface", "interfase", "did you mean `interface`?"),
        (&own, "node = 2", "node = 1", "two racks have the node id 1"),
        (&own, "node = 2", "node = 240", "must be from 1 to 239"),
        (&own, "\"5ms\"", "5", "a duration with its unit"),
        (&own, "mandatory = true", "pres_timeout = \"5ms\"", "less than 5ms"),
        (&own, "0x6401/1", "level", "is not an object"),
        (&own, "0x6411/1", "0x6200/1", "the same `type`"),
        (&imported, "node = 7", "node = 8", "it has the nodes 3, 7"),
        (&imported, "0x6402/1", "0x6402/2", "does not map 0x6402/2"),
        (&imported, "\"u32\"", "\"u16\"", "maps this object as u32"),
    ] {
        let plant = write(&folder, "plant.toml", text.replacen(from, to, 1));
        let line = text[..text.find(from).unwrap()].lines().count()
            + usize::from(text[..text.find(from).unwrap()].ends_with('\n'));
        let log = String::from_utf8(expect(1, &["check", &plant]).stderr).unwrap();
        assert!(
            log.starts_with(&format!("error: {plant}:{line}: ")) && log.contains(words),
            "{to}: {log}"
        );
    }
}

fn import_and_simulate(cdc: &str) -> Value {
    let folder = TempDir::new().unwrap();
    simulate(&write(&folder, "plant.toml", expect(0, &["import", cdc]).stdout), || {})
}

#[test]
fn an_imported_plant_runs_from_anywhere_with_or_without_a_xap() {
    let named = import_and_simulate(&example("project/mnobd.txt"));
    assert_eq!(named["signals"]["CN3.Oven.FanRunning"]["value"], false);

    let folder = TempDir::with_prefix("a \"strange\\ place").unwrap();
    let unnamed = import_and_simulate(&write(
        &folder,
        "anything",
        std::fs::read(example("project/mnobd.txt")).unwrap(),
    ));
    assert_eq!(unnamed["signals"]["cn3.in.6403_1"]["value"], 0.0);
}

#[test]
fn real_projects_import_and_run() {
    let Some(corpus) = corpus() else { return };
    for (project, devices, signals) in
        [("Demo_3CN", 3, 6), ("Demo_RMN_3CN", 3, 6), ("roboy", 1, 28)]
    {
        let summary = import_and_simulate(
            corpus.join(format!("projects/{project}/output/mnobd.cdc")).to_str().unwrap(),
        );
        assert_eq!(
            (
                summary["devices"].as_array().unwrap().len(),
                summary["signals"].as_object().unwrap().len()
            ),
            (devices, signals)
        );
    }
}

#[test]
fn a_cut_off_cdc_and_a_foreign_xap_are_refused_by_every_command() {
    let folder = TempDir::new().unwrap();
    let read = |name| std::fs::read_to_string(example(name)).unwrap();
    let binary = taktio_powerlink::files::cdc::assemble(&read("project/mnobd.txt")).unwrap();
    let (cdc, xap) =
        (write(&folder, "mnobd.cdc", &binary), write(&folder, "XAP.XML", read("project/xap.xml")));
    let plant = write(&folder, "plant.toml", expect(0, &["import", &cdc]).stdout);
    let assert_refused = |culprit: &str, words| {
        for arguments in
            [["import", &cdc], ["inspect", culprit], ["check", &plant], ["run", &plant]]
        {
            let error = &json(1, &arguments)["error"];
            assert!(
                error["message"].as_str().unwrap().contains(words) && error["help"].is_string(),
                "{error}"
            );
            assert_eq!(error["file"], culprit);
        }
    };
    write(&folder, "XAP.XML", read("project/xap.xml").replace("Real32", "Integer32"));
    assert_refused(&xap, "xap.xml disagrees with its CDC");
    write(&folder, "mnobd.cdc", &binary[..500]);
    assert_refused(&cdc, "the CDC is cut off: it ends in entry 32 of 33");
}

#[test]
fn inspect_finds_the_kind_from_the_content() {
    let folder = TempDir::new().unwrap();
    let inspect =
        |code, contents: Vec<u8>| json(code, &["inspect", &write(&folder, "file", contents)]);
    let cdc = inspect(0, std::fs::read(example("project/mnobd.txt")).unwrap());
    assert_eq!(
        (&cdc["kind"], &cdc["cycle_us"], &cdc["nodes"][1]["id"]),
        (&json!("cdc"), &json!(2000), &json!(7))
    );
    assert_eq!(inspect(0, std::fs::read(example("project/xap.xml")).unwrap())["kind"], "xap");
    assert_eq!(inspect(1, b"hello".to_vec())["error"]["message"], "this kind of file is not known");

    let header =
        [0xA1B2_C3D4_u32, 0x0004_0002, 0, 0, 65535, 1, 0, 0, 60, 60].map(u32::to_le_bytes).concat();
    let pcap = [&header[..], &[0; 12], &[0x88, 0xAB, 1], &[0; 45]].concat();
    assert_eq!(inspect(0, pcap.clone())["frames"]["soc"], 1);
    assert!(
        inspect(1, pcap[..70].to_vec())["error"]["message"]
            .as_str()
            .unwrap()
            .contains("cut off after 0 frames")
    );
}

#[test]
fn inspect_counts_the_frames_that_tshark_counts() {
    let Some(corpus) = corpus() else { return };
    let files = ["own", "public"]
        .into_iter()
        .flat_map(|folder| corpus.join("captures").join(folder).read_dir().unwrap());
    let captures: Vec<_> = files
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension().unwrap() != "cdc")
        .collect();
    assert!(captures.len() >= 12);
    for path in captures {
        let tshark = Command::new("tshark")
            .args(["-T", "fields", "-e", "epl.mtyp", "-r"])
            .arg(&path)
            .output();
        let types = String::from_utf8(tshark.expect("this test needs tshark").stdout).unwrap();
        let kinds = [
            ("soc", "1"),
            ("preq", "3"),
            ("pres", "4"),
            ("soa", "5"),
            ("asnd", "6"),
            ("ainv", "13"),
            ("other", ""),
        ];
        let counts = Value::from_iter(
            kinds.map(|(key, code)| (key, types.lines().filter(|line| *line == code).count())),
        );
        assert_eq!(
            json(0, &["inspect", path.to_str().unwrap()])["frames"],
            counts,
            "{}",
            path.display()
        );
    }
}

#[test]
fn wrong_usage_has_its_own_exit_status() {
    for arguments in [
        &["run"][..],
        &["run", "x", "--engine", "fast"],
        &["demo", "--duration", "5"],
        &["sim", "x", "--fault", "a=b"],
    ] {
        expect(2, arguments);
    }
}

#[test]
fn the_pss9000_example_runs_with_every_card() {
    let summary = simulate(&example("pss9000.toml"), || {});
    assert_eq!(summary["devices"].as_array().unwrap().len(), 2);
    assert_eq!(summary["signals"]["water.valve"]["value"], 100.0);
}

#[test]
fn qbus_peeks_and_pokes_a_remote_rack_that_sim_plays() {
    let folder = TempDir::new().unwrap();
    let port = std::net::UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let text = std::fs::read_to_string(example("pss9000.toml")).unwrap();
    let plant =
        write(&folder, "plant.toml", text.replace("\nhost =", &format!("\nport = {port}\nhost =")));
    let mut sim = command(&["sim", &plant, "--agent", "yard", "--duration", "60s"]);
    let mut sim = sim.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    std::io::Read::read_exact(sim.stderr.as_mut().unwrap(), &mut [0; 7]).unwrap();

    let host = format!("127.0.0.1:{port}");
    let qbus = |code, words: &[&str]| json(code, &[&["qbus"], words, &["--host", &host]].concat());
    qbus(0, &["poke", "0o176000", "-2"]);
    assert_eq!(
        qbus(0, &["peek", "0xFC40"])["words"],
        json!([{ "address": 4193344, "value": 65534 }])
    );
    assert_eq!(qbus(1, &["peek", "0176110"])["error"]["message"], "nothing answers at 0o176110");
    expect(2, &["qbus", "peek", "0o176101"]);
    sim.kill().unwrap();
    sim.wait().unwrap();
}

#[test]
fn sdo_and_nmt_work_on_a_running_plant_that_was_imported_from_an_xdd() {
    let folder = TempDir::new().unwrap();
    let plant =
        write(&folder, "plant.toml", expect(0, &["import", &example("station.xdd")]).stdout);
    let summary = simulate(&plant, || {
        let sdo =
            |code, verb, rest: &[&str]| json(code, &[&["sdo", verb, &plant, "cn1"], rest].concat());
        sdo(0, "write", &["Averaging_ms=0x1F4"]);
        let read = sdo(1, "read", &["0x2200", "0x5555/1"])["objects"].clone();
        assert_eq!(
            read[0],
            json!({ "object": "0x2200/0", "name": "Averaging_ms", "type": "u16", "value": 500, "bytes": "f401" })
        );
        assert_eq!(
            (&read[1]["abort"], &read[1]["error"]),
            (&json!(0x0602_0000), &json!("no such object (0x06020000)"))
        );
        assert!(
            sdo(1, "write", &["Averaging_ms=70000"])["error"]["message"]
                .as_str()
                .unwrap()
                .contains("type is u16")
        );
        assert_eq!(
            sdo(0, "list", &["wind"])["objects"][1],
            json!({ "object": "0x2001/2", "name": "Wind.Direction", "type": "f32", "access": "ro" })
        );

        let (firmware, copy) =
            (write(&folder, "firmware", [0xA5; 6000]), write(&folder, "copy", ""));
        sdo(0, "write", &[&format!("Firmware=@{firmware}")]);
        sdo(0, "read", &["Firmware", "--output", &copy]);
        assert_eq!(std::fs::read(copy).unwrap(), [0xA5; 6000]);

        let state = || taktio::Runtime::attach(&plant).unwrap().report().unwrap().devices[0].state;
        json(0, &["nmt", &plant, "stop", "cn1"]);
        assert_eq!(state(), taktio::report::DeviceState::Stopped);
        assert_eq!(
            json(1, &["nmt", &plant, "start", "cn2"])["error"]["help"],
            "did you mean `cn1`?"
        );
        expect(2, &["nmt", &plant, "begin", "cn1"]);
        json(0, &["nmt", &plant, "start", "cn1"]);
        json(0, &["nmt", &plant, "reset", "cn1"]);
        assert_eq!(sdo(0, "read", &["Averaging_ms"])["objects"][0]["value"], 100);
    });
    assert_eq!(summary["signals"]["cn1.Status.Iced"]["value"], false);
}

#[test]
fn what_is_exported_can_be_imported_and_inspected() {
    let folder = TempDir::new().unwrap();
    let out = folder.path().join("new").to_str().unwrap().to_owned();
    let files = json(0, &["export", &example("thesis.toml"), &out])["files"].clone();
    assert_eq!(files, json!(["mnobd.cdc", "xap.xml", "xap.h"].map(|name| format!("{out}/{name}"))));
    assert_eq!(
        import_and_simulate(&format!("{out}/mnobd.cdc"))["signals"].as_object().unwrap().len(),
        37
    );

    json(0, &["export", &example("powerlink-node.toml"), &out]);
    let xdd = json(0, &["inspect", &format!("{out}/furnace.xdd")]);
    let speed =
        xdd["objects"].as_array().unwrap().iter().find(|it| it["name"] == "line_speed").unwrap();
    assert_eq!((&xdd["kind"], &speed["mappable"]), (&json!("xdd"), &json!(["out"])));
    assert_eq!(
        json(1, &["export", &example("pss9000.toml"), &out])["error"]["help"],
        "there are none to choose from"
    );
}

#[test]
fn a_plant_runs_as_a_controlled_node() {
    assert_eq!(
        simulate(&example("powerlink-node.toml"), || {})["signals"]["line.orders"]["value"],
        1
    );
}

#[test]
fn an_rtp_table_is_inspected_and_its_draft_runs() {
    let listing = json(0, &["inspect", &example("rtp.ini")]);
    assert!(
        listing["address"] == "192.0.2.60" && listing["entries"][1]["word"] == 0x4000,
        "{listing}"
    );
    let folder = TempDir::new().unwrap();
    let plant = write(&folder, "plant.toml", expect(0, &["import", &example("rtp.ini")]).stdout);
    assert_eq!(simulate(&plant, || {})["signals"].as_object().unwrap().len(), 34);
}

#[test]
fn sim_plays_a_plc_and_unplugs_it() {
    use std::io::Write;
    let (folder, port) = (
        TempDir::new().unwrap(),
        std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port(),
    );
    let text = format!(
        "format = 1\n[[agent]]\nname = 'a'\ndriver = 'ge'\n[[agent.rack]]\nname = 'r'\nhost = '127.0.0.1'\nport = {port}
        [[agent.rack.card]]\nname = 'c'\naddress = '%R1'\nchannels = [{{ kind = 'ii', signal = 'x' }}]"
    );
    let path = write(&folder, "plant.toml", text);
    let mut sim = command(&["sim", &path, "--stdin", "--duration", "120s"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    let plant = taktio::Plant::load(&path).unwrap().start().unwrap();
    for (fault, is_up) in [("none", true), ("unplugged", false), ("none", true)] {
        writeln!(sim.stdin.as_ref().unwrap(), "r={fault}").unwrap();
        taktio_testkit::wait_until(fault, || plant.report().unwrap().is_operational() == is_up);
    }
    sim.kill().and_then(|()| sim.wait()).unwrap();
}

#[test]
fn the_table_in_tsentrys_manual_imports_as_it_is_printed() {
    let Some(manual) = taktio_testkit::corpus("../sources/tsentry-drivers.txt") else { return };
    let Ok(text) = std::fs::read_to_string(manual) else {
        return taktio_testkit::skip("the manual is not beside the corpus");
    };
    let table = &text[text[..text.find("Cold Mill").unwrap()].rfind('#').unwrap()
        ..text.find("End of RTP").unwrap()];
    let folder = TempDir::new().unwrap();
    let table = write(&folder, "sysRtp.ini", table);
    let entries = &json(0, &["inspect", &table])["entries"];
    assert!(
        entries[0]["id"] == 10 && entries[23]["id"] == 8 && entries[23]["word"] == 0xC000,
        "{entries}"
    );
    let plant = write(&folder, "plant.toml", expect(0, &["import", &table]).stdout);
    assert_eq!(simulate(&plant, || {})["signals"].as_object().unwrap().len(), 16 + 8 + 64 + 64);
}
