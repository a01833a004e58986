//! What the report page shows beside the rows: closed periods, adjustments and balances.

use super::words::Amount;
use crate::billing::command::Command;
use crate::billing::report::Period;
use crate::store::{self, Adjustment, Balance, ClosedPeriod, ReportQueries};
use crate::web::pages::ROWS_PER_PAGE;

pub struct Books {
    /// Those that have days of this month, and then the others.
    pub closed: Vec<ClosedPeriod>,
    pub closed_elsewhere: Vec<ClosedPeriod>,
    /// Of any period, with this month's first.
    pub adjustments: Vec<Adjustment>,
    pub unlisted_adjustments: usize,
    pub balances: Vec<Balance>,
    pub close_command: String,
}

impl Books {
    /// `named_site` is for `--site`.
    pub async fn load(
        queries: &mut ReportQueries<'_>,
        site: &str,
        named_site: Option<&str>,
        period: Period,
        has_parents: bool,
    ) -> store::Result<Self> {
        let all = queries.closed_periods(site).await?.into_iter();
        let (closed, closed_elsewhere): (Vec<_>, Vec<_>) = all.partition(|each| each.days().overlaps(period));
        let mut close = Command::new("close", named_site).period(period);
        if closed.iter().any(|each| each.days() != period) {
            close = close.flag("rest");
        }
        let mut adjustments = queries.adjustments(site).await?;
        adjustments.sort_by_key(|each| !each.days().overlaps(period));
        let unlisted_adjustments = adjustments.len().saturating_sub(ROWS_PER_PAGE);
        adjustments.truncate(ROWS_PER_PAGE);
        let balances = if has_parents { queries.balances(site, period).await? } else { Vec::new() };
        Ok(Self { closed, closed_elsewhere, adjustments, unlisted_adjustments, balances, close_command: close.line() })
    }

    /// Whether the month has statements, and none reaches beyond it. Such a one cannot be shown in part.
    pub fn are_within(&self, month: Period) -> bool {
        !self.closed.is_empty() && self.closed.iter().all(|each| month.common_with(each.days()) == Some(each.days()))
    }

    pub fn adjusted_amounts(&self) -> Vec<Amount> {
        Amount::filled(self.adjustments.iter().map(|each| each.amounts.columns()))
    }
}
