//! What a clerk has decided about a point's periods, and what that makes of their totals and verdicts.
//!
//! A [`Decision`] is a fact. The [`Settlement`] is worked out from all of a point's decisions each time that the point is
//! judged, so it follows the readings: a step that arrives after a substitute is still counted only once.

mod acceptances;
mod cover;
mod notes;
mod settlement;
mod substitutes;
mod suggestion;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{History, Judgement};
use crate::consumption::Period;
pub use acceptances::Acceptance;
pub use notes::amount_in_words;
pub use settlement::{Settlement, in_shown_unit};
pub use substitutes::Substitute;
pub use suggestion::Suggestion;

/// It is stored as JSON, so it may only gain optional keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Decision {
    pub period: Period,
    pub ruling: Ruling,
    pub signature: Signature,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ruling {
    Accept(Acceptance),
    Substitute(Substitute),
}

/// Who decided, when and why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub by: String,
    pub day: Date,
    pub reason: String,
}

impl Judgement {
    /// Applies the decisions that are in force. Substitutes come first, since an acceptance is of the totals after them.
    pub fn settle(&mut self, history: &History, decisions: &[Decision], today: Date) {
        self.settlement = substitutes::resolve(history, &self.holds, decisions, today);
        // Only a substitute can tell what a point without any reading measures.
        if let Some(first) = self.settlement.replaced.first().filter(|_| history.days.is_empty()) {
            self.billed = first.counter;
        }
        self.settlement.accepted = acceptances::resolve(self, history, decisions, today);
        acceptances::end_accepted_trades(&mut self.holds, &self.settlement.accepted);
    }
}
