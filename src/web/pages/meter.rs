//! One meter: its latest reading, charts, events and last frames.

use std::ops::Range;

use askama::Template;
use axum::http::StatusCode;
use jiff::civil::Date;
use jiff::{Timestamp, ToSpan};

use super::{PageContext, PageError, PageResult, html};
use crate::billing::report::Period;
use crate::document::{Findings, hex, parse};
use crate::inventory::{Meter, Point, Profiles};
use crate::reading::{Column, Event};
use crate::status::{Finding, MeterRow, State};
use crate::store::{DAILY, DayUsage, MOMENTARY, PageQueries};
use crate::web::Source;
use crate::web::chart::{Chart, LineData};

const USUAL_DAYS: i64 = 31;
const MOST_DAYS: i64 = 731;
const POINTS_PER_CHART: i64 = 500;
const MOST_EVENTS: i64 = 30;

#[derive(Template)]
#[template(path = "meter.html", config = "src/web/askama.toml")]
struct Page<'a> {
    context: &'a PageContext,
    point: Point<'a>,
    /// The device.
    meter: &'a Meter,
    row: MeterRow,
    /// The findings of its bus, and its own.
    findings: Vec<Finding>,
    period: Period,
    charts: Vec<Chart>,
    days: Vec<DayUsage>,
    /// The daily amounts that this meter has, each with its index in a day's `amounts`.
    amounts: Vec<(usize, Column)>,
    events: Vec<Event>,
    polled_at: Option<Timestamp>,
    replies: Vec<Reply>,
}

struct Reply {
    hex: String,
    /// The offset, the bytes, the field and its meaning.
    notes: Vec<[String; 4]>,
}

pub async fn page(source: &Source, context: &PageContext) -> PageResult {
    let Source::Daemon(status) = source else { return Err(PageError::not_listed(context)) };
    let name = context.request.get("name");
    let period = period(context)?;
    let (overview, entries) = status.overview(|point| point.name == name).await;
    let (entry, row) =
        entries.first().zip(status.rows(&entries).await.pop()).ok_or_else(|| PageError::not_listed(context))?;
    let of_bus = overview.buses.into_iter().filter(|bus| bus.bus == row.bus).flat_map(|bus| bus.findings);
    let findings = of_bus.chain(row.findings.clone()).collect();
    let point = entry.point();
    let meter = point.meter;
    let mut queries = status.page_queries().await?;

    let days = queries.days(name, period.first..=period.last).await?;
    let has_amount = |&(at, _): &(usize, Column)| days.iter().any(|day| day.amounts[at].is_some());
    let amounts: Vec<_> = DAILY.into_iter().enumerate().filter(has_amount).collect();
    let mut charts: Vec<_> = amounts.iter().filter_map(|&amount| daily_chart(context, period, &days, amount)).collect();
    charts.extend(line_charts(context, period, point, &mut queries).await?);

    let events = queries.events(name, MOST_EVENTS).await?;
    let (polled_at, frames) = queries.last_frames(&meter.name).await?.unzip();
    let profiles = Profiles::load(Some(&entry.health.bus.folder.join("profiles")), &Findings::default());
    let replies = frames.iter().flatten().map(|bytes| explain(&profiles, meter, bytes)).collect();
    html(&Page { context, point, meter, row, findings, period, charts, days, amounts, events, polled_at, replies })
}

fn period(context: &PageContext) -> Result<Period, PageError> {
    let day = |name, usual: Date| match context.request.get(name) {
        "" => Some(usual),
        text => Period::day(text).ok(),
    };
    let period = day("to", context.today())
        .and_then(|last| Some(Period { first: day("from", last.saturating_sub((USUAL_DAYS - 1).days()))?, last }));
    period.filter(|period| (0..MOST_DAYS).contains(&(period.last - period.first).get_days().into())).ok_or_else(|| {
        let why = context.t.of(
            "Choose a first and a last day, as YYYY-MM-DD, in that order and at most two years apart.",
            "请按 YYYY-MM-DD 格式选择起止日期：开始日期不晚于结束日期，跨度不超过两年。",
        );
        PageError(StatusCode::BAD_REQUEST, why.into())
    })
}

