//! A site's meters, as Postgres knows them.

use std::collections::HashMap;

use super::SiteRow;
use crate::reading::Keyword;
use crate::status::findings::rank;
use crate::status::{Finding, FindingKind, MeterRow, Search, State};
use crate::store::{self, FleetQueries, ListedPoint, UnixMs};

pub struct SiteMeters {
    pub site: SiteRow,
    queries: FleetQueries,
    /// Those with problems first.
    entries: Vec<Entry>,
}

struct Entry {
    point: ListedPoint,
    /// None unless something is known to be wrong.
    trouble: Option<State>,
    findings: Vec<Finding>,
}

impl SiteMeters {
    pub(super) async fn load(mut queries: FleetQueries, site: SiteRow, meter: Option<&str>) -> store::Result<Self> {
        let mut by_meter: HashMap<&str, Vec<Finding>> = HashMap::new();
        for each in &site.findings {
            if let Some(meter) = &each.meter {
                by_meter.entry(meter).or_default().push(each.finding.clone());
            }
        }
        let entry = |point: ListedPoint| {
            let findings = by_meter.remove(point.meter.as_str()).unwrap_or_default();
            Entry { trouble: trouble(&site, &point, &findings), point, findings }
        };
        let mut entries: Vec<Entry> = queries.listed(&site.site, meter).await?.into_iter().map(entry).collect();

        entries.sort_by_key(|entry| (entry.trouble.unwrap_or(State::Online), rank(&entry.findings)));
        Ok(Self { site, queries, entries })
    }

    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// Keeps the meters that the search finds, and if a kind is given, only those with such a finding.
    pub async fn narrow(&mut self, search: &Search, only: Option<FindingKind>) -> store::Result<()> {
        let serials = if search.is_empty() { HashMap::new() } else { self.queries.serials(&self.site.site).await? };
        self.entries.retain(|Entry { point, findings, .. }| {
            let labels = point.labels.iter().map(|(key, value)| (key.as_str(), value.as_str()));
            let own = serials.get(&point.meter).into_iter().flatten();
            let mut serials = own.map(|serial| Some(serial.as_str())).chain([None]);
            only.is_none_or(|kind| findings.iter().any(|finding| finding.kind == kind))
                && serials.any(|serial| search.matches(&point.meter, &point.bus, labels.clone(), serial))
        });
        Ok(())
    }

    /// The site, and the table rows of some of its meters.
    pub async fn into_rows(self, shown: std::ops::Range<usize>) -> store::Result<(SiteRow, Vec<MeterRow>)> {
        let Self { site, mut queries, entries } = self;
        let entries: Vec<Entry> = entries.into_iter().take(shown.end).skip(shown.start).collect();
        let names: Vec<&str> = entries.iter().map(|entry| entry.point.meter.as_str()).collect();
        let last_polls = queries.last_polls(&site.site, &names).await?;
        let mut latest = queries.into_pages(&site.site).latest(names.into_iter()).await?;
        let row = |Entry { point, trouble, findings }| {
            let newest = latest.remove(&point.meter).map(|latest| latest.newest);
            let polled_at = last_polls.get(&point.meter).copied().map(UnixMs::to_timestamp).transpose()?;
            let read_at = newest.as_ref().map(|newest| newest.read_at);
            let newest = newest.unwrap_or_default();
            Ok(MeterRow {
                meter: point.meter,
                bus: point.bus,
                labels: point.labels,
                state: trouble.unwrap_or(if polled_at.is_some() { State::Online } else { State::Waiting }),
                serial: newest.serial,
                read_at,
                polled_at,
                silent_since: polled_at.filter(|_| trouble == Some(State::Offline)),
                values: newest.numbers,
                flags: newest.flags,
                findings,
            })
        };
        let rows = entries.into_iter().map(row).collect::<store::Result<_>>()?;
        Ok((site, rows))
    }
}

fn trouble(site: &SiteRow, point: &ListedPoint, findings: &[Finding]) -> Option<State> {
    let known = match site.version {
        // A state that a later release has made up is no good one.
        Some(_) => point.state.as_deref().map(|word| State::from_word(word).unwrap_or(State::Failing)),
        None => findings.iter().any(|finding| finding.kind == FindingKind::MeterSilent).then_some(State::Offline),
    };
    known.or(site.is_quiet().then_some(State::Unreachable))
}
