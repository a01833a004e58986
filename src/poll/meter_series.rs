//! The Prometheus series of the meters. They are made for the scrape, a bus at a time: kept in the registry, 10,000
//! meters' would take more memory than all the rest of the daemon.

use std::sync::Arc;

use prometheus::TextEncoder;
use prometheus::proto::{Gauge, LabelPair, Metric, MetricFamily, MetricType};

use super::health::{BusHealth, MeterState};
use crate::util::lock;

/// The lines `# HELP` and `# TYPE`.
const HEADING_LINES: usize = 2;

#[derive(Clone, Copy)]
struct Family {
    name: &'static str,
    help: &'static str,
    value: fn(&MeterState) -> Option<f64>,
}

const FAMILIES: [Family; 3] = [
    Family {
        name: "meterd_meter_up",
        help: "Whether the meter answered its last poll.",
        value: |state| Some(f64::from(state.answered == Some(true))),
    },
    Family {
        name: "meterd_meter_last_success_timestamp_seconds",
        help: "When the meter last gave a reading; 0 if it never has.",
        value: |state| Some(state.last_read_at.map_or(0.0, |at| at.as_millisecond() as f64 / 1000.0)),
    },
    Family {
        name: "meterd_meter_clock_drift_seconds",
        help: "How far the meter's clock was ahead of the site's at its last reading.",
        value: |state| state.clock_drift.map(|drift| drift.as_secs() as f64),
    },
];

/// In Prometheus's text format, with a part for each family and bus.
pub fn render(buses: Vec<Arc<BusHealth>>) -> impl Iterator<Item = prometheus::Result<String>> {
    FAMILIES.into_iter().flat_map(move |family| {
        let parts = buses.clone().into_iter().filter_map(move |health| family.of(&health));
        parts.enumerate().map(|(nth, part)| {
            let text = TextEncoder.encode_to_string(&[part])?;
            Ok(if nth == 0 { text } else { text.split_inclusive('\n').skip(HEADING_LINES).collect() })
        })
    })
}

impl Family {
    /// None if no meter of the bus has a value.
    fn of(self, health: &BusHealth) -> Option<MetricFamily> {
        let values: Vec<_> = lock(&health.meters).iter().map(self.value).collect();
        let meters = health.bus.meters.iter().zip(values);
        let series: Vec<_> =
            meters.filter_map(|(meter, value)| Some(series(&health.bus.name, &meter.name, value?))).collect();
        if series.is_empty() {
            return None;
        }
        let mut family = MetricFamily::default();
        family.set_name(self.name.to_owned());
        family.set_help(self.help.to_owned());
        family.set_field_type(MetricType::GAUGE);
        family.set_metric(series);
        Some(family)
    }
}

fn series(bus: &str, meter: &str, value: f64) -> Metric {
    let labels = [("bus", bus), ("meter", meter)].map(|(name, value)| {
        let mut label = LabelPair::default();
        label.set_name(name.to_owned());
        label.set_value(value.to_owned());
        label
    });
    let mut metric = Metric::from_label(labels.into());
    let mut gauge = Gauge::default();
    gauge.set_value(value);
    metric.set_gauge(gauge);
    metric
}
