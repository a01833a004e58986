//! Loading what the rules see of a point.

use std::collections::BTreeMap;

use jiff::civil::Date;

use crate::consumption::Day;
use crate::reading::{Counter, Medium, Source};
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::PointId;
use crate::store::rows::numbers::DecimalText;
use crate::store::rows::time::UnixMs;
use crate::store::rows::{origins, timeline};
use crate::store::totals::days;
use crate::store::totals::samples::{self, SampleRow};
use crate::verdict::{History, Observation};

const READINGS_AT_A_TIME: usize = 500;

record! {
    struct ObservedRow {
        sample: SampleRow,
        power_kw: Option<DecimalText>,
        flow_m3h: Option<DecimalText>,
        supply_c: Option<DecimalText>,
        return_c: Option<DecimalText>,
        operating_h: Option<DecimalText>,
    }
}

/// `medium` is the one that the point's readings name, if they do.
pub async fn load(db: &mut impl Sql, point: PointId, medium: Option<Medium>) -> Result<History> {
    let stored = days::load(db, &[point], &(Date::MIN..=Date::MAX)).await?;
    let days: BTreeMap<Date, Day> = stored.into_iter().map(|each| (each.date, each.day)).collect();
    let origins = origins::of_points(db, &[point]).await?;
    let mut observations = BTreeMap::new();
    for date in History::days_of_outliers(&days) {
        let samples = samples::of_days(db, point, &origins, &(date..=date), None).await?.samples;
        observations.extend(samples.iter().map(|sample| (sample.at_ms, Observation::of(sample))));
    }
    for times in History::times_to_observe(&days).chunks(READINGS_AT_A_TIME) {
        let input = Input::of(times.iter().copied().map(UnixMs));
        let sql = format!(
            "SELECT {} FROM {input} CROSS JOIN meterd_timeline r WHERE r.point = $2 AND {} ORDER BY r.id",
            select_list::<ObservedRow>("r"),
            timeline::at("input.value")
        );
        for row in db.fetch_all::<ObservedRow>(&sql, &[&input, &point]).await? {
            let Some(sample) = origins.get(&row.sample.origin).and_then(|stored| row.sample.to_sample(&stored.origin))
            else {
                continue;
            };
            // A poll takes the place of an archived total with the same time.
            if sample.source != Source::Archive || !observations.contains_key(&sample.at_ms) {
                observations.insert(sample.at_ms, row.with_moment(Observation::of(&sample)));
            }
        }
    }
    let serials = origins.into_values().filter_map(|stored| stored.origin.serial).collect();
    let has = |counter: Counter| days.values().any(|day| day.ends[counter as usize].is_some());
    let medium = medium.or_else(|| medium_of_energy(has)).unwrap_or(Medium::Water);
    Ok(History { medium, days, serials, observations })
}

/// For a point whose readings name no medium: the one that its energy shows, as in the view `meterd_medium`.
pub fn medium_of_energy(has: impl Fn(Counter) -> bool) -> Option<Medium> {
    let energies = [
        (Counter::Heat, Medium::Heat),
        (Counter::Cooling, Medium::Cooling),
        (Counter::Electricity, Medium::Electricity),
    ];
    energies.into_iter().find(|&(counter, _)| has(counter)).map(|(_, medium)| medium)
}

impl ObservedRow {
    fn with_moment(&self, observation: Observation) -> Observation {
        let number = |text: &Option<DecimalText>| text.as_ref()?.to_f64();
        Observation {
            power_kw: number(&self.power_kw),
            flow_m3h: number(&self.flow_m3h),
            supply_c: number(&self.supply_c),
            return_c: number(&self.return_c),
            operating_h: number(&self.operating_h),
            ..observation
        }
    }
}
