//! The lists, and the keys of their rows: those of the views, in the views' order.

use super::field::Field;
use super::field::FieldKind::{
    self, Boolean, Count, Day, Decimal, Labels, LocalTime, MeterTime, Month, SiteTime, Text, UtcTime,
};

keywords! {
    /// Each is named by its view.
    pub enum List {
        Sites = "sites",
        Meters = "meters",
        Readings = "readings",
        LatestReadings = "latest_readings",
        Days = "daily_consumption",
        Months = "monthly_consumption",
        Statements = "statements",
        Findings = "findings",
    }
}

const fn always(name: &'static str, kind: FieldKind) -> Field {
    Field { name, kind, may_be_null: false }
}

const fn optional(name: &'static str, kind: FieldKind) -> Field {
    Field { name, kind, may_be_null: true }
}

const POINT: &[Field] = &[always("site", Text), always("meter", Text)];
pub const AMOUNTS: &[Field] = &[
    optional("heat_kwh", Decimal),
    optional("heat_gj", Decimal),
    optional("cooling_kwh", Decimal),
    optional("electricity_kwh", Decimal),
    optional("volume_m3", Decimal),
];
const VERDICT: &[Field] = &[always("quality", Text), always("review", Text), always("billable", Boolean)];

const SITES: &[&[Field]] = &[&[
    always("site", Text),
    optional("version", Text),
    optional("last_seen_at", UtcTime),
    always("meters", Count),
    optional("online", Count),
    optional("backlog", Count),
    always("timezone", Text),
]];

const METERS: &[&[Field]] = &[
    POINT,
    &[
        always("bus", Text),
        optional("protocol", Text),
        optional("address", Text),
        optional("labels", Labels),
        optional("serial", Text),
        optional("last_read_at", UtcTime),
    ],
];

const READINGS: &[&[Field]] = &[
    &[always("id", Text)],
    POINT,
    &[
        optional("serial", Text),
        optional("medium", Text),
        always("read_at", UtcTime),
        always("local_time", LocalTime),
        always("source", Text),
        optional("meter_time", MeterTime),
    ],
    AMOUNTS,
    &[
        optional("power_kw", Decimal),
        optional("flow_m3h", Decimal),
        optional("supply_c", Decimal),
        optional("return_c", Decimal),
        optional("operating_h", Decimal),
        always("flags", Text),
        optional("factor", Decimal),
        optional("note", Text),
    ],
];

const DAYS: &[&[Field]] = &[POINT, &[always("day", Day)], AMOUNTS, &[always("quality", Text)]];

const MONTHS: &[&[Field]] = &[POINT, &[always("month", Month)], AMOUNTS, VERDICT];

const STATEMENTS: &[&[Field]] = &[
    POINT,
    &[optional("month", Month)],
    AMOUNTS,
    VERDICT,
    &[
        always("first_day", Day),
        always("last_day", Day),
        optional("account", Text),
        always("labels", Labels),
        optional("serial", Text),
        optional("opening_at", SiteTime),
        optional("opening_heat_kwh", Decimal),
        optional("opening_heat_gj", Decimal),
        optional("opening_cooling_kwh", Decimal),
        optional("opening_electricity_kwh", Decimal),
        optional("opening_volume_m3", Decimal),
        optional("closing_at", SiteTime),
        optional("closing_heat_kwh", Decimal),
        optional("closing_heat_gj", Decimal),
        optional("closing_cooling_kwh", Decimal),
        optional("closing_electricity_kwh", Decimal),
        optional("closing_volume_m3", Decimal),
        always("note", Text),
        always("closed_at", UtcTime),
        always("closed_by", Text),
        always("id", Text),
    ],
];

const FINDINGS: &[&[Field]] = &[&[
    always("site", Text),
    optional("bus", Text),
    optional("meter", Text),
    always("kind", Text),
    optional("since", UtcTime),
    always("detail", Text),
]];

impl List {
    pub fn fields(self) -> impl Iterator<Item = &'static Field> {
        let groups = match self {
            Self::Sites => SITES,
            Self::Meters => METERS,
            Self::Readings | Self::LatestReadings => READINGS,
            Self::Days => DAYS,
            Self::Months => MONTHS,
            Self::Statements => STATEMENTS,
            Self::Findings => FINDINGS,
        };
        groups.iter().copied().flatten()
    }
}
