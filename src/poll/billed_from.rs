//! Keeps a point from silently changing the records that it is billed from. Pure.

use crate::consumption::ByCounter;
use crate::reading::{Basis, Counter, Keyword, Readout, flag};

/// What each counter of a point's present device was last made from.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BilledFrom(pub ByCounter<Option<Basis>>);

impl BilledFrom {
    /// Takes the point's next reading, and returns words for each counter whose basis has changed with it.
    ///
    /// If the general rules would put other records in the place of some that have gone missing, the counter is left
    /// empty instead: what remains may be only a part of the whole.
    pub fn follow(&mut self, readout: &mut Readout) -> Vec<String> {
        let mut changes = Vec::new();
        for (&counter, known) in Counter::ALL.iter().zip(&mut self.0) {
            let Some(new) = readout.total(counter).map(|total| total.scale.basis) else { continue };
            if let Some(old) = known.as_ref().filter(|old| !old.agrees_with(&new)) {
                let is_by_general_rule = readout.chosen(counter.word()).is_some_and(|chosen| chosen.is_by_general_rule);
                if is_by_general_rule && !new.records.include(&old.records) {
                    readout.withhold(counter);
                    continue;
                }
                changes.push(format!("its {counter} was {old}, and is now {new}"));
                readout.flags.set(flag::TOTAL_CHANGED);
            }
            *known = Some(new);
        }
        changes
    }
}
