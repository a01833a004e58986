//! What judging one point needs to know of the others at its site.

use std::collections::{BTreeSet, HashMap};

use jiff::civil::Date;

use super::history;
use crate::reading::{Counter, Keyword, Medium, counter_of};
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::rows::ids::PointId;
use crate::store::rows::numbers::DecimalText;
use crate::store::totals::tables::amount_column;
use crate::verdict::{self, DailyAmounts, History, Judgement, Neighbours, Relative};

/// So many points of a medium stand for all, which keeps the cost of judging one point the same at any site.
const MOST_NEIGHBOURS: usize = 25;
/// A serial that more points have had is a maker's placeholder, and names no device.
const MOST_POINTS_OF_A_SERIAL: usize = 8;
/// For so many of a point's newest falls, so many others are asked whether they took over its total.
const MOST_FALLS: usize = 4;
const CANDIDATES_OF_A_FALL: usize = 2;

record! {
    struct PointRow {
        id: PointId,
        meter: String,
        /// The bus and the address; none for a point that is not listed.
        device: Option<String>,
        medium: Option<String>,
        has_heat: i64,
        has_cooling: i64,
        has_electricity: i64,
    }
}

record! {
    struct SharedSerial {
        serial: String,
        point: PointId,
    }
}

record! {
    struct Fall {
        point: PointId,
        day: Date,
    }
}

record! {
    struct DayAmount {
        day: Date,
        amount: Option<DecimalText>,
    }
}

pub struct SitePoints {
    /// Those that have totals, by name, so that both engines choose the same neighbours.
    points: Vec<PointRow>,
    positions: HashMap<PointId, usize>,
    relatives: HashMap<PointId, BTreeSet<PointId>>,
    neighbours: HashMap<Medium, Neighbours>,
}

impl PointRow {
    fn named_medium(&self) -> Option<Medium> {
        Medium::from_word(self.medium.as_deref()?)
    }

    fn medium(&self) -> Medium {
        let has = |counter| match counter {
            Counter::Heat => self.has_heat == 1,
            Counter::Cooling => self.has_cooling == 1,
            Counter::Electricity => self.has_electricity == 1,
            Counter::Volume => true,
        };
        self.named_medium().or_else(|| history::medium_of_energy(has)).unwrap_or(Medium::Water)
    }

    /// The channels of one device rightly share its serial.
    fn may_be_crossed_with(&self, other: &Self) -> bool {
        let is_same_device = self.device.is_some() && self.device == other.device;
        self.id != other.id && !is_same_device && counter_of(self.medium()) == counter_of(other.medium())
    }
}

impl SitePoints {
    pub async fn load(db: &mut impl Sql, site: &str) -> Result<Self> {
        let has = |column: &str| {
            let months = format!("SELECT 1 FROM meterd_month m WHERE m.point = p.id AND m.{column} IS NOT NULL");
            format!("CAST(CASE WHEN EXISTS ({months}) THEN 1 ELSE 0 END AS BIGINT)")
        };
        let [has_heat, has_cooling, has_electricity] = ["heat_kwh", "cooling_kwh", "electricity_kwh"].map(has);
        let sql = format!(
            "SELECT p.id, p.meter, p.bus || ' ' || p.protocol || ' ' || p.address AS device,
                    (SELECT o.medium FROM meterd_origin o WHERE o.point = p.id AND o.medium IS NOT NULL
                     ORDER BY o.id + 0 DESC LIMIT 1) AS medium,
                    {has_heat} AS has_heat, {has_cooling} AS has_cooling, {has_electricity} AS has_electricity
             FROM meterd_point p WHERE p.site = $1 AND p.first_day IS NOT NULL"
        );
        let mut points: Vec<PointRow> = db.fetch_all(&sql, &[&site]).await?;
        points.sort_by(|a, b| a.meter.cmp(&b.meter));
        let positions = points.iter().enumerate().map(|(position, point)| (point.id, position)).collect();
        let mut loaded = Self { points, positions, relatives: HashMap::new(), neighbours: HashMap::new() };
        loaded.find_shared_serials(db, site).await?;
        loaded.find_swapped_totals(db, site).await?;
        Ok(loaded)
    }

