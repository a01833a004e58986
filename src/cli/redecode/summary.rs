//! The words for what `redecode` has done, or would do.

use jiff::tz::TimeZone;

use crate::cli::change::Mode;
use crate::store::{LeftAlone, RedecodeOutcome, Stretch, Tally};
use crate::util::{counted, one_line};

pub fn describe(outcome: &RedecodeOutcome, meter: &str, mode: Mode, zone: &TimeZone) -> String {
    let mut lines = Vec::new();
    for (name, tally) in &outcome.points {
        if mode.undo && tally.changed.is_none() && tally.left.is_empty() {
            continue;
        }
        lines.push(format!("{name}: {}.", counts(tally, mode)));
        for LeftAlone { cause, are_replies, count, first, last } in &tally.left {
            let what = match (are_replies, count) {
                (true, 1) => "1 undecodable reply".into(),
                (true, _) => format!("{count} undecodable replies"),
                (false, _) => counted(*count, "reading"),
            };
            let verb = if mode.undo { "take back" } else { "redo" };
            // A cause may quote a meter's text.
            let cause = one_line(&cause.to_string());
            lines.push(format!("  Cannot {verb} {what} ({}): {cause}.", Stretch(*first, *last, zone)));
        }
        if tally.replaced > 0 && tally.left.iter().any(|left| !left.are_replies) {
            lines.push(
                "  Those stay as they are. If they are wrong too, void them; otherwise an amount mixes right and \
                 wrong readings."
                    .into(),
            );
        }
        if tally.serials.len() > 1 {
            lines.push(format!(
                "  These readings come from {} devices. If today's settings suit only one, use --from or \
                 --to.",
                tally.serials.len()
            ));
        }
    }
    if lines.is_empty() {
        return format!("{meter}: there is no redecode to take back.");
    }
    lines.join("\n")
}

fn counts(tally: &Tally, mode: Mode) -> String {
    let [replaced, added] = if mode.undo { ["brought back", "taken out"] } else { ["replaced", "added"] };
    let would = if mode.dry_run { "would be " } else { "" };
    let counts = [
        (tally.replaced, replaced),
        (tally.added, added),
        (tally.recovered, "recovered from undecodable replies"),
        (tally.unchanged, "unchanged"),
        (tally.void, "left void"),
    ];
    let parts = counts.into_iter().filter(|(count, _)| *count > 0);
    let parts: Vec<String> =
        parts.map(|(count, what)| format!("{} {would}{what}", counted(count, "reading"))).collect();
    if parts.is_empty() { format!("no reading {would}changed") } else { parts.join(", ") }
}
