mod cases;
mod continuous;
mod properties;

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::{Day, Sample, Sum, compute, without_superseded_archives};
use crate::inventory::Limits;

fn days_of(samples: &[Sample], limits: &Limits) -> BTreeMap<Date, Day> {
    compute(&without_superseded_archives(samples.to_vec()), limits, None, None).days
}

fn months_of(days: &BTreeMap<Date, Day>) -> BTreeMap<Date, Sum> {
    let month = |first: Date| (first, Sum::of_month(days.range(first..=first.last_of_month()).map(|(_, day)| day)));
    days.keys().map(|date| month(date.first_of_month())).collect()
}
