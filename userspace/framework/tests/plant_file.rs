//! A wrong plant file gets an error with the line, the cause and the fix.

use proptest::prelude::*;
use taktio_sim::RawPlant;

const PLANT: &str = r#"format = 1
[task.fast]
period = "1ms"
[task.slow]
sync = "bus"
[[agent]]
name = "bus"
driver = "raw"
cycle = "10ms"
[[agent.rack]]
name = "rack"
[[agent.rack.card]]
name = "card"
task = "fast"
channels = [
  { kind = "ai", type = "i16", signal = "tank.level", raw = [0, 1000], range = [0, 100] },
  { kind = "ao", type = "i16", signal = "tank.valve", raw = [0, 2000], range = [0, 50], safe = 10 },
  { kind = "do", bit = 0, signal = "tank.pump" },
  { kind = "do", bit = 1, signal = "tank.horn" },
]
"#;

#[test]
fn each_fault_is_explained() {
    for (from, to, line, words) in [
        ("format = 1", "format = 2", 1, "reads format 1, not 2"),
        ("format = 1", "", 1, "needs the key `format`"),
        ("format = 1", "```toml\nformat = 1", 1, "this line is Markdown"),
        (PLANT, "\n", 1, "the file is empty"),
        ("period =", "period\u{a0}=", 3, "U+00A0 here is a special blank"),
        ("period =", "\u{200b}period =", 3, "U+200B here is an invisible character"),
        ("\"1ms\"", "“1ms”", 3, "U+201C here is a curly quote"),
        ("period =", "\u{1b}[1mperiod =", 3, "a terminal's colour code"),
        ("1ms", "1\0ms", 3, "U+0000 here is a control character"),
        ("period", "peroid", 3, "did you mean `period`?"),
        ("\"1ms\"", "1ms", 3, "in quotes"),
        ("\"1ms\"", "\"1\"", 3, "a duration with its unit"),
        ("\"1ms\"", "\"1ms\"\nwatchdog = \"1ms\"", 4, "at least two periods"),
        ("\"1ms\"", "\"15ms\"\nsync = \"bus\"", 3, "a multiple of 10ms"),
        ("task.slow", "task.fast", 4, "defined twice"),
        ("sync = \"bus\"", "sync = \"buss\"", 5, "did you mean `bus`?"),
        ("[[agent]]", "[agent]", 6, "double brackets"),
        ("\"raw\"", "\"profinet\"", 8, "no driver `profinet`"),
        ("\"10ms\"", "\"10us\"", 9, "from 100µs to 1s"),
        (
            "name = \"rack\"",
            "name = \"rack\"\nstall = \"halt\"",
            12,
            "none, reset-inputs, emergency-break",
        ),
        ("name = \"rack\"", "name = \"rack\"\nsoft_limit = 60", 12, "from 1 to 50"),
        ("task = \"fast\"", "task = \"fats\"", 14, "did you mean `fast`?"),
        ("range = [0, 100]", "rnage = [0, 100]", 16, "did you mean `range`?"),
        ("raw = [0, 1000], ", "", 16, "needs the key `raw`"),
        ("[0, 1000]", "[5, 5]", 16, "has no width"),
        ("range = [0, 100]", "table = [[1, 0], [0, 1]]", 16, "first numbers rise"),
        ("range = [0, 100]", "range = [0, 100], sqrt = [0, 1, 1]", 16, "more than one conversion"),
        ("\"ai\", type = \"i16\"", "\"ii\", type = \"f32\"", 16, "cannot be an f32"),
        ("tank.level", "tank level", 16, "cannot be the name of a signal"),
        ("safe = 10", "safe = 51", 17, "cannot put out this `safe` value"),
        ("safe = 10", "safe = nan", 17, "a finite number"),
        ("bit = 1", "bit = 8", 19, "u8 has no bit 8"),
        ("bit = 1", "bit = 0, offset = 2", 19, "the channel on line 18 already writes this output"),
        ("bit = 1", "bit = 1, offset = 1", 19, "the channel on line 17 already writes this output"),
        ("tank.horn", "tank.pump", 19, "already defined on line 18"),
    ] {
        let Err(error) = RawPlant::parse(&PLANT.replacen(from, to, 1)) else {
            panic!("`{to}` was accepted")
        };
        assert!(error.line() == Some(line) && error.to_string().contains(words), "{to}: {error}");
    }
}

#[test]
fn keys_and_words_may_be_in_any_case() {
    let shouted = PLANT
        .replace("kind = \"ai\"", "KIND = \"AI\"")
        .replace("10ms", "10 MS")
        .replace("[[agent", "[[Agent");
    let [a, b] = [PLANT, &shouted].map(|text| RawPlant::parse(text).unwrap().model);
    assert_eq!((a.signals, a.agents[0].cycle), (b.signals, b.agents[0].cycle));
}

#[test]
fn faster_tasks_get_higher_priorities() {
    let model = RawPlant::parse(&PLANT.replace("\"1ms\"", "\"1s\"")).unwrap().model;
    assert_eq!(
        model.tasks.iter().map(|task| task.placement.priority).collect::<Vec<_>>(),
        [39, 40, 45]
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_runs_or_is_refused_with_a_line(
        place: prop::sample::Index,
        len in 0..4_usize,
        patch in r#"[0-9]{0,12}|-1|1e308|[\[\]{}=,."\né]|, offset = 4294967295"#,
    ) {
        let start = place.index(PLANT.len() - len);
        let text = format!("{}{patch}{}", &PLANT[..start], &PLANT[start + len..]);
        if let Err(error) = RawPlant::with(&text, |plant| plant.scan(Some(&[1, 2]), |_| {})) {
            prop_assert!(error.line().is_some(), "{error}");
        }
    }
}
