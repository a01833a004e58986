//! `meterd status`

use std::collections::HashSet;
use std::io::{self, Write};

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde_json::json;

use super::table::{self, row};
use super::{Config, Failure, status_of_sites};
use crate::control;
use crate::language::Language;
use crate::status::{Finding, FindingGroup, Fleet, MeterRow, Overview};
use crate::store::{self, Refusal};

pub(super) const ENGLISH: Language = Language::English;

#[derive(clap::Args)]
pub struct Args {
    /// Print the status as JSON
    #[arg(long)]
    json: bool,
    /// Show this site from the central Postgres [default: the daemon's site, or all sites if the inventory has no bus]
    #[arg(long)]
    site: Option<String>,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let inventory = config.load()?;
    let fleet = Fleet::of(&inventory);
    if let Some(site) = &args.site {
        let fleet = fleet.ok_or(store::Error::from(Refusal::SiteWithoutPostgres))?;
        return status_of_sites::print(&fleet, Some(site), args.json).await;
    }
    let names_only_postgres = inventory.buses.is_empty() && inventory.dial_in.is_none();
    let (overview, meters) = match (control::ask_status(&inventory.state_dir).await, fleet) {
        // A daemon may run without a bus, and then answers for itself.
        (Err(_), Some(fleet)) if names_only_postgres => return status_of_sites::print(&fleet, None, args.json).await,
        (answer, _) => answer?,
    };
    let out = &mut io::stdout().lock();
    if args.json {
        let mut all = json!(overview);
        for (at, group) in overview.findings.iter().enumerate() {
            all["findings"][at]["title"] = group.kind.title(ENGLISH).into();
            all["findings"][at]["advice"] = group.kind.advice(ENGLISH).into();
        }
        all["meters"] = json!(meters);
        return Ok(writeln!(out, "{all:#}")?);
    }
    let online = overview.buses.iter().map(|bus| bus.online).sum::<usize>();
    let store = &overview.store;
    writeln!(out, "Site {:?}: {online} of {} meters online.", overview.site, meters.len())?;
    writeln!(
        out,
        "Stored since start: {}. Backlog: {}. Free on disk: {}.\n",
        store.stored,
        store.backlog,
        store.free_space()
    )?;
    match overview.waiting_in_words(ENGLISH) {
        Some(waiting) => writeln!(out, "{waiting}.\n")?,
        None => write_findings(out, &overview.findings)?,
    }
    write_strangers(out, &overview)?;
    write_buses(out, &overview)?;
    writeln!(out)?;
    let zone = TimeZone::get(&overview.timezone).unwrap_or(TimeZone::system());
    Ok(write_meters(out, overview.at, &zone, &meters)?)
}

pub(super) fn write_findings(out: &mut impl Write, groups: &[FindingGroup]) -> io::Result<()> {
    if groups.is_empty() {
        writeln!(out, "Nothing is wrong.\n")?;
    }
    groups.iter().try_for_each(|group| write_finding(out, group))
}

fn write_finding(out: &mut impl Write, group: &FindingGroup) -> io::Result<()> {
    writeln!(out, "{}: {}", if group.kind.is_fault() { "FAULT" } else { "WARNING" }, group.kind.title(ENGLISH))?;
    let subjects = group.subjects.iter();
    let mut rows: Vec<_> = subjects
        .map(|each| row!["", each.meter.as_deref().or(each.bus.as_deref()).unwrap_or(""), each.evidence])
        .collect();
    if group.unnamed() > 0 {
        rows.push(row!["", format!("and {} more", group.unnamed())]);
    }
    table::write(out, &rows)?;
    writeln!(out, "  {}", group.kind.advice(ENGLISH))?;
    let mut shown = HashSet::new();
    for command in group.subjects.iter().flat_map(|each| &each.commands).filter(|command| shown.insert(*command)) {
        writeln!(out, "    {command}")?;
    }
    writeln!(out)
}

fn write_strangers(out: &mut impl Write, overview: &Overview) -> io::Result<()> {
    for stranger in &overview.strangers {
        let age = age(overview.at, stranger.last_seen_at);
        writeln!(out, "Unknown gateway from {}, {} ago: {}.", stranger.peer, age, stranger.advice())?;
        if !stranger.hex.is_empty() {
            writeln!(out, "  as text  {}\n  as hex   {}", stranger.text, stranger.hex)?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn write_buses(out: &mut impl Write, overview: &Overview) -> io::Result<()> {
    let percent = |share: f64| format!("{:.1}%", share * 100.0);
    let mut rows = vec![row!["bus", "port", "state", "online", "load", "errors", "findings"]];
    rows.extend(overview.buses.iter().map(|bus| {
        let state = match &bus.lent_until {
            Some(until) => format!("lent until {until}"),
            None if bus.awaits_gateway() => "waiting".into(),
            None if bus.is_up => "open".into(),
            None => "down".into(),
        };
        let online = format!("{}/{}", bus.online, bus.meters);
        let errors = bus.error_rate.map(percent).unwrap_or_default();
        row![bus.bus, bus.port, state, online, percent(bus.load), errors, kinds(&bus.findings)]
    }));
    table::write_aligned(out, &rows, &[false, false, false, true, true, true])
}

pub(super) fn write_meters(
    out: &mut impl Write,
    now: Timestamp,
    zone: &TimeZone,
    meters: &[MeterRow],
) -> io::Result<()> {
    let columns = MeterRow::columns(meters);
    let names = columns.iter().map(ToString::to_string).collect();
    let age = |at| age(now, at);
    let mut rows = vec![[row!["meter", "bus", "state", "age"], names, row!["flags", "findings", "note"]].concat()];
    rows.extend(meters.iter().map(|meter| {
        let silence = meter
            .silent_since
            .map(|at| format!("silent since {} ({})", zone.to_datetime(at).strftime("%Y-%m-%d %H:%M"), age(at)));
        let import = meter.imported_at().map(|_| "last reading imported".to_owned());
        let note = silence.into_iter().chain(import).collect::<Vec<_>>().join("; ");
        let values = columns.iter().map(|column| meter.values.get(column).map(ToString::to_string).unwrap_or_default());
        let head = row![meter.meter, meter.bus, meter.state, meter.read_at.map(age).unwrap_or_default()];
        [head, values.collect(), row![meter.flags, kinds(&meter.findings), note]].concat()
    }));
    table::write_aligned(out, &rows, &[vec![false; 3], vec![true; 1 + columns.len()]].concat())
}

pub(super) fn age(now: Timestamp, then: Timestamp) -> String {
    ENGLISH.roughly(now.duration_since(then).as_secs().max(0).unsigned_abs())
}

fn kinds(findings: &[Finding]) -> String {
    findings.iter().map(|finding| finding.kind.to_string()).collect::<Vec<_>>().join(",")
}
