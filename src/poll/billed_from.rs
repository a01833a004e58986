//! Keeps a point from silently changing the records that it is billed from. Pure.

use crate::consumption::ByCounter;
use crate::reading::{Basis, Counter, Keyword, Readout, flag};

/// What each counter of a point's present device was last made from.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BilledFrom {
    bases: ByCounter<Option<Basis>>,
    is_withheld: ByCounter<bool>,
}

impl BilledFrom {
    pub fn new(bases: ByCounter<Option<Basis>>) -> Self {
        Self { bases, is_withheld: [false; 4] }
    }

    /// Takes note of a next reading that is stored already, with these bases.
    pub fn pass(&mut self, bases: ByCounter<Option<Basis>>) {
        for (known, stored) in self.bases.iter_mut().zip(bases).filter(|(_, stored)| stored.is_some()) {
            *known = stored;
        }
    }

    /// Takes the point's next reading, and returns words for each counter whose records or factor have changed with it.
    ///
    /// If the general rules would put other records in the place of some that have gone missing, the counter is left
    /// empty instead: what remains may be only a part of the whole.
    pub fn follow(&mut self, readout: &mut Readout) -> Vec<String> {
        let mut changes = Vec::new();
        for ((&counter, known), is_withheld) in Counter::ALL.iter().zip(&mut self.bases).zip(&mut self.is_withheld) {
            let Some(new) = readout.total(counter).map(|total| total.scale.basis) else { continue };
            if let Some(old) = known.as_ref().filter(|old| !old.agrees_with(&new)) {
                let is_by_general_rule = readout.chosen(counter.word()).is_some_and(|chosen| chosen.is_by_general_rule);
                if is_by_general_rule && !new.records.include(&old.records) {
                    readout.withhold(counter);
                    if !std::mem::replace(is_withheld, true) {
                        changes.push(format!(
                            "its {counter} was {old}, and only {new} is left; it stays empty until the rest is back, or \
                             totals names the records to bill"
                        ));
                    }
                    continue;
                }
                changes.push(format!("its {counter} was {old}, and is now {new}; no use is counted across the change"));
                readout.flags.set(flag::TOTAL_CHANGED);
            }
            *known = Some(new);
            *is_withheld = false;
        }
        changes
    }
}