fn daily_chart(
    context: &PageContext,
    period: Period,
    days: &[DayUsage],
    (at, column): (usize, Column),
) -> Option<Chart> {
    let dates: Vec<Date> = period.first.series(1.day()).take_while(|&day| day <= period.last).collect();
    let bar = |date: &Date| {
        let usage = &days[days.binary_search_by_key(date, |usage| usage.day).ok()?];
        Some((usage.amounts[at].as_ref()?.to_f64(), usage.quality == "good"))
    };
    let t = context.t;
    let bars = dates.iter().map(bar).collect::<Vec<_>>();
    let mut times = [0, dates.len() / 2, dates.len() - 1].map(|at| dates[at].to_string()).to_vec();
    times.dedup();
    let quantity = if column == Column::VolumeM3 { t.of("Volume", "水量") } else { t.quantity(column) };
    let title =
        format!("{} ({})", t.of(format!("{quantity} per day"), format!("每日{quantity}")), context.unit(&column));
    Chart::bars(title, &times, &bars, [t.of("unfinished, or to be checked", "未结或待核查"), t.of("no data", "无数据")])
}

async fn line_charts(
    context: &PageContext,
    period: Period,
    point: Point<'_>,
    queries: &mut PageQueries,
) -> Result<Vec<Chart>, PageError> {
    let zone = &context.site.zone;
    let t = context.t;
    let midnight = |day: Date| zone.to_timestamp(day.into()).map_or(0, Timestamp::as_millisecond);
    let during_ms @ Range { start, end } = midnight(period.first)..midnight(period.day_after());
    let step_ms = ((end - start) / POINTS_PER_CHART).max(1);
    let points = queries.chart_points(point.name, during_ms.clone(), step_ms).await?;
    let format = if (period.last - period.first).get_days() < 7 { "%m-%d %H:%M" } else { "%Y-%m-%d" };
    let label = |ms| zone.to_datetime(Timestamp::from_millisecond(ms).unwrap_or_default()).strftime(format).to_string();
    let times = [start, start.midpoint(end), end - 1].map(label);
    let interval_ms = point.meter.interval.as_millis() as i64;
    let line_data = LineData { during_ms, points: &points, step_ms, interval_ms, times: &times };
    let temperatures = [2, 3].map(|mean| (mean, t.quantity(MOMENTARY[mean])));
    let alone = [0, 1].map(|mean| line_data.chart(context.heading(&MOMENTARY[mean]), &[(mean, "")], true));
    let together = line_data.chart(t.of("Temperatures (°C)", "温度 (°C)").into(), &temperatures, false);
    Ok(alone.into_iter().chain([together]).flatten().collect())
}

/// A frame that means nothing without its request, as in Modbus, gets no notes.
fn explain(profiles: &Profiles, meter: &Meter, bytes: &[u8]) -> Reply {
    let explained = profiles.explain(bytes, Some(&meter.profile)).ok();
    let notes = explained.filter(|explained| explained.protocol.name() == meter.protocol.name()).map(|each| each.notes);
    let rows = notes.into_iter().flatten().map(|note| {
        [note.bytes.start.to_string(), hex::spaced(bytes.get(note.bytes).unwrap_or_default()), note.field, note.meaning]
    });
    Reply { hex: hex::spaced(bytes), notes: rows.collect() }
}

impl Page<'_> {
    /// The ranges on offer: a name, a link, and whether it is the one shown.
    fn ranges(&self) -> [(&'static str, String, bool); 5] {
        let t = self.context.t;
        let today = self.context.today();
        let ranges = [
            (t.of("Today", "今天"), 1),
            (t.of("Week", "一周"), 7),
            (t.of("Month", "一个月"), USUAL_DAYS),
            (t.of("3 months", "三个月"), 92),
            (t.of("Year", "一年"), 366),
        ];
        ranges.map(|(name, days)| {
            let first = today.saturating_sub((days - 1).days());
            let link = self.context.request.with(&[("from", &first.to_string()), ("to", "")]);
            (name, link, self.period == Period { first, last: today })
        })
    }

    fn interval(&self) -> String {
        parse::human(self.meter.interval)
    }
}
