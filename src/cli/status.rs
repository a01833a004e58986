//! `meterd status`

use std::collections::HashSet;
use std::io::{self, Write};

use jiff::tz::TimeZone;
use serde_json::json;

use super::table::{self, row};
use super::{Config, Failure};
use crate::control;
use crate::language::Language;
use crate::status::{Finding, FindingGroup, MeterRow, Overview};

const ENGLISH: Language = Language::English;

#[derive(clap::Args)]
pub struct Args {
    /// Print it as JSON
    #[arg(long)]
    json: bool,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let (overview, meters) = control::ask_status(&config.load()?.state_dir).await?;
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
    if overview.findings.is_empty() {
        writeln!(out, "Nothing is wrong.\n")?;
    }
    overview.findings.iter().try_for_each(|group| write_finding(out, group))?;
    write_strangers(out, &overview)?;
    write_buses(out, &overview)?;
    writeln!(out)?;
    Ok(write_meters(out, &overview, &meters)?)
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
        let age = overview.at.duration_since(stranger.last_seen_at).as_secs().max(0).unsigned_abs();
        writeln!(out, "Unknown gateway from {}, {} ago: {}.", stranger.peer, ENGLISH.roughly(age), stranger.advice())?;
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

fn write_meters(out: &mut impl Write, overview: &Overview, meters: &[MeterRow]) -> io::Result<()> {
    let columns = MeterRow::columns(meters);
    let names = columns.iter().map(ToString::to_string).collect();
    let zone = TimeZone::get(&overview.timezone).unwrap_or(TimeZone::system());
    let age = |at| ENGLISH.roughly(overview.at.duration_since(at).as_secs().max(0).unsigned_abs());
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

fn kinds(findings: &[Finding]) -> String {
    findings.iter().map(|finding| finding.kind.to_string()).collect::<Vec<_>>().join(",")
}
