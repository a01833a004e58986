//! Reading one meter now, and saying what to try if it does not answer.

use jiff::ZonedDateTime;
use serde_json::{Map, Value, json};
use tokio::task::spawn_blocking;

use super::{Job, JobUpdate, LockedLine};
use crate::document::{did_you_mean, hex};
use crate::inventory::{Interpreted, Meter, Point};
use crate::line::{Outcome, PortWarning, Traffic};
use crate::protocol::{JobError, PollError, Session};
use crate::reading::Readout;

/// The most bytes of a failed reply that a message shows.
const MOST_SHOWN: usize = 80;

/// The variant's own spelling of a name that the user typed.
pub fn variant_named(meter: &Meter, name: &str) -> Result<String, JobError> {
    let variants = meter.device.variants();
    let named = variants.iter().find(|variant| variant.name.eq_ignore_ascii_case(name.trim()));
    named.map(|variant| variant.name.clone()).ok_or_else(|| {
        let advice = did_you_mean(name, variants.iter().map(|variant| variant.name.as_str()));
        JobError::Usage(format!("--data: the profile of {} has no {name:?}; {advice}", meter.name))
    })
}

/// Polls the meter once and reports the reading, which is not stored.
pub async fn read(job: &Job, meter: &Meter, variant: Option<&str>) -> Result<(), JobError> {
    let variant = variant.map(|name| variant_named(meter, name)).transpose()?;
    let mut driver = meter.device.clone().driver_for_showing();
    if let Some(warning) = meter.device.address_warning() {
        job.report(JobUpdate::Remark(warning));
    }
    let mut line = job.lock_line().await?;
    let mut result = driver.poll(&mut Session::new(&mut line, meter.link), variant.as_deref()).await;
    if line.reconnect_if_silent() {
        result = driver.poll(&mut Session::new(&mut line, meter.link), variant.as_deref()).await;
    }
    let readout = readout_or_diagnosis(meter, result, line).await?;
    job.report(reading_update(job, meter, &meter.interpret(readout), variant.is_some()));
    Ok(())
}

/// The meter's own reading, with its channels' under `channels`.
fn reading_update(job: &Job, meter: &Meter, device: &Interpreted, is_other_data: bool) -> JobUpdate {
    let now = job.now();
    let json_of = |point, readout: &Readout| point_json(point, readout, &now, Some(device));
    let own = meter.own_point().readout(device);
    let channels: Vec<_> = meter.points().skip(1).map(|channel| json_of(channel, &channel.readout(device))).collect();
    let mut json = json_of(meter.own_point(), &own);
    json.insert("channels".into(), json!(channels));
    // The remarks are about what a poll bills, which other data need not hold.
    let remarks = if is_other_data { Vec::new() } else { meter.remarks(device) };
    json.insert("remarks".into(), json!(remarks));
    let values = own.values.iter().map(|value| (value.meaning.quantity.to_string(), value.to_string())).collect();
    JobUpdate::Read { json: json.into(), values }
}

/// A point's reading as `--json` prints it. Without `device`, the profile is the one that the inventory names.
pub fn point_json(
    point: Point<'_>,
    readout: &Readout,
    at: &ZonedDateTime,
    device: Option<&Interpreted>,
) -> Map<String, Value> {
    let model = device.and_then(|device| device.model.as_ref());
    let mut json = Map::new();
    json.insert("meter".into(), json!(point.name));
    json.insert("read_at".into(), json!(format!("{:.3}", at.timestamp())));
    json.insert("local_time".into(), json!(at.strftime("%Y-%m-%d %H:%M:%S").to_string()));
    json.extend(readout.to_json(point.meter.protocol.name()));
    json.insert("profile".into(), json!(model.map_or(&point.meter.profile, |model| &model.name)));
    json
}

/// Ends the turn on the line in which `meter` was polled, and explains the poll if it has failed.
pub(super) async fn readout_or_diagnosis(
    meter: &Meter,
    polled: Result<Readout, PollError>,
    line: LockedLine<'_>,
) -> Result<Readout, JobError> {
    let error = match polled {
        Ok(readout) => return Ok(readout),
        Err(error) => error,
    };
    let transcript = line.transcript().to_vec();
    let mut warning = line.warnings().iter().find(|warning| warning.is_refusal_of(meter.link.settings)).cloned();
    let endpoint = line.job.access.bus.endpoint.clone();
    drop(line);
    if warning.is_none() {
        warning = spawn_blocking(move || endpoint.other_holders()).await.unwrap_or_default();
    }
    Err(diagnosis(meter, &error, &transcript, warning))
}

/// The error for a failed poll: what went wrong, what was received, and what to try.
fn diagnosis(
    meter: &Meter,
    error: &PollError,
    transcript: &[(Traffic, Vec<u8>)],
    warning: Option<PortWarning>,
) -> JobError {
    let last = |wanted| transcript.iter().rev().find(|(kind, _)| *kind == wanted).map(|(_, bytes)| bytes);
    let heard = match (last(Traffic::Received).or(last(Traffic::Stray)), last(Traffic::Echo)) {
        (Some(bytes), _) if bytes.len() > MOST_SHOWN => format!("{} ...", hex::spaced(&bytes[..MOST_SHOWN])),
        (Some(bytes), _) => hex::spaced(bytes),
        (None, Some(_)) => "only the request's own echo, so the adapter works".to_owned(),
        (None, None) => "nothing".to_owned(),
    };
    let advice = match error.outcome() {
        Outcome::Timeout => {
            "check the wiring and the meter's power, and that its address, protocol and profile are right; `meterd scan` \
             with --try-settings finds an unknown address or baud rate; give a slow meter a longer timeout"
        }
        Outcome::Framing => "check baud and parity, swap A and B on RS-485, and look for a second master on the line",
        Outcome::Checksum => "look for a second meter with this address, a long stub, or missing termination",
        Outcome::Parity => "check that parity is the meter's; if it is, look for noise, or missing termination or bias",
        Outcome::WrongAddress => "compare the address with the meter's label; a slow neighbour needs a longer timeout",
        Outcome::WrongSequence => "give it a longer timeout; a CJ/T 188 meter may need fixed_ser = true",
        Outcome::PortError => "check the adapter or the gateway",
        Outcome::Refused => "it is there, so check that the profile is this model's; a battery meter may ration reads",
        Outcome::Ok => "it is there, so check that the profile is this model's; `meterd decode` explains a frame",
    };
    let advice = match (error, warning) {
        (PollError::Unanswered(_), Some(warning)) => format!("mend this first: {warning}"),
        (PollError::Unanswered(Outcome::Timeout), None) if let Some(further) = meter.device.silence_advice() => {
            format!("{advice}; {further}")
        }
        _ => advice.to_owned(),
    };
    let protocol = meter.protocol.name();
    let address = meter.device.address();
    let settings = meter.link.settings;
    JobError::Failed(format!(
        "{}: {error}\n  asked: {protocol} address {address} at {settings}\n  heard: {heard}\n  try:   {advice}",
        meter.name
    ))
}
