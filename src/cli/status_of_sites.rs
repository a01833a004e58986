//! `meterd status` for the sites of a Postgres database.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::Failure;
use super::status::{ENGLISH, age, write_findings, write_meters};
use super::table::{self, row};
use crate::status::{Fleet, FleetOverview, PlacedFinding, SiteRow};
use crate::util::counted;

/// All sites, or one with its meters.
pub async fn print(fleet: &Fleet, site: Option<&str>, as_json: bool) -> Result<(), Failure> {
    let (overview, meters) = match site {
        None => (fleet.overview().await?, None),
        Some(name) => {
            let meters = fleet.site(name, None).await?;
            let count = meters.count();
            let (site, rows) = meters.into_rows(0..count).await?;
            (FleetOverview { at: jiff::Timestamp::now(), sites: vec![site] }, Some(rows))
        }
    };
    let out = &mut io::stdout().lock();
    if as_json {
        let mut all = json!({ "at": overview.at, "sites": overview.sites.iter().map(site_json).collect::<Vec<_>>() });
        if let Some(meters) = meters {
            all["meters"] = json!(meters);
        }
        return Ok(writeln!(out, "{all:#}")?);
    }
    write_sites(out, &overview)?;
    match (meters, overview.sites.first()) {
        (Some(meters), Some(site)) => {
            writeln!(out)?;
            write_findings(out, &site.groups())?;
            write_meters(out, overview.at, &site.zone, &meters)?;
        }
        _ => write_troubled_sites(out, &overview)?,
    }
    Ok(())
}

fn site_json(site: &SiteRow) -> Value {
    let finding = |PlacedFinding { bus, meter, finding }: &PlacedFinding| {
        json!({
            "bus": bus,
            "meter": meter,
            "kind": finding.kind,
            "since": finding.since,
            "detail": finding.evidence,
            "title": finding.kind.title(ENGLISH),
            "advice": finding.kind.advice(ENGLISH),
            "commands": finding.commands,
        })
    };
    json!({
        "site": site.site,
        "version": site.version,
        "last_seen_at": site.last_seen_at,
        "meters": site.meters,
        "online": site.online,
        "backlog": site.backlog,
        "findings": site.findings.iter().map(finding).collect::<Vec<_>>(),
    })
}

fn write_sites(out: &mut impl Write, overview: &FleetOverview) -> io::Result<()> {
    let with_faults = overview.sites.iter().filter(|site| site.has_fault()).count();
    writeln!(out, "{}, {with_faults} with a fault.\n", counted(overview.sites.len(), "site"))?;
    let known = |figure: Option<i64>| figure.map_or("?".into(), |figure| figure.to_string());
    let mut rows = vec![row!["site", "version", "last seen", "meters", "online", "backlog", "findings"]];
    rows.extend(overview.sites.iter().map(|site| {
        let version = site.version.as_deref().unwrap_or("?");
        let seen = site.last_seen_at.map_or("never".into(), |at| format!("{} ago", age(overview.at, at)));
        row![site.site, version, seen, site.meters, known(site.online), known(site.backlog), kinds(site)]
    }));
    table::write_aligned(out, &rows, &[false, false, true, true, true, true])
}

fn kinds(site: &SiteRow) -> String {
    let counted_kinds = site.groups().into_iter().map(|group| match group.count {
        1 => group.kind.to_string(),
        count => format!("{} ({count})", group.kind),
    });
    counted_kinds.collect::<Vec<_>>().join(", ")
}

/// The first few subjects of each finding. The advice is left to `--site`, since it would repeat for every site.
fn write_troubled_sites(out: &mut impl Write, overview: &FleetOverview) -> io::Result<()> {
    let mut rows = vec![row!["site", "finding", "where", "detail"]];
    for site in &overview.sites {
        for group in site.groups() {
            for each in &group.subjects {
                let subject = each.meter.as_deref().or(each.bus.as_deref()).unwrap_or("");
                rows.push(row![site.site, group.kind.title(ENGLISH), subject, each.evidence]);
            }
            if group.unnamed() > 0 {
                rows.push(row![site.site, group.kind.title(ENGLISH), format!("and {} more", group.unnamed())]);
            }
        }
    }
    if rows.len() == 1 {
        return writeln!(out, "\nNothing is wrong.");
    }
    writeln!(out)?;
    table::write(out, &rows)?;
    writeln!(out, "\n`meterd status --site NAME` says what to try, and lists a site's meters.")
}
