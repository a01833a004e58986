//! Charts as SVG paths. The plot is stretched to its box and the labels are HTML, so they stay legible on a phone.

use std::fmt::Write;
use std::ops::Range;

use askama::Template;

use crate::consumption::pace::DAY_MS;
use crate::store::ChartPoint;

/// The plot's own coordinates, as in the template's `viewBox`.
const WIDTH: f64 = 1000.0;
const HEIGHT: f64 = 200.0;

#[derive(Template)]
#[template(path = "chart.html", config = "src/web/askama.toml")]
pub struct Chart {
    title: String,
    /// From the top.
    levels: Vec<String>,
    /// From the left.
    times: Vec<String>,
    layers: Vec<Layer>,
}

pub struct Layer {
    /// Its class in the style sheet.
    pub style: &'static str,
    /// Empty for a layer that needs no legend.
    pub name: &'static str,
    pub path: String,
}

/// A vertical axis with round levels.
struct Axis {
    low: f64,
    step: f64,
    steps: u32,
}

impl Axis {
    fn over(values: impl Iterator<Item = f64>) -> Option<Self> {
        let spans = values.filter(|value| value.is_finite()).map(|value| (value, value));
        let (least, most) = spans.reduce(|all, each| (all.0.min(each.0), all.1.max(each.1)))?;
        let rough = if most > least { (most - least) / 4.0 } else { 1.0 };
        let power = 10_f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|times| times * power >= rough).unwrap_or(10.0) * power;
        let low = (least / step).floor() * step;
        Some(Self { low, step, steps: (((most - low) / step).ceil() as u32).clamp(1, 6) })
    }

    fn y(&self, value: f64) -> f64 {
        HEIGHT * (1.0 - (value - self.low) / (self.step * f64::from(self.steps)))
    }

    fn chart(&self, title: String, times: &[String], mut layers: Vec<Layer>) -> Chart {
        let decimals = (-self.step.log10().floor()).max(0.0) as usize;
        let levels: Vec<f64> = (0..=self.steps).rev().map(|at| self.low + self.step * f64::from(at)).collect();
        let grid = levels.iter().map(|&level| format!("M0 {:.1}H{WIDTH}", self.y(level))).collect();
        layers.insert(0, Layer { style: "grid", name: "", path: grid });
        layers.retain(|layer| !layer.path.is_empty());
        let levels = levels.iter().map(|level| format!("{level:.decimals$}")).collect();
        Chart { title, levels, times: times.to_vec(), layers }
    }
}

impl Chart {
    /// A bar for each day that has an amount, hollow unless it is good, and a mark for each that has none. `names`
    /// are for the hollow bars and the marks. None if no day has an amount.
    pub fn bars(
        title: String,
        times: &[String],
        days: &[Option<(f64, bool)>],
        names: [&'static str; 2],
    ) -> Option<Self> {
        if days.iter().all(Option::is_none) {
            return None;
        }
        let axis = Axis::over(days.iter().flatten().map(|&(amount, _)| amount).chain([0.0]))?;
        let slot = WIDTH / days.len() as f64;
        let base = axis.y(0.0);
        let [mut good, mut doubtful, mut missing] = [const { String::new() }; 3];
        for (at, day) in days.iter().enumerate() {
            let left = slot * (at as f64 + 0.15);
            let width = slot * 0.7;
            let _ = match *day {
                // A day on which nothing was used keeps a sliver, to tell it from one that is not known.
                Some((amount, is_good)) => write!(
                    if is_good { &mut good } else { &mut doubtful },
                    "M{left:.1} {base:.1}V{:.1}h{width:.1}V{base:.1}z",
                    if amount == 0.0 { base - 1.5 } else { axis.y(amount) }
                ),
                None => write!(missing, "M{:.1} {:.1}h0", left + width / 2.0, base - 6.0),
            };
        }
        let layers = vec![
            Layer { style: "bar", name: "", path: good },
            Layer { style: "hollow", name: names[0], path: doubtful },
            Layer { style: "missing", name: names[1], path: missing },
        ];
        Some(axis.chart(title, times, layers))
    }
}

/// The data of a meter's line charts.
pub struct LineData<'a> {
    pub during_ms: Range<i64>,
    pub points: &'a [ChartPoint],
    /// The time that one point covers, and the meter's poll interval if that is known.
    pub step_ms: i64,
    pub interval_ms: Option<i64>,
    pub times: &'a [String],
}

