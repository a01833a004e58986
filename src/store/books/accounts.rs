//! Who is billed for a point from which day. These are the rows of `meterd_decision` with the kind `assign`.

use std::collections::HashMap;

use jiff::civil::Date;

use super::decisions::{self, DecisionColumns, DecisionRow};
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::{GlobalId, PointId};
use crate::store::rows::time::UnixMs;
use crate::util::user;

record! {
    /// It lasts until the point's next one.
    #[derive(Clone, Debug, PartialEq)]
    pub struct Assignment {
        pub id: GlobalId,
        pub point: PointId,
        pub first_day: Date,
        /// None where nobody is billed.
        pub account: Option<String>,
    }
}

impl Assignment {
    pub fn new(point: PointId, first_day: Date, account: Option<String>) -> Self {
        Self { id: GlobalId::generate(), point, first_day, account }
    }
}

/// Each point's assignments that are in force, in the order of their days.
pub async fn in_force(db: &mut impl Sql, points: &[PointId]) -> Result<HashMap<PointId, Vec<Assignment>>> {
    let input = Input::of(points);
    let sql = format!(
        "SELECT {} FROM {input} CROSS JOIN meterd_decision_in_force d
         WHERE d.point = input.value AND d.kind = 'assign' ORDER BY d.first_day",
        select_list::<Assignment>("d")
    );
    let mut found: HashMap<PointId, Vec<Assignment>> = HashMap::new();
    for assignment in db.fetch_all::<Assignment>(&sql, &[&input]).await? {
        found.entry(assignment.point).or_default().push(assignment);
    }
    Ok(found)
}

/// No two may have the same point and day.
pub async fn add(tx: &mut Transaction<'_>, assignments: &[Assignment], reason: Option<&str>) -> Result<()> {
    let who = user::who();
    let row = |Assignment { id, point, first_day, account }: &Assignment| DecisionRow {
        point: *point,
        columns: DecisionColumns {
            id: id.clone(),
            kind: "assign".into(),
            first_day: *first_day,
            last_day: *first_day,
            counter: String::new(),
            amount: None,
            account: account.clone(),
            state: "{}".into(),
            reason: reason.map(str::to_owned),
            made_ms: UnixMs::now(),
            made_by: who.clone(),
            undone_ms: None,
        },
    };
    decisions::insert(tx, &assignments.iter().map(row).collect::<Vec<_>>()).await
}
