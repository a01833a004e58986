//! Imported and archived readings may be offered again and again; a time that a point already has is not added twice.

use std::collections::HashMap;

use super::db::{Db, Param};
use super::row::{NUMBER_COLUMNS, Row, numbers_sql};
use super::{Result, fitting, timeline};
use crate::reading::{Decimal, Flags, Source, flag};

/// How a reading stands to what its point already has at its time.
#[derive(Clone, Debug, PartialEq)]
pub enum Comparison {
    New,
    Repeat,
    /// An import differs from a reading that is not void; this says how.
    Conflict(String),
}

/// A reading that has a point's time.
struct Taken {
    id: String,
    is_void: bool,
    serial: Option<String>,
    numbers: String,
}

/// The standing of each row, against the database and against the rows before it.
pub async fn standings(db: &mut Db, site: &str, rows: &[&Row]) -> Result<Vec<Comparison>> {
    let mut taken: HashMap<(String, i64), Vec<Taken>> = HashMap::new();
    let is_offered = |row: &Row| row.origin.source != Source::Poll;
    if rows.iter().any(|row| is_offered(row)) {
        let sql = format!(
            "SELECT p.meter, r.read_ms, r.id, r.flags, o.serial, {}
             FROM {{rows}} CROSS JOIN meterd_point p CROSS JOIN meterd_timeline r CROSS JOIN meterd_origin o
             WHERE p.site = $2 AND p.meter = j.value ->> 0 AND r.point = p.id AND {} AND o.id = r.origin",
            numbers_sql(),
            timeline::at("CAST(j.value ->> 1 AS BIGINT)")
        );
        let times = rows.iter().filter(|row| is_offered(row)).map(|row| (&row.meter, row.read_ms));
        let found: Vec<(String, i64, String, String, Option<String>, String)> =
            db.fetch(&sql, &[Param::rows(times), site.into()]).await?;
        for (meter, read_ms, id, flags, serial, numbers) in found {
            taken.entry((meter, read_ms)).or_default().push(Taken { id, is_void: is_void(&flags), serial, numbers });
        }
    }
    let misplaced = fitting::from_before(db, site, rows).await?;
    let standing = |row: &&Row| {
        if !is_offered(row) {
            return Comparison::New;
        } else if misplaced.contains(&row.id) {
            return Comparison::Repeat;
        }
        let others = taken.entry((row.meter.clone(), row.read_ms)).or_default();
        let standing = standing(row, others);
        if standing == Comparison::New {
            let (id, serial, numbers) = (row.id.clone(), row.origin.serial.clone(), row.numbers.clone());
            others.push(Taken { id, is_void: is_void(&row.flags), serial, numbers });
        }
        standing
    };
    Ok(rows.iter().map(standing).collect())
}

fn is_void(flags: &str) -> bool {
    Flags::from(flags).contains(flag::VOID)
}

fn standing(row: &Row, others: &[Taken]) -> Comparison {
    // Its own id is for the insert to pass over, or to correct.
    if others.iter().any(|other| other.id == row.id) {
        return Comparison::New;
    }
    let is_copy = || others.iter().any(|other| difference(&row.numbers, &other.numbers).is_none());
    let live = others.iter().find(|other| !other.is_void);
    match (row.origin.source, live) {
        _ if is_void(&row.flags) => {
            if is_copy() {
                Comparison::Repeat
            } else {
                Comparison::New
            }
        }
        (Source::Import, Some(live)) => {
            let serials = row.origin.serial.as_ref().zip(live.serial.as_ref()).filter(|(new, stored)| new != stored);
            let other_serial =
                serials.map(|(new, stored)| format!("serial is {new}, but {stored} is stored for that time"));
            difference(&row.numbers, &live.numbers).or(other_serial).map_or(Comparison::Repeat, Comparison::Conflict)
        }
        // A void reading may be imported anew, but the meter's archive must not bring back what was voided.
        (Source::Import, None) => Comparison::New,
        _ if live.is_some() || is_copy() => Comparison::Repeat,
        _ => Comparison::New,
    }
}

/// The first number that `new` has and `stored` does not share.
fn difference(new: &str, stored: &str) -> Option<String> {
    let pairs: Vec<(&str, (&str, &str))> =
        NUMBER_COLUMNS.into_iter().zip(new.split(',').zip(stored.split(','))).collect();
    let agree = |(new, stored): (&str, &str)| new.parse::<Decimal>().ok() == stored.parse().ok();
    // An energy stands in two units, of which one may be rounded.
    let twin_agrees = |name: &str| {
        let quantity = name.strip_suffix("_kwh").or(name.strip_suffix("_gj"));
        pairs.iter().any(|(other, pair)| quantity.is_some_and(|quantity| other.starts_with(quantity)) && agree(*pair))
    };
    let (name, (new, stored)) =
        pairs.iter().find(|(name, pair)| !pair.0.is_empty() && !agree(*pair) && !twin_agrees(name))?;
    Some(match stored {
        &"" => {
            format!("{name} is {new}, but that time is stored without it, and one row must have all of a time's values")
        }
        _ => format!("{name} is {new}, but {stored} is stored for that time"),
    })
}