impl LineData<'_> {
    /// A chart of one or two lines, each given as its index in `means` and its name. None if they have no value.
    pub fn chart(&self, title: String, lines: &[(usize, &'static str)], from_zero: bool) -> Option<Chart> {
        let values = || lines.iter().flat_map(|&(mean, _)| self.points.iter().filter_map(move |each| each.means[mean]));
        if values().count() == 0 {
            return None;
        }
        let axis = Axis::over(values().chain(from_zero.then_some(0.0)))?;
        let layer = |(&(mean, name), style)| Layer { style, name, path: self.path(mean, &axis) };
        Some(axis.chart(title, self.times, lines.iter().zip(["line", "dashed"]).map(layer).collect()))
    }

    /// The line breaks wherever a reading was due and is missing, or lacks the value.
    fn path(&self, mean: usize, axis: &Axis) -> String {
        let pause = |before: &ChartPoint, after: &ChartPoint| after.times_ms.start() - before.times_ms.end();
        let interval_ms = |point: &ChartPoint| self.interval_ms.filter(|_| point.is_polled);
        // Where no poll interval is known, as for imported readings, the median time between them stands in for it.
        let unpaced = self.points.windows(2).filter(|pair| interval_ms(&pair[0]).is_none());
        let mut pauses: Vec<i64> = unpaced.map(|pair| pause(&pair[0], &pair[1])).collect();
        pauses.sort_unstable();
        let usual_ms = pauses.get(pauses.len() / 2).map_or(0, |&median| median.min(DAY_MS));
        let mut path = String::new();
        let mut previous = None::<&ChartPoint>;
        for point in self.points {
            if let Some(value) = point.means[mean] {
                let is_joined = previous.is_some_and(|before| {
                    let due_ms = interval_ms(before).unwrap_or(usual_ms);
                    pause(before, point) <= (due_ms * 3 / 2).max(self.step_ms)
                });
                let since_ms = point.times_ms.start().midpoint(*point.times_ms.end()) - self.during_ms.start;
                let x = WIDTH * since_ms as f64 / (self.during_ms.end - self.during_ms.start) as f64;
                // A step of no length is drawn as a dot, so a lone reading shows.
                let (pen, dot) = if is_joined { ('L', "") } else { ('M', "h0") };
                let _ = write!(path, "{pen}{x:.1} {:.1}{dot}", axis.y(value));
            }
            previous = point.means[mean].map(|_| point);
        }
        path
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The line through readings at these minutes of a meter that is polled every ten.
    fn line(is_polled: bool, readings: &[(i64, Option<f64>)]) -> String {
        let point = |&(minute, value): &(i64, _)| ChartPoint {
            times_ms: minute * 60_000..=minute * 60_000,
            is_polled,
            means: [value; 4],
        };
        let points: Vec<_> = readings.iter().map(point).collect();
        let data = LineData {
            during_ms: 0..60_000_000,
            points: &points,
            step_ms: 1000,
            interval_ms: Some(600_000),
            times: &[],
        };
        data.chart(String::new(), &[(0, "")], true).unwrap().layers.pop().unwrap().path
    }

    #[test]
    fn a_missed_poll_or_a_missing_value_breaks_the_line() {
        let path = line(true, &[(0, Some(0.0)), (10, Some(4.0)), (30, Some(2.0)), (32, None), (34, Some(1.0))]);
        assert_eq!(path, "M0.0 200.0h0L10.0 0.0M30.0 100.0h0M34.0 150.0h0");
    }

    #[test]
    fn imported_readings_are_joined_at_their_own_pace() {
        let readings = [0, 180, 360, 540, 900].map(|minute| (minute, Some(4.0)));
        assert_eq!(line(false, &readings), "M0.0 0.0h0L180.0 0.0L360.0 0.0L540.0 0.0M900.0 0.0h0");
    }

    #[test]
    fn a_day_that_is_not_known_is_no_bar_and_no_zero() {
        let days = [Some((0.4, true)), None, Some((0.0, true)), Some((0.2, false))];
        let chart = Chart::bars(String::new(), &[], &days, ["", ""]).unwrap();
        let shapes: Vec<_> =
            chart.layers[1..].iter().map(|each| (each.style, each.path.matches('M').count())).collect();
        assert_eq!(shapes, [("bar", 2), ("hollow", 1), ("missing", 1)]);
        assert_eq!(chart.levels, ["0.4", "0.3", "0.2", "0.1", "0.0"]);
        assert!(Chart::bars(String::new(), &[], &[None], ["", ""]).is_none());
    }
}
