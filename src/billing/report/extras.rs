//! What a report adds to the rows of [`rows_of`]: their points' media and parents, and earlier amounts.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;

use serde::{Deserialize, Serialize};

use super::earlier::{Earlier, Usage};
use super::row::Row;
use super::rows::rows_of;
use super::{Period, Request, RowChoice, closed, pieces};
use crate::language::{Bilingual, Language};
use crate::reading::Medium;
use crate::store::{self, Point, PointId, ReportQueries, Site};

/// What a point measures. Amounts of two kinds are never added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Kind {
    pub medium: Option<Medium>,
    pub is_export: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Extras {
    /// One for a point's row, and any number for a sum.
    pub kinds: Vec<Kind>,
    pub parent: Option<String>,
    pub earlier: BTreeMap<Earlier, Usage>,
}

/// Which of the extras that cost further queries are needed.
pub struct Wanted {
    pub media: bool,
    pub earlier: BTreeSet<Earlier>,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.medium, self.is_export) {
            (Some(medium), true) => write!(f, "{medium}-export"),
            (Some(medium), false) => write!(f, "{medium}"),
            (None, true) => f.write_str("export"),
            (None, false) => Ok(()),
        }
    }
}

impl Extras {
    pub fn kinds_text(&self) -> String {
        let words = self.kinds.iter().map(Kind::to_string).filter(|word| !word.is_empty());
        words.collect::<Vec<_>>().join(",")
    }
}

/// The rows of these points, with their extras.
pub async fn rows_with_extras(
    points: Vec<Point>,
    queries: &mut ReportQueries<'_>,
    request: &Request,
    sites: &[Site],
    wanted: &Wanted,
) -> store::Result<Vec<Row>> {
    let mut rows = match request.rows {
        RowChoice::Whole => rows_of(points.clone(), queries, request, sites).await?,
        RowChoice::ByAccount => {
            let pieces = pieces::by_account(points.clone(), queries, request.period).await?;
            pieces::rows_of_pieces(&pieces, queries, request, sites).await?
        }
        RowChoice::Closed => closed::rows_of_statements(&points, queries, request, sites).await?,
    };
    let unnamed = points.iter().filter(|point| wanted.media && point.relation.medium.is_none());
    let media = queries.media(&unnamed.filter_map(|point| point.id).collect::<Vec<PointId>>()).await?;
    let by_name: HashMap<_, _> = points.iter().map(|point| ((&point.site, &point.meter), point)).collect();
    for row in &mut rows {
        let Some(Point { id, relation, .. }) = by_name.get(&(&row.site, &row.meter)) else { continue };
        let medium = relation.medium.or_else(|| media.get(id.as_ref()?).copied());
        row.extras.kinds = vec![Kind { medium, is_export: relation.is_export }];
        row.extras.parent = relation.parent.clone();
    }
    for &earlier in &wanted.earlier {
        let earlier_request = Request::of(earlier.of(request.period));
        let earlier_rows = rows_of(points.clone(), queries, &earlier_request, sites).await?;
        compare(&mut rows, request.period, earlier, &earlier_rows);
    }
    Ok(rows)
}

fn compare(rows: &mut [Row], period: Period, earlier: Earlier, earlier_rows: &[Row]) {
    let mut usages: HashMap<(&String, &String), Usage> = HashMap::new();
    for row in earlier_rows {
        usages.entry((&row.site, &row.meter)).or_default().add(&Usage::of(row));
    }
    // A part of a period cannot be compared with a whole one.
    for row in rows.iter_mut().filter(|row| row.days.is_none_or(|days| days == period)) {
        let Some(usage) = usages.get(&(&row.site, &row.meter)).cloned() else { continue };
        if usage.has_amounts() && !usage.verdict.is_billable() {
            let days = earlier.of(period);
            row.notes.push(Bilingual::new(
                format!("{days} is not billable, so it is not compared"),
                format!("{} 不可计费，故不作对比", days.in_words(Language::Chinese)),
            ));
        }
        row.extras.earlier.insert(earlier, usage);
    }
}
