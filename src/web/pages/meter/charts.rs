//! A point's charts: bars for what each day used, and lines for power, flow and temperatures.

use std::ops::Range;

use jiff::Timestamp;

use super::PageContext;
use super::books::Question;
use super::days::{DayRow, DayTable};
use crate::reading::Column;
use crate::store::{self, MOMENTARY, PageQueries};
use crate::web::chart::{Chart, LineData};

const POINTS_PER_CHART: i64 = 500;

pub fn daily(context: &PageContext, days: &DayTable) -> Vec<Chart> {
    let t = context.t;
    let rows = &days.rows;
    let chart = |(at, column): &(usize, Column)| {
        let bar = |row: &DayRow| Some((row.amount(at)?.to_f64(), row.usage.as_ref()?.quality == "good"));
        let bars: Vec<_> = rows.iter().map(bar).collect();
        let mut times = [0, rows.len() / 2, rows.len() - 1].map(|at| rows[at].day.to_string()).to_vec();
        times.dedup();
        let quantity = context.amount_name(*column);
        let name = t.of(format!("{quantity} per day"), format!("每日{quantity}"));
        let legend = [t.of("unfinished, or to be checked", "未结或待核查"), t.of("no data", "无数据")];
        Chart::bars(format!("{name} ({})", context.unit(column)), &times, &bars, legend)
    };
    days.columns.iter().filter_map(chart).collect()
}

pub async fn lines(queries: &mut PageQueries, question: &Question<'_>, days: &DayTable) -> store::Result<Vec<Chart>> {
    let Some(period) = days.period() else { return Ok(Vec::new()) };
    let context = question.context;
    let zone = &context.site.zone;
    let t = context.t;
    let during_ms @ Range { start, end } = question.during_ms(period);
    let step_ms = ((end - start) / POINTS_PER_CHART).max(1);
    let points = queries.chart_points(question.name, during_ms.clone(), step_ms).await?;
    let format = if period.day_count() <= 7 { "%m-%d %H:%M" } else { "%Y-%m-%d" };
    let label = |ms| zone.to_datetime(Timestamp::from_millisecond(ms).unwrap_or_default()).strftime(format).to_string();
    let times = [start, start.midpoint(end), end - 1].map(label);
    let interval_ms = question.listed.map(|point| point.meter.interval.as_millis() as i64);
    let line_data = LineData { during_ms, points: &points, step_ms, interval_ms, times: &times };
    let temperatures = [2, 3].map(|mean| (mean, t.quantity(MOMENTARY[mean])));
    let alone = [0, 1].map(|mean| line_data.chart(context.heading(&MOMENTARY[mean]), &[(mean, "")], true));
    let together = line_data.chart(t.of("Temperatures (°C)", "温度 (°C)").into(), &temperatures, false);
    Ok(alone.into_iter().chain([together]).flatten().collect())
}