    async fn find_shared_serials(&mut self, db: &mut impl Sql, site: &str) -> Result<()> {
        let sql = "WITH pairs AS (SELECT DISTINCT o.serial, o.point FROM meterd_point p CROSS JOIN meterd_origin o
                                  WHERE p.site = $1 AND o.point = p.id AND o.serial IS NOT NULL)
                   SELECT serial, point FROM pairs
                   WHERE serial IN (SELECT serial FROM pairs GROUP BY serial HAVING count(*) > 1) ORDER BY serial";
        let shared: Vec<SharedSerial> = db.fetch_all(sql, &[&site]).await?;
        let mut relatives: HashMap<PointId, BTreeSet<PointId>> = HashMap::new();
        for group in shared.chunk_by(|a, b| a.serial == b.serial) {
            let points = || group.iter().filter_map(|each| self.get(each.point));
            for point in points() {
                let others = points().filter(|other| point.may_be_crossed_with(other));
                let others: Vec<PointId> = others.map(|other| other.id).take(MOST_POINTS_OF_A_SERIAL).collect();
                if !others.is_empty() && others.len() < MOST_POINTS_OF_A_SERIAL {
                    relatives.entry(point.id).or_default().extend(others);
                }
            }
        }
        self.relatives = relatives;
        Ok(())
    }

    /// Where a point without a serial fell, those whose step on that day stands out most may have taken over its
    /// total: by its size, weighed by its share of their month.
    async fn find_swapped_totals(&mut self, db: &mut impl Sql, site: &str) -> Result<()> {
        let sql = "SELECT d.point, d.day FROM meterd_point p CROSS JOIN meterd_month m CROSS JOIN meterd_day d
                   WHERE p.site = $1 AND m.point = p.id AND m.quality LIKE '%reset%'
                     AND EXISTS (SELECT 1 FROM meterd_origin o WHERE o.point = p.id AND o.serial IS NULL)
                     AND d.point = p.id AND d.day BETWEEN m.month AND m.month || '-31' AND d.quality LIKE '%reset%'
                   ORDER BY d.point, d.day DESC";
        let falls: Vec<Fall> = db.fetch_all(sql, &[&site]).await?;
        for Fall { point, day } in falls.chunk_by(|a, b| a.point == b.point).flat_map(|own| own.iter().take(MOST_FALLS))
        {
            let Some(fallen) = self.get(*point) else { continue };
            let column = amount_column(counter_of(fallen.medium()));
            let sql = format!(
                "SELECT p.id FROM meterd_point p CROSS JOIN meterd_day d CROSS JOIN meterd_month m
                 WHERE p.site = $1 AND d.point = p.id AND d.day = $2 AND m.point = p.id AND m.month = substr($2, 1, 7)
                   AND CAST(d.{column} AS NUMERIC) > 0 AND CAST(m.{column} AS NUMERIC) > 0
                 ORDER BY 1.0 * CAST(d.{column} AS NUMERIC) * CAST(d.{column} AS NUMERIC) / CAST(m.{column} AS NUMERIC) DESC, p.meter"
            );
            let mut others: Vec<PointId> = db.fetch_all(&sql, &[&site, day]).await?;
            others.retain(|&other| self.get(other).is_some_and(|other| fallen.may_be_crossed_with(other)));
            for other in others.into_iter().take(CANDIDATES_OF_A_FALL) {
                self.relatives.entry(*point).or_default().insert(other);
                self.relatives.entry(other).or_default().insert(*point);
            }
        }
        Ok(())
    }

    fn get(&self, point: PointId) -> Option<&PointRow> {
        self.points.get(*self.positions.get(&point)?)
    }

    /// The points that this one may have been crossed with.
    pub fn relatives_of(&self, point: PointId) -> impl Iterator<Item = PointId> {
        self.relatives.get(&point).into_iter().flatten().copied()
    }

    /// Whether others are compared with any of these points.
    pub fn has_a_neighbour_among(&self, points: &[PointId]) -> bool {
        Medium::ALL.iter().flat_map(|&medium| self.chosen_neighbours(medium)).any(|point| points.contains(&point))
    }

    fn chosen_neighbours(&self, medium: Medium) -> Vec<PointId> {
        let all: Vec<PointId> = self.points.iter().filter(|row| row.medium() == medium).map(|row| row.id).collect();
        all.iter().copied().step_by(all.len().div_ceil(MOST_NEIGHBOURS).max(1)).collect()
    }

    pub async fn history(&self, db: &mut impl Sql, point: PointId) -> Result<History> {
        history::load(db, point, self.get(point).and_then(PointRow::named_medium)).await
    }

    pub async fn neighbours(&mut self, db: &mut impl Sql, medium: Medium) -> Result<&Neighbours> {
        if !self.neighbours.contains_key(&medium) {
            let mut amounts = Vec::new();
            for point in self.chosen_neighbours(medium) {
                amounts.push(daily_amounts(db, point, counter_of(medium)).await?);
            }
            self.neighbours.insert(medium, Neighbours::of(&amounts));
        }
        Ok(&self.neighbours[&medium])
    }

    /// Applies the rules to a point. It writes nothing.
    pub async fn judge(&mut self, db: &mut impl Sql, point: PointId, history: &History) -> Result<Judgement> {
        self.neighbours(db, history.medium).await?;
        let mut others = Vec::new();
        for row in self.relatives_of(point).filter_map(|other| self.get(other)) {
            others.push((row, self.history(db, row.id).await?));
        }
        others.sort_by_key(|(row, _)| &row.meter);
        let relatives: Vec<Relative<'_>> = others
            .iter()
            .map(|(row, history)| Relative { name: &row.meter, is_listed: row.device.is_some(), history })
            .collect();
        Ok(verdict::judge(history, &self.neighbours[&history.medium], &relatives))
    }
}

async fn daily_amounts(db: &mut impl Sql, point: PointId, counter: Counter) -> Result<DailyAmounts> {
    let column = amount_column(counter);
    let sql = format!("SELECT day, CAST({column} AS TEXT) AS amount FROM meterd_day WHERE point = $1 ORDER BY day");
    let days: Vec<DayAmount> = match db.fetch_all(&sql, &[&point]).await {
        // One neighbour's damaged cache must not keep all others unjudged.
        Err(error) if error.is_unreadable() => Vec::new(),
        days => days?,
    };
    Ok(days.into_iter().map(|each| (each.day, each.amount.and_then(|amount| amount.to_f64()))).collect())
}
