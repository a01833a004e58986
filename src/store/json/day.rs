//! `meterd_day.state`.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::text::{from_text, to_text};
use super::words::MarkWord;
use crate::consumption::{Day, Sum};
use crate::reading::Decimal;
use crate::store::db::error::Result;

#[derive(Serialize, Deserialize)]
pub struct DayJson {
    sum: SumJson,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    month_edges: BTreeSet<MarkWord>,
    ends: [Option<(i64, i64)>; 4],
    serials: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    exchanges: Vec<(i64, i64)>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    owes: bool,
}

#[derive(Serialize, Deserialize)]
pub struct SumJson {
    amounts: [Option<Decimal>; 4],
    marks: BTreeSet<MarkWord>,
}

pub fn to_json(day: &Day) -> String {
    to_text(&DayJson::from(day.clone()))
}

pub fn from_json(text: &str) -> Result<Day> {
    from_text::<DayJson>("meterd_day.state", text).map(Day::from)
}

impl From<Day> for DayJson {
    fn from(Day { sum, month_edges, ends, serials, exchanges, has_deficit }: Day) -> Self {
        let month_edges = month_edges.into_iter().map(Into::into).collect();
        Self { sum: sum.into(), month_edges, ends, serials, exchanges, owes: has_deficit }
    }
}

impl From<DayJson> for Day {
    fn from(DayJson { sum, month_edges, ends, serials, exchanges, owes }: DayJson) -> Self {
        let month_edges = month_edges.into_iter().map(Into::into).collect();
        Self { sum: sum.into(), month_edges, ends, serials, exchanges, has_deficit: owes }
    }
}

impl From<Sum> for SumJson {
    fn from(Sum { amounts, marks }: Sum) -> Self {
        Self { amounts, marks: marks.into_iter().map(Into::into).collect() }
    }
}

impl From<SumJson> for Sum {
    fn from(SumJson { amounts, marks }: SumJson) -> Self {
        Self { amounts, marks: marks.into_iter().map(Into::into).collect() }
    }
}
