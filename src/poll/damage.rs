//! The words for a reply that a further reading has shown to be damaged. Pure.

use super::baseline::Doubt;
use super::reply::Reply;
use crate::consumption::trend::OddStep;
use crate::inventory::{Meter, Point};
use crate::reading::{Counter, Keyword};

/// Says why the meter was read again, what the damaged reply showed, and what the sound one did.
pub fn describe(meter: &Meter, doubts: &[Doubt], damaged: &Reply, sound: &Reply) -> String {
    let doubts: Vec<String> = doubts.iter().map(|doubt| describe_doubt(meter, doubt)).collect();
    let doubts = doubts.join(" and ");
    let damaged = numbers(meter, damaged);
    let sound = numbers(meter, sound);
    format!("read again because {doubts}; this reply has {damaged}, but the meter has {sound}")
}

fn describe_doubt(meter: &Meter, doubt: &Doubt) -> String {
    match doubt {
        Doubt::Serial { was } => format!("the serial changed from {was}"),
        Doubt::Step { point, from, step } => {
            let point = meter.points().nth(*point).unwrap_or(meter.own_point());
            let verb = match step {
                OddStep::Fall => "fell",
                OddStep::Leap => "leapt",
            };
            let amount = (from.amount * 1000.0).round() / 1000.0;
            format!("{} {verb} from {amount} {}", name_of(point, from.counter), from.counter.shown_unit())
        }
    }
}

/// Such as `serial 12345678, heat 100.5 kWh, volume 3 m3`.
fn numbers(meter: &Meter, reply: &Reply) -> String {
    let mut numbers = Vec::new();
    if let Some(serial) = reply.serial() {
        numbers.push(format!("serial {serial}"));
    }
    for (point, readout) in meter.points().zip(&reply.readouts) {
        for &counter in Counter::ALL {
            let Some(total) = readout.total(counter) else { continue };
            let unit = counter.shown_unit();
            let Some(amount) = counter.exact_unit().convert(&total.amount, &unit) else { continue };
            numbers.push(format!("{} {} {unit}", name_of(point, counter), amount.trimmed()));
        }
    }
    numbers.join(", ")
}

fn name_of(point: Point<'_>, counter: Counter) -> String {
    if point.is_channel() { format!("{counter} of {:?}", point.name) } else { counter.to_string() }
}
