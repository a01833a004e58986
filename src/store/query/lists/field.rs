//! A key of a row, and how its column becomes JSON. No float comes between a table's digits and the text.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};
use serde_json::Value;

use crate::reading::Decimal;
use crate::store::db::columns::{Decode, ResultRow};
use crate::store::db::error::{Error, Result};
use crate::store::json::text::from_text;
use crate::store::rows::time::UnixMs;

#[derive(Clone, Copy)]
pub struct Field {
    /// The name of the view's column.
    pub name: &'static str,
    pub kind: FieldKind,
    pub may_be_null: bool,
}

/// Each says what the statement gives for the column.
#[derive(Clone, Copy, PartialEq)]
pub enum FieldKind {
    Text,
    Day,
    Month,
    /// A decimal, or two with `+` between, since SQLite cannot add them exactly.
    Decimal,
    Count,
    /// 0 or 1.
    Boolean,
    /// A JSON object.
    Labels,
    /// Unix milliseconds.
    UtcTime,
    /// Unix milliseconds, with a column `utc_offset` beside them.
    LocalTime,
    /// The time on the site's clock, as text.
    SiteTime,
    /// The seconds on a clock whose zone is not known, as if it were UTC.
    MeterTime,
}

impl Field {
    /// Its part of a select list over the table `r`.
    pub(super) fn selected(&self) -> String {
        let name = self.name;
        match self.kind {
            FieldKind::Decimal | FieldKind::Count | FieldKind::Labels => format!("CAST(r.{name} AS TEXT) AS {name}"),
            FieldKind::Boolean => format!("CAST(r.{name} AS BIGINT) AS {name}"),
            FieldKind::LocalTime => format!("r.{name}, r.utc_offset"),
            _ => format!("r.{name}"),
        }
    }

    pub(super) fn value(&self, row: &ResultRow, zone: &TimeZone) -> Result<Value> {
        let name = self.name;
        if self.may_be_null && row.is_null(name)? {
            return Ok(Value::Null);
        }
        let text = || String::decode(row, name);
        let time = || UnixMs::decode(row, name)?.to_timestamp();
        let bad_time = |cause| Error::bad_row(name, cause);
        Ok(match self.kind {
            FieldKind::Text | FieldKind::Day | FieldKind::Month | FieldKind::Count => text()?.into(),
            FieldKind::Decimal => self.added_up(text()?)?.into(),
            FieldKind::Boolean => bool::decode(row, name)?.into(),
            // The engines order the keys differently.
            FieldKind::Labels => from_text::<BTreeMap<String, String>>(name, &text()?)?.into_iter().collect(),
            FieldKind::UtcTime => format!("{:.3}", time()?).into(),
            FieldKind::LocalTime => {
                let seconds = i64::decode(row, "utc_offset")?.try_into().unwrap_or(i32::MAX);
                let offset = Offset::from_seconds(seconds).map_err(bad_time)?;
                with_offset(time()?, offset).into()
            }
            FieldKind::SiteTime => {
                let clock: DateTime = text()?.parse().map_err(bad_time)?;
                let time = zone.to_timestamp(clock).map_err(bad_time)?;
                with_offset(time, zone.to_offset(time)).into()
            }
            FieldKind::MeterTime => {
                let clock = UnixMs(i64::decode(row, name)?.saturating_mul(1000)).to_timestamp()?;
                Offset::UTC.to_datetime(clock).to_string().into()
            }
        })
    }

    fn added_up(&self, text: String) -> Result<String> {
        let Some((first, second)) = text.split_once('+') else { return Ok(text) };
        let number = |term: &str| term.parse::<Decimal>().map_err(|cause| Error::bad_row(self.name, cause));
        Ok((&number(first)? + &number(second)?).trimmed().to_string())
    }
}

/// To the second, as the views' local times are.
fn with_offset(time: Timestamp, offset: Offset) -> String {
    format!("{:.0}", time.display_with_offset(offset))
}
