//! Decisions in words, for a report's `note`.

use super::Signature;
use super::settlement::{Accepted, Replacement, Settlement, in_shown_unit};
use crate::consumption::{Period, PeriodDays};
use crate::language::Language;
use crate::reading::{Counter, Decimal};

/// As in `650 kWh`, from the counter's exact unit.
pub fn amount_in_words(counter: Counter, amount: &Decimal) -> String {
    format!("{} {}", in_shown_unit(counter, amount), counter.shown_unit())
}

impl Settlement {
    pub fn note_on_unbilled(&self, replacement: &Replacement, t: Language) -> Option<String> {
        let unbilled = Some(self.unbilled(replacement)).filter(|amount| !amount.is_zero())?;
        let amount = amount_in_words(replacement.counter, &unbilled);
        let period = replacement.period.in_words(t);
        Some(t.of(
            format!("{amount} more were counted in the steps that begin in {period}, and no period bills them"),
            format!("始于 {period} 的各抄表间隔内，表上还多计了 {amount}，未计入任何账期"),
        ))
    }

    pub fn notes(&self, days: &PeriodDays, t: Language) -> Vec<String> {
        let period = days.period;
        let mut notes = Vec::new();
        for replacement in self.replacements_in(period) {
            notes.push(replacement.note(period, t));
            notes.extend(self.note_on_unbilled(replacement, t));
        }
        for taking in self.taken_from(days) {
            let amount = amount_in_words(taking.counter, &taking.amount);
            let day = taking.day;
            let by = taking.by.in_words(t);
            notes.push(t.of(
                format!("{amount} of the step from {day} are left to the substitute for {by}"),
                format!("自 {day} 起的抄表间隔中，有 {amount} 已划入 {by} 的核定用量"),
            ));
        }
        let accepted = || self.accepted.iter().filter(|each| each.period.overlaps(period));
        let is_renewed = |old: &Accepted| accepted().any(|new| new.has_same_totals && new.period.overlaps(old.period));
        for each in accepted().filter(|each| each.has_same_totals || !is_renewed(each)) {
            let accepted = each.signature.in_words(t.of("accepted", "认可"), t);
            let note = if each.has_same_totals {
                accepted
            } else {
                t.of(format!("its total has changed since it was {accepted}"), format!("{accepted}，但此后用量有变"))
            };
            if !notes.contains(&note) {
                notes.push(note);
            }
        }
        notes
    }
}

impl Replacement {
    fn note(&self, period: Period, t: Language) -> String {
        let in_words = |amount: &Decimal| amount_in_words(self.counter, amount);
        let entered = in_words(&(&self.amount + &self.cut));
        let own = self.period.in_words(t);
        let deed = t.of(format!("{entered} were substituted for {own}"), format!("核定 {own} 的用量为 {entered}"));
        let mut note = self.signature.in_words(&deed, t);
        if period.common_with(self.period) != Some(self.period) {
            note += t.of(", and are shared by days", "，按天数分摊");
        }
        if !self.has_same_readings {
            note += t.of(", but other readings have come since", "，但此后读数有变");
            if let Some(measured) = self.measured.as_ref().map(in_words) {
                note += &t.of(format!(", which give {measured}"), format!("，按读数应为 {measured}"));
            }
        } else if !self.cut.is_zero() {
            let left = in_words(&self.amount);
            note += &t.of(
                format!(", but the counter has run on and leaves only {left}"),
                format!("，但该表其间一直在走字，可计的只剩 {left}"),
            );
        }
        if !self.stands() {
            note += t.of(
                ": `substitute` again, or take it back with --undo",
                "：请用 `substitute` 重新核定，或加 --undo 撤销",
            );
        }
        note
    }
}

impl Signature {
    /// `deed` is what was signed.
    fn in_words(&self, deed: &str, t: Language) -> String {
        let Self { by, day, reason } = self;
        t.of(format!("{deed} on {day} by {by} ({reason})"), format!("{by} 于 {day} {deed}（{reason}）"))
    }
}
