//! What `accept` and `substitute` share: the point and period that they are about, and recording a decision on them.

use super::error::{Error, Result};
use crate::consumption::Period;
use crate::store::{Assessment, GlobalId, Ledger, MonthChange, MonthTotal, PointId, Preview, Site};
use crate::util::user;
use crate::verdict::{Decision, Ruling, Signature};

const MOST_DAYS: i64 = 3660;

pub struct Subject<'a> {
    pub site: &'a Site,
    pub meter: &'a str,
    pub period: Period,
    pub is_dry_run: bool,
}

/// What a command tells its user.
#[derive(Default)]
pub struct Outcome {
    pub summary: String,
    pub changes: Vec<MonthChange>,
    pub warnings: Vec<String>,
}

/// A decision on a subject while it is being made.
pub(super) struct Draft<'a, 'l> {
    pub ledger: &'a mut Ledger<'l>,
    pub subject: &'a Subject<'a>,
    pub point: PointId,
    /// The point as it stood before the decision.
    pub before: Assessment,
    months_before: Preview,
}

impl Subject<'_> {
    /// The words for a change that has been made, or for one that a dry run only shows.
    pub(super) fn tense(&self, made: &'static str, shown: &'static str) -> &'static str {
        if self.is_dry_run { shown } else { made }
    }
}

impl Outcome {
    pub(super) fn unchanged(why: String) -> Self {
        Self { summary: format!("{why}, so there is nothing to do."), ..Self::default() }
    }
}

impl<'a, 'l> Draft<'a, 'l> {
    pub async fn begin(ledger: &'a mut Ledger<'l>, subject: &'a Subject<'a>) -> Result<Self> {
        let Subject { site, meter, period, .. } = *subject;
        if period.day_count() > MOST_DAYS {
            return Err(Error::PeriodTooLong(period));
        }
        let point = ledger.points(site, &[meter]).await?[0];
        let months_before = ledger.before(site, meter).await?;
        let before = ledger.queries.judge(site, point).await?;
        Ok(Self { ledger, subject, point, before, months_before })
    }

    pub async fn add(&mut self, ruling: Ruling, reason: &str) -> Result<()> {
        let signature = Signature { by: user::who(), day: self.subject.site.today(), reason: reason.into() };
        Ok(self.ledger.add_decision(self.point, &Decision { period: self.subject.period, ruling, signature }).await?)
    }

    /// Takes back the decisions for exactly these days that `is_meant`. Returns whether there were any.
    pub async fn withdraw(&mut self, what: &'static str, is_meant: impl Fn(&Ruling) -> bool) -> Result<bool> {
        let Subject { meter, period, .. } = *self.subject;
        let mut all = self.ledger.decisions_and_replaced(self.point).await?;
        all.retain(|each| is_meant(&each.decision.ruling) && each.decision.period.overlaps(period));
        let ids: Vec<GlobalId> =
            all.iter().filter(|each| each.decision.period == period).map(|each| each.id.clone()).collect();
        if let Some(other) = all.first().filter(|_| ids.is_empty()) {
            return Err(Error::OtherDays { meter: meter.into(), what, period, other: other.decision.period });
        }
        self.ledger.withdraw_decisions(&ids).await?;
        Ok(!ids.is_empty())
    }

    /// The point with the decision so far.
    pub async fn assess(&mut self) -> Result<Assessment> {
        Ok(self.ledger.queries.judge(self.subject.site, self.point).await?)
    }

    /// Records the event, and judges the point. `what` is the event's detail without its period and reason.
    pub async fn finish(mut self, kind: &str, what: &str, reason: Option<&str>) -> Result<Vec<MonthChange>> {
        let Subject { site, meter, period, .. } = *self.subject;
        let detail = user::signed(format!("{period} {what}").trim_end(), reason);
        self.ledger.record(site, kind, vec![(Some(meter.into()), detail)]).await?;
        let mut changes = Vec::new();
        if period.as_month().is_none() {
            let after = self.assess().await?;
            let [before, after] = [&self.before, &after].map(|state| Some(total(state, self.subject)));
            changes.push(MonthChange { meter: meter.into(), month: period.to_string(), before, after });
        }
        changes.extend(self.ledger.after(site, self.months_before).await?);
        Ok(changes)
    }
}

fn total(Assessment { history, judgement, .. }: &Assessment, subject: &Subject<'_>) -> MonthTotal {
    let (sum, verdict) = judgement.outcome(history, subject.period, subject.site.today());
    MonthTotal::of(&sum, &verdict)
}
