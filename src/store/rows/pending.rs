//! A reading on its way into a database.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};

use super::details::{self, Detail};
use super::ids::{GlobalId, ReadingSeq};
use super::numbers::Numbers;
use super::origins;
use super::readings::{Correctable, ReadingData, ReadingRow, Revision};
use super::time::UnixMs;
use crate::reading::{Counter, Datum, Decimal, Keyword, Reading, Readout, Source, Value, quantity};
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::{Error, Result};
use crate::store::db::input::Input;
use crate::store::json::layout::{Form, Layout};
use crate::store::json::origin::Origin;
use crate::store::json::text::{from_text, to_text};

/// It holds its meter, origin and layout themselves, since their ids differ from one database to another.
#[derive(Clone, Debug, PartialEq)]
pub struct PendingReading {
    pub meter: String,
    pub origin: Arc<Origin>,
    pub data: ReadingData,
    /// None once retention has dropped it.
    pub detail: Option<Detail>,
}

record! {
    struct ReadingOfMeter {
        seq: ReadingSeq,
        meter: String,
        row: ReadingRow,
    }
}

impl PendingReading {
    pub fn new(reading: &Reading, zone: &TimeZone) -> Self {
        let readout = &reading.readout;
        let scales = std::array::from_fn(|counter| Some(readout.total(Counter::ALL[counter])?.scale));
        let origin = Origin {
            serial: readout.serial.clone(),
            medium: readout.medium,
            source: reading.source,
            scales: Arc::new(scales),
            factor: readout.factor.clone(),
            redecoded: None,
        };

        let read_ms = UnixMs::from(reading.read_at);
        let state = Correctable {
            read_ms,
            utc_offset: read_ms.offset_in(zone),
            flags: readout.flags.clone(),
            revision: Revision(0),
        };
        let meter_time = readout.meter_time().and_then(|time| Offset::UTC.to_timestamp(time).ok());
        let data = ReadingData {
            id: GlobalId::generate(),
            state,
            meter_time: meter_time.map(|time| time.as_second()),
            numbers: Numbers::of(readout),
        };
        let meter_time_text = meter_time.map(|time| time.strftime("%Y-%m-%dT%H:%M:%S").to_string());
        let detail = pack(readout, meter_time_text.as_deref());
        Self { meter: reading.meter.clone(), origin: Arc::new(origin), data, detail: Some(detail) }
    }

    pub fn is_polled(&self) -> bool {
        self.origin.source == Source::Poll
    }

    /// Its values as they were packed; none once retention has dropped them.
    pub fn values(&self) -> Result<Vec<Value>> {
        let Some(detail) = &self.detail else { return Ok(Vec::new()) };
        let packed: Vec<Option<String>> = from_text("meterd_detail.packed", &detail.packed)?;
        let meter_time = self.data.meter_time.and_then(|seconds| Timestamp::from_second(seconds).ok());
        let mut values = Vec::new();
        for ((meaning, form), text) in detail.layout.slots.iter().zip(packed) {
            let datum = match form {
                Form::Number => text.and_then(|text| text.parse().ok()).into(),
                Form::Text => text.map_or(Datum::Missing, Datum::Text),
                Form::MeterTime => Datum::time(meter_time.map(|time| Offset::UTC.to_datetime(time))),
            };
            values.push(Value::new(meaning.into(), datum));
        }
        Ok(values)
    }

    /// The bytes of its values and frames.
    pub fn detail_bytes(&self) -> usize {
        self.detail.as_ref().map_or(0, |detail| detail.packed.len() + detail.frames.len())
    }
}

/// `meter_time` is the reading's own column, as the views show it.
fn pack(readout: &Readout, meter_time: Option<&str>) -> Detail {
    let pack_one = |value: &Value| match &value.datum {
        Datum::Text(text) if value.meaning.quantity == quantity::CLOCK && Some(text.as_str()) == meter_time => {
            (Form::MeterTime, Some(String::new()))
        }
        Datum::Text(text) => (Form::Text, Some(text.clone())),
        _ => (Form::Number, value.number().map(Decimal::to_string)),
    };
    let (forms, packed): (Vec<_>, Vec<_>) = readout.values.iter().map(pack_one).unzip();
    let layout = Layout {
        slots: readout.values.iter().map(|value| (&value.meaning).into()).zip(forms).collect(),
        frame_lengths: readout.frames.iter().map(Vec::len).collect(),
        requests: readout.requests.clone(),
    };
    Detail { layout: Arc::new(layout), packed: to_text(&packed), frames: readout.frames.concat() }
}

/// Those among these readings that the database still has, in their order of arrival and without their details.
pub async fn load_bare(db: &mut impl Sql, seqs: &[ReadingSeq]) -> Result<Vec<(ReadingSeq, PendingReading)>> {
    let input = Input::of(seqs);
    let sql = format!(
        "SELECT r.seq, p.meter, {} FROM meterd_reading r CROSS JOIN meterd_point p
         WHERE r.seq IN (SELECT value FROM {input}) AND p.id = r.point ORDER BY r.seq",
        select_list::<ReadingRow>("r")
    );
    let found: Vec<ReadingOfMeter> = db.fetch_all(&sql, &[&input]).await?;
    let origins = origins::with_ids(db, found.iter().map(|each| each.row.origin)).await?;
    let origins: HashMap<_, _> = origins.into_iter().map(|(id, stored)| (id, Arc::new(stored.origin))).collect();
    let pending = |ReadingOfMeter { seq, meter, row }| {
        let origin = origins.get(&row.origin).ok_or_else(|| Error::MissingRow("a reading's origin".into()))?;
        Ok((seq, PendingReading { meter, origin: origin.clone(), data: row.data, detail: None }))
    };
    found.into_iter().map(pending).collect()
}

/// As [`load_bare`], with the details that are still kept.
pub async fn load(db: &mut impl Sql, seqs: &[ReadingSeq]) -> Result<Vec<(ReadingSeq, PendingReading)>> {
    let mut readings = load_bare(db, seqs).await?;
    let mut details = details::load(db, seqs).await?;
    for (seq, reading) in &mut readings {
        reading.detail = details.remove(seq);
    }
    Ok(readings)
}
