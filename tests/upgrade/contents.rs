//! What a database holds, in a form in which both engines and both releases can be compared.

use crate::METERS;

/// Runs a query in one of the two databases.
pub type Query<'a> = &'a dyn Fn(&str) -> Vec<String>;

pub fn count(query: Query<'_>, rows: &str) -> usize {
    query(&format!("SELECT count(*) FROM {rows}"))[0].parse().unwrap()
}

/// A number as text, without the trailing zeros and the rounding errors in which the engines differ.
pub fn plain(number: &str) -> String {
    ((number.parse::<f64>().unwrap() * 1e4).round() / 1e4).to_string()
}

/// The meter, heat and quality of each point that used heat in January 2025. The word `unmeasured` is left out,
/// since after a change by release 1 it is missing until the month has been judged.
pub fn january(query: Query<'_>, site: &str) -> Vec<String> {
    let rows = query(&format!(
        "SELECT meter, heat_kwh, quality FROM monthly_consumption
         WHERE site = '{site}' AND month = '2025-01' AND heat_kwh IS NOT NULL ORDER BY meter"
    ));
    let row = |row: &String| {
        let cells: Vec<&str> = row.split('|').collect();
        format!("{}|{}|{}", cells[0], plain(cells[1]), cells[2].replace(",unmeasured", ""))
    };
    rows.iter().map(row).collect()
}

/// All the heat that `flat` has used.
pub fn heat_of_flat(query: Query<'_>, site: &str) -> String {
    plain(&query(&format!("SELECT sum(heat_kwh) FROM daily_consumption WHERE site = '{site}' AND meter = 'flat'"))[0])
}

pub fn sorted(mut rows: Vec<String>) -> Vec<String> {
    rows.sort();
    rows
}

/// A site's origins and layouts, as they are stored but for the requests, which release 1 does not keep.
pub fn origins_and_layouts(query: Query<'_>, site: &str) -> Vec<String> {
    let origins = query(&format!(
        "SELECT p.meter, o.spec FROM meterd_origin o JOIN meterd_point p ON p.id = o.point WHERE p.site = '{site}'"
    ));
    let layouts = query(&format!("SELECT spec FROM meterd_layout WHERE site = '{site}'"));
    assert!(origins.len() > METERS && layouts.len() > METERS, "{origins:#?}{layouts:#?}");
    let without_requests = |spec: &String| match spec.split_once(",\"requests\":") {
        Some((before, _)) => format!("{before}}}"),
        None => spec.clone(),
    };
    let mut layouts = sorted(layouts.iter().map(without_requests).collect());
    layouts.dedup();
    sorted([origins, layouts].concat())
}
