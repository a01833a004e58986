//! Which points must be judged anew.

use jiff::civil::Date;

use super::tables::has_unjudged_month;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::PointId;
use crate::verdict::RULES_VERSION;

/// The SQL condition that the point `p` has anything to judge. A substitute needs no reading.
pub const HAS_HISTORY: &str = "(p.first_day IS NOT NULL
                                OR EXISTS (SELECT 1 FROM meterd_decision WHERE point = p.id AND kind = 'substitute'))";

/// How far to look for points that are due.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Search {
    /// Only those that are marked as changed.
    Changed,
    /// Also those that have never been judged, are due by date, or have new days.
    Quick,
    /// Also those with a verdict that no longer stands. This goes through every month of the site.
    Thorough,
}

pub async fn points(db: &mut impl Sql, site: &str, search: Search, today: Date) -> Result<Vec<PointId>> {
    let mut reasons = vec!["j.is_changed = 1".to_owned()];
    if search >= Search::Quick {
        reasons.push(format!("(j.point IS NULL AND {HAS_HISTORY})"));
        reasons.push(format!("j.rules < {RULES_VERSION} OR j.due_day <= '{today}'"));
        reasons.push(has_new_days_to_judge(db.is_sqlite()));
    }
    if search == Search::Thorough {
        reasons.push(has_unjudged_month("p.id", ""));
    }
    let sql = format!(
        "SELECT p.id FROM meterd_point p LEFT JOIN meterd_judgement j ON j.point = p.id
         WHERE p.site = $1 AND ({}) ORDER BY p.id",
        reasons.join(" OR ")
    );
    db.fetch_all(&sql, &[&site]).await
}

/// The local database is judged every day, for the findings. A history in Postgres must come over the uplink, so new
/// days count there only if they may bear on a month that is closed: by a leap, or by a doubt that was still growing.
fn has_new_days_to_judge(is_local: bool) -> String {
    let has_new_days = "(SELECT max(day) FROM meterd_day WHERE point = p.id) > coalesce(j.judged_day, '')";
    if is_local {
        return has_new_days.into();
    }
    let leaps = "SELECT count(*) FROM meterd_day d WHERE d.point = p.id AND d.day >= j.judged_day
                 AND (greatest(d.heat_kwh, d.cooling_kwh, d.electricity_kwh) >= j.leap_kwh OR d.volume_m3 >= j.leap_m3)";
    format!("({has_new_days} AND (j.judged_day IS NULL OR j.doubt_until >= j.judged_day OR ({leaps}) > 0))")
}

/// Leaves all of the site's points but these to a daemon. Their verdicts stand meanwhile.
pub async fn mark_others(db: &mut impl Sql, site: &str, except: &[PointId], today: Date) -> Result<()> {
    let input = Input::of(except);
    let sql = format!(
        "UPDATE meterd_judgement SET due_day = $3, revision = revision + 1
         WHERE point IN (SELECT id FROM meterd_point WHERE site = $2) AND point NOT IN (SELECT value FROM {input})"
    );
    db.execute(&sql, &[&input, &site, &today]).await?;
    Ok(())
}
