//! The totals of the last twelve settlement days, which come with no date.

use jiff::ToSpan;
use jiff::civil::Date;

use super::dialogue::{Cjt188Driver, Query, frame_of};
use super::frame::{Frame, SETTLED_TOTALS, SETTLEMENT_DAY};
use super::profile::{Options, UnitPosition};
use super::{Meter, data};
use crate::protocol::decode::digits::bcd_byte;
use crate::protocol::dialogue::archive::day_after_settlement;
use crate::protocol::{ArchiveFetch, DecodeError, JobError, Notes, PollError, Session};
use crate::reading::{Keyword, Readout, Value};

pub async fn fetch(driver: &mut Cjt188Driver, fetch: &mut ArchiveFetch<'_>) -> Result<(), JobError> {
    let day = settlement_day(driver, fetch).await?;
    let mut days = settlements(fetch.today, day).peekable();
    if days.peek().is_some_and(|&newest| newest == fetch.today) && day != 1 {
        return Err(JobError::Failed(
            "it settles today, so its totals could be dated a month out; try tomorrow".into(),
        ));
    }
    let since = fetch.since;
    let options = options_as_polled(&driver.meter, fetch.current);
    let days = days.map_while(day_after_settlement).take_while(|&day| since.is_none_or(|since| day >= since));
    for ((done, di), day) in (0..).zip(SETTLED_TOTALS).zip(days) {
        fetch.job.progress(done, SETTLED_TOTALS.len() as u64);
        let mut line = fetch.job.acquire_line().await?;
        let reply = match driver.ask(&mut Session::new(&mut line, fetch.link), &Query::read(di)).await {
            // A young meter has no more.
            Err(PollError::Refused { .. }) if done > 0 => break,
            reply => reply.map_err(|error| JobError::Failed(format!("asked for {di:04X}, {error}")))?,
        };
        let frame = frame_of(&reply)?;
        // A month from before the meter was fitted is filled with zeros or FF.
        if [0x00, 0xFF].iter().any(|blank| frame.payload().iter().all(|byte| byte == blank)) {
            continue;
        }
        let values = settled_values(&driver.meter, &frame, &options)
            .map_err(|error| JobError::Failed(format!("its reply to {di:04X} cannot be decoded: {error}")))?;
        fetch.add_totals(day, values, vec![reply]);
    }
    Ok(())
}

/// The values in a reply to any of the twelve identifiers, for which the profile has one layout.
pub fn settled_values(meter: &Meter, frame: &Frame<'_>, options: &Options) -> Result<Vec<Value>, DecodeError> {
    let data = [&SETTLED_TOTALS.start().to_le_bytes()[..], &[0], frame.payload()].concat();
    let frame = Frame { data: &data, ..*frame };
    Ok(data::decode(&frame, &meter.profile, options, &mut Notes::off())?.values)
}

/// The meter's options, with the unit position that reproduces the poll. An archive reply has one value, which cannot
/// show on which side its unit stands; the poll has five.
pub fn options_as_polled(meter: &Meter, polled: &Readout) -> Options {
    let with = |&position| Options { unit_position: Some(position), ..meter.options.clone() };
    let gives_the_poll = |options: &Options| {
        let frame = polled.frames.first().and_then(|reply| frame_of(reply).ok());
        let readout = frame.and_then(|frame| data::decode(&frame, &meter.profile, options, &mut Notes::off()).ok());
        readout.is_some_and(|readout| readout.values == polled.values)
    };
    UnitPosition::ALL.iter().map(with).find(gives_the_poll).unwrap_or_else(|| meter.options.clone())
}

async fn settlement_day(driver: &mut Cjt188Driver, fetch: &ArchiveFetch<'_>) -> Result<i8, JobError> {
    let undated =
        |why: String| JobError::Failed(format!("its totals cannot be dated: asked for its settlement day, {why}"));
    let mut line = fetch.job.acquire_line().await?;
    let reply = driver.ask(&mut Session::new(&mut line, fetch.link), &Query::read(SETTLEMENT_DAY)).await;
    let reply = reply.map_err(|error| undated(error.to_string()))?;
    match frame_of(&reply)?.payload() {
        &[byte] => bcd_byte(byte).filter(|day| (1..=31).contains(day)).map(|day| day as i8),
        _ => None,
    }
    .ok_or_else(|| undated("it gave no day of a month".into()))
}

/// The settlement dates up to `today`, the newest first. A short month settles on its last day.
pub fn settlements(today: Date, day: i8) -> impl Iterator<Item = Date> {
    let months = today.first_of_month().series(-1.month());
    let dates = months.filter_map(move |first| first.with().day(day.min(first.days_in_month())).build().ok());
    dates.filter(move |&date| date <= today)
}
