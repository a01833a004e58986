//! One change to the books, which is all or nothing.

use std::collections::BTreeSet;

use jiff::Timestamp;

use crate::reading::Event;
use crate::store::books::accounts::{self, Assignment};
use crate::store::books::decisions::{self, StoredDecision};
use crate::store::books::statements::{self, StatementRow};
use crate::store::db::error::Result;
use crate::store::preview::{MonthChange, Preview};
use crate::store::query::reports::ReportQueries;
use crate::store::rows::events::{self, EventRow};
use crate::store::rows::ids::{GlobalId, PointId};
use crate::store::rows::points;
use crate::store::rows::sites::Site;
use crate::store::verdicts::{adjustments, judge};
use crate::verdict::Decision;

/// It is rolled back unless it is committed, which is how a dry run works.
pub struct Ledger<'a> {
    /// They see the change so far.
    pub queries: ReportQueries<'a>,
}

impl<'a> Ledger<'a> {
    pub(super) fn new(queries: ReportQueries<'a>) -> Self {
        Self { queries }
    }

    /// The id of each of these meters. One that only the inventory knows as yet is added.
    pub async fn points(&mut self, site: &Site, meters: &[&str]) -> Result<Vec<PointId>> {
        self.queries.run(async |tx| points::ids_of(tx, &site.name, meters).await).await
    }

    /// A point's acceptances and substitutes that are in force.
    pub async fn decisions(&mut self, point: PointId) -> Result<Vec<StoredDecision>> {
        self.queries.run(async |tx| decisions::in_force(tx, point).await).await
    }

    /// As [`Self::decisions`], with those that a later one for the same days has replaced.
    pub async fn decisions_and_replaced(&mut self, point: PointId) -> Result<Vec<StoredDecision>> {
        self.queries.run(async |tx| decisions::not_undone(tx, point).await).await
    }

    pub async fn add_decision(&mut self, point: PointId, decision: &Decision) -> Result<()> {
        self.queries.run(async |tx| decisions::add(tx, point, decision).await).await
    }

    pub async fn add_assignments(&mut self, assignments: &[Assignment], reason: Option<&str>) -> Result<()> {
        self.queries.run(async |tx| accounts::add(tx, assignments, reason).await).await
    }

    /// Takes back acceptances, substitutes or assignments.
    pub async fn withdraw_decisions(&mut self, ids: &[GlobalId]) -> Result<()> {
        self.queries.run(async |tx| decisions::withdraw(tx, ids).await).await
    }

    pub async fn add_statements(&mut self, rows: &[StatementRow]) -> Result<()> {
        self.queries.run(async |tx| statements::insert(tx, rows).await).await
    }

    pub async fn withdraw_statements(&mut self, ids: &[GlobalId]) -> Result<()> {
        self.queries.run(async |tx| statements::withdraw(tx, ids).await).await
    }

    /// How many of the site's statements have changed since they were handed over.
    pub async fn adjustments(&mut self, site: &Site) -> Result<i64> {
        self.queries.run(async |tx| adjustments::count(tx, &site.name).await).await
    }

    /// Records events of one kind. Each is a meter, or none for the whole site, and a detail.
    pub async fn record(&mut self, site: &Site, kind: &str, events: Vec<(Option<String>, String)>) -> Result<()> {
        let at = Timestamp::now();
        let row = |(meter, detail)| EventRow::from(Event { meter, at, kind: kind.into(), detail });
        let rows: Vec<EventRow> = events.into_iter().map(row).collect();
        self.queries.run(async |tx| events::insert(tx, &site.name, &rows).await).await
    }

    /// Judges the points that have changed since [`super::books::Books::judge_due`].
    pub async fn judge_due(&mut self, site: &Site) -> Result<()> {
        self.queries.run(async |tx| judge::due_within(tx, site).await).await
    }

    /// Notes a meter's months before a decision.
    pub async fn before(&mut self, site: &Site, meter: &str) -> Result<Preview> {
        self.queries.run(async |tx| Preview::begin(tx, site, BTreeSet::from([meter.to_owned()])).await).await
    }

    /// Judges the meter with the decision, and returns the months that this changes.
    pub async fn after(&mut self, site: &Site, before: Preview) -> Result<Vec<MonthChange>> {
        self.queries.run(async |tx| before.end(tx, site).await).await
    }

    pub async fn commit(self) -> Result<()> {
        self.queries.commit().await
    }
}
