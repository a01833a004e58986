//! Decisions in words, for a report's `note`.

use super::Signature;
use super::settlement::{Accepted, Replacement, Settlement, in_shown_unit, shown_unit};
use crate::consumption::{Period, PeriodDays};
use crate::reading::{Counter, Decimal};

/// As in `650 kWh`, from the counter's exact unit.
pub fn amount_in_words(counter: Counter, amount: &Decimal) -> String {
    format!("{} {}", in_shown_unit(counter, amount), shown_unit(counter))
}

impl Settlement {
    pub fn note_on_unbilled(&self, replacement: &Replacement) -> Option<String> {
        let unbilled = Some(self.unbilled(replacement)).filter(|amount| !amount.is_zero())?;
        let amount = amount_in_words(replacement.counter, &unbilled);
        Some(format!(
            "{amount} more were counted in the steps that begin in {}, and no period bills them",
            replacement.period
        ))
    }

    pub fn notes(&self, days: &PeriodDays) -> Vec<String> {
        let period = days.period;
        let mut notes = Vec::new();
        for replacement in self.replacements_in(period) {
            notes.push(replacement.note(period));
            notes.extend(self.note_on_unbilled(replacement));
        }
        for taking in self.taken_from(days) {
            let amount = amount_in_words(taking.counter, &taking.amount);
            notes
                .push(format!("{amount} of the step from {} are left to the substitute for {}", taking.day, taking.by));
        }
        let accepted = || self.accepted.iter().filter(|each| each.period.overlaps(period));
        let is_renewed = |old: &Accepted| accepted().any(|new| new.has_same_totals && new.period.overlaps(old.period));
        for each in accepted().filter(|each| each.has_same_totals || !is_renewed(each)) {
            let note = if each.has_same_totals {
                format!("accepted {}", each.signature.in_words())
            } else {
                format!("its total has changed since it was accepted {}", each.signature.in_words())
            };
            if !notes.contains(&note) {
                notes.push(note);
            }
        }
        notes
    }
}

impl Replacement {
    fn note(&self, period: Period) -> String {
        let in_words = |amount: &Decimal| amount_in_words(self.counter, amount);
        let entered = in_words(&(&self.amount + &self.cut));
        let mut note = format!("{entered} were substituted for {} {}", self.period, self.signature.in_words());
        if period.common_with(self.period) != Some(self.period) {
            note += ", and are shared by days";
        }
        if !self.has_same_readings {
            let measured = self.measured.as_ref().map(|amount| format!(", which give {}", in_words(amount)));
            note += &format!(", but other readings have come since{}", measured.unwrap_or_default());
        } else if !self.cut.is_zero() {
            note += &format!(", but the counter has run on and leaves only {}", in_words(&self.amount));
        }
        if !self.stands() {
            note += ": `substitute` again, or take it back with --undo";
        }
        note
    }
}

impl Signature {
    fn in_words(&self) -> String {
        format!("on {} by {} ({})", self.day, self.by, self.reason)
    }
}
