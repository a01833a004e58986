//! Checks a profile against the sample replies that it carries.

use crate::document::{Reader, did_you_mean, parse};
use crate::protocol::{DecodeError, Model, Notes, Profile};
use crate::reading::{Column, Decimal, Flags, Keyword, Medium, Metering, Readout, Rules};

/// Runs the samples of a profile whose replies are single frames, written in hex under `reply`.
pub fn run_frames(section: &Reader<'_>, protocol: &str, profile: &dyn Profile) {
    run_with(section, protocol, profile.model().as_deref(), |sample| {
        let reply = sample.require("reply", "\"68 ... 16\"", parse::bytes)?;
        let not_a_reading = || DecodeError::malformed(0, "the frame holds no reading");
        Some(profile.decode(&reply, &mut Notes::off()).and_then(|readout| readout.ok_or_else(not_a_reading)))
    });
}

/// Decodes each of `section`'s samples with `decode`, and reports where the result is not what `expect` says.
pub fn run(section: &Reader<'_>, protocol: &str, decode: impl Fn(&Reader<'_>) -> Option<Result<Readout, DecodeError>>) {
    run_with(section, protocol, None, decode);
}

fn run_with(
    section: &Reader<'_>,
    protocol: &str,
    model: Option<&dyn Model>,
    decode: impl Fn(&Reader<'_>) -> Option<Result<Readout, DecodeError>>,
) {
    for sample in section.tables("samples", &format!("{protocol}.samples")) {
        let medium = sample.get("medium", parse::keyword).or_else(|| section.get("medium", parse::keyword));
        let decoded = decode(&sample);
        let expected = sample.entries("expect");
        sample.deny_unknown();
        if expected.is_empty() {
            sample.error("expect", "a sample must expect something; add expect = { volume_m3 = \"12.5\" }");
        }
        let readout = match decoded {
            Some(Ok(readout)) => as_reading(&sample, readout, medium, model),
            Some(Err(error)) => {
                sample.findings.error(sample.place(), format!("the sample does not decode: {error}"));
                continue;
            }
            None => continue,
        };
        for (name, node) in expected {
            sample.value(name, node, |item| compare(&readout, name, &parse::scalar(item)?));
        }
    }
}

fn as_reading(sample: &Reader<'_>, mut readout: Readout, medium: Option<Medium>, model: Option<&dyn Model>) -> Readout {
    if let Some(model) = model {
        let claimed = model.applies_to();
        if let Some(sender) =
            readout.model.as_ref().filter(|sender| !claimed.is_empty() && !claimed.iter().any(|id| id.covers(sender)))
        {
            sample
                .findings
                .error(sample.place(), format!("the sample is from {sender}, which applies_to does not list"));
        }
        model.set_flags(&mut readout);
    }
    readout.for_point(medium, &Metering::default(), model.map_or(Rules::none(), Model::totals))
}

/// `name` is a column of `readings`, or a quantity. An empty `expected` stands for NULL.
fn compare(readout: &Readout, name: &str, expected: &str) -> Result<(), String> {
    let value = || readout.plain(name).or_else(|| readout.values.iter().find(|value| value.meaning.quantity == name));
    let actual = match (name, Column::from_word(name), value()) {
        (_, Some(column), _) => readout.column(column).map(|number| number.to_string()),
        ("serial", ..) => readout.serial.clone(),
        ("meter_time", ..) => readout.meter_time().map(|time| time.to_string()),
        ("flags", ..) if Flags::from(expected) == readout.flags => return Ok(()),
        ("flags", ..) => Some(readout.flags.to_string()),
        (_, _, Some(value)) => value.number().map(Decimal::to_string).or_else(|| value.text().map(str::to_owned)),
        _ => {
            let columns = Column::ALL.iter().map(|column| column.word()).chain(["serial", "meter_time", "flags"]);
            let known = columns.chain(readout.values.iter().map(|value| &*value.meaning.quantity));
            return Err(format!("the sample gives no such value; {}", did_you_mean(name, known)));
        }
    };
    let actual = actual.unwrap_or_default();
    let number = |text: &str| text.parse::<Decimal>().ok().filter(|_| name != "serial");
    if actual == expected || number(&actual).is_some_and(|actual| Some(actual) == number(expected)) {
        return Ok(());
    }
    Err(format!("the sample gives {actual:?}, not {expected:?}; mend the field that it comes from, or the sample"))
}
