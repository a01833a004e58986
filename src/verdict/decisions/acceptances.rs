//! Acceptances, which last until the totals that the clerk saw change.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::settlement::{Accepted, Scope};
use super::{Decision, Ruling};
use crate::consumption::{ByCounter, Period, PeriodDays};
use crate::reading::{Counter, Decimal};
use crate::verdict::{History, Hold, Judgement, Reason};

/// It has a part for each month, so that a change in one month of a long range leaves the others accepted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Acceptance {
    parts: Vec<Part>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Part {
    period: Period,
    scope: Scope,
    /// In the counters' exact units.
    totals: ByCounter<Decimal>,
}

impl Acceptance {
    /// Of the period's totals as they are.
    pub fn new(judgement: &Judgement, history: &History, period: Period, today: Date) -> Self {
        let part = |period: Period, scope: Scope| Part {
            period,
            scope: if period.last < today { scope } else { Scope::Review },
            totals: totals(judgement, &history.period_days(period, today)),
        };
        let mut parts: Vec<Part> = period.by_month().map(|month| part(month, Scope::All)).collect();
        if parts.len() > 1 && period.last < today {
            parts.push(part(period, Scope::AllAsAWhole));
        }
        Self { parts }
    }
}

/// The amounts that people pay for. A heat meter's volume is none of them, and may creep on in an empty flat.
fn totals(judgement: &Judgement, days: &PeriodDays) -> ByCounter<Decimal> {
    let mut amounts = judgement.settlement.sum(days).amounts;
    if judgement.billed != Counter::Volume {
        amounts[Counter::Volume as usize] = None;
    }
    amounts.map(|amount| amount.unwrap_or_default().trimmed())
}

pub fn resolve(judgement: &Judgement, history: &History, decisions: &[Decision], today: Date) -> Vec<Accepted> {
    let mut accepted = Vec::new();
    for Decision { ruling, signature, .. } in decisions {
        let Ruling::Accept(Acceptance { parts }) = ruling else { continue };
        for part in parts {
            let days = history.period_days(part.period, today);
            accepted.push(Accepted {
                period: part.period,
                days: days.between_readings(),
                scope: part.scope,
                has_same_totals: totals(judgement, &days) == part.totals,
                signature: signature.clone(),
            });
        }
    }
    accepted
}

/// Two devices may really have changed places. Accepting the day of the trade says so, and frees the later months.
pub fn end_accepted_trades(holds: &mut [Hold], accepted: &[Accepted]) {
    for hold in holds {
        let Reason::Traded { on, .. } = hold.reason else { continue };
        let has_the_day = |each: &&Accepted| each.scope == Scope::All && each.days.contains(&on);
        if let Some(part) = accepted.iter().filter(has_the_day).find(|part| part.has_same_totals) {
            hold.days.end = hold.days.end.min(part.days.end).max(hold.days.start);
        }
    }
}
