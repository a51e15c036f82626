//! Plant files of any size, for benchmarks.

use std::fmt::Write;

/// A plant of the driver `raw` with `channels` channels in one task. Of ten cards, four have 32
/// digital inputs, four have 32 digital outputs, and one each has 32 scaled analog ones.
pub fn big_plant(channels: usize) -> String {
    const CARDS: [&str; 10] = ["di", "do", "di", "do", "ai", "di", "do", "di", "do", "ao"];
    let mut text = "format = 1\n[task.main]\nperiod = \"1ms\"\n[[agent]]\nname = \"bus\"\ndriver = \"raw\"\ncycle = \"1ms\"\n".to_owned();
    // The cards of the last rack are smaller, so that the shares are exact.
    let per_card = (0..channels / 10).step_by(32).map(|done| 32.min(channels / 10 - done));
    for (rack, count) in per_card.enumerate() {
        let _ = writeln!(text, "[[agent.rack]]\nname = \"rack{rack}\"");
        for (card, kind) in CARDS.into_iter().enumerate() {
            let _ = writeln!(
                text,
                "[[agent.rack.card]]\nname = \"card{card}\"\ntask = \"main\"\nchannels = ["
            );
            for n in 0..count {
                let keys = match kind {
                    "di" | "do" => format!("type = \"u32\", bit = {n}"),
                    _ => "type = \"i16\", raw = [0, 27648], range = [0, 100], unit = \"%\""
                        .to_owned(),
                };
                let _ = writeln!(
                    text,
                    "  {{ kind = \"{kind}\", {keys}, signal = \"mill.rack{rack}.card{card}.channel{n}\" }},"
                );
            }
            text += "]\n";
        }
    }
    text
}
