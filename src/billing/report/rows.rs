//! The rows of some points for a period.

use std::collections::BTreeMap;

use super::row::{Row, RowSource};
use super::{Request, days, verdicts};
use crate::consumption::PeriodDays;
use crate::store::{self, Point, PointId, PointTime, ReportQueries, Site, UnixMs};

pub async fn rows_of(
    points: Vec<Point>,
    queries: &mut ReportQueries<'_>,
    request: &Request,
    sites: &[Site],
) -> store::Result<Vec<Row>> {
    let site_of = |point: &Point| sites.iter().find(|site| site.name == point.site);
    let with_today = |point: &Point| Some((point.id?, site_of(point)?.today()));
    let days_by_point = days::load(queries, &points.iter().filter_map(with_today).collect(), request).await?;
    let wanted = days_by_point.iter().flat_map(|(&id, point_days)| {
        days::times(point_days).into_iter().map(move |at| PointTime { point: id, read_ms: UnixMs(at) })
    });
    let samples = queries.samples(wanted).await?;
    let mut findings =
        verdicts::load(queries, &points, sites, &days_by_point, request.period, request.estimate).await?;
    let none = PeriodDays::new(request.period, BTreeMap::new());
    let row = |point: Point| {
        let id: Option<PointId> = point.id;
        let point_days = id.and_then(|id| days_by_point.get(&id)).unwrap_or(&none);
        let findings = id.and_then(|id| findings.remove(&id)).unwrap_or_default();
        let settlement = findings.settlement();
        let is_decided = settlement.is_some_and(|own| own.replacements_in(request.period).next().is_some());
        let is_due =
            point.is_listed || is_decided || point_days.within().next().is_some() || !request.meters.is_empty();
        let zone = &site_of(&point)?.zone;
        let sample = |at_ms| samples.get(&PointTime { point: id?, read_ms: UnixMs(at_ms) });
        let mut row =
            RowSource { request, zone, point_days, settlement, shares: &findings.shares, sample: &sample }.row(point);
        findings.apply(&mut row, point_days);
        let is_wanted = !request.to_check || !row.verdict.is_billable();
        (is_wanted && (is_due || row.verdict.is_estimated)).then_some(row)
    };
    Ok(points.into_iter().filter_map(row).collect())
}
