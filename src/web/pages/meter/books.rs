//! Loads a point's consumption from wherever the books are, and gives up soon on a Postgres that does not answer.

use std::ops::Range;
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::Date;
use tokio::time::timeout;

use super::days::DayTable;
use super::present::Present;
use super::total::Total;
use super::{PageContext, charts};
use crate::billing::report::Period;
use crate::inventory::{Point, Postgres};
use crate::store::{self, PageQueries};
use crate::web::Source;
use crate::web::chart::Chart;

/// How long a concentrator's page waits for Postgres: for a connection, and then for all its answers.
const WAIT_TO_CONNECT: Duration = Duration::from_secs(3);
const WAIT_FOR_ANSWERS: Duration = Duration::from_secs(10);
/// Replaces both if the reader asks for it, since an uplink may only be slow.
const LONG_WAIT: Duration = Duration::from_secs(60);

pub struct Question<'a> {
    pub context: &'a PageContext,
    pub name: &'a str,
    /// The point in the inventory of this process.
    pub listed: Option<Point<'a>>,
    /// None if the days that were asked for are wrong.
    pub period: Option<Period>,
}

pub struct Books {
    pub present: Present,
    /// None without a period, or if the database does not have the point.
    pub usage: Option<Usage>,
    /// Why Postgres was not read. `present` is then the local database's.
    pub failure: Option<store::Error>,
}

pub struct Usage {
    pub total: Option<Total>,
    pub days: DayTable,
    pub charts: Vec<Chart>,
}

impl Question<'_> {
    /// From the midnight that begins these days to the one that ends them.
    pub fn during_ms(&self, days: Period) -> Range<i64> {
        let midnight = |day: Date| self.context.site.zone.to_timestamp(day.into()).map_or(0, Timestamp::as_millisecond);
        midnight(days.first)..midnight(days.day_after())
    }
}

pub async fn load(source: &Source, question: &Question<'_>) -> store::Result<Books> {
    let context = question.context;
    let status = match source {
        Source::Daemon(status) => status,
        Source::Central(fleet) => {
            return read(PageQueries::central(&fleet.server, &context.site).await?, question).await;
        }
    };
    let Some(server) = source.postgres().filter(|_| !source.is_local_chosen(&context.request)) else {
        return read(status.page_queries().await?, question).await;
    };
    let mut present = Present::load(&mut status.page_queries().await?, question).await?;
    match read_in_time(server, question).await {
        Ok(central) => {
            present.add(central.present);
            Ok(Books { present, ..central })
        }
        Err(error) => Ok(Books { present, usage: None, failure: Some(error) }),
    }
}

async fn read_in_time(server: &Postgres, question: &Question<'_>) -> store::Result<Books> {
    let context = question.context;
    let wait = |usual| if context.request.get("wait").is_empty() { usual } else { LONG_WAIT };
    let connected = timeout(wait(WAIT_TO_CONNECT), PageQueries::central(server, &context.site)).await;
    let queries = connected.map_err(|_| store::Error::NoAnswer.at_server(server))??;
    let answered = timeout(wait(WAIT_FOR_ANSWERS), read(queries, question)).await;
    answered.map_err(|_| store::Error::StoppedAnswering.at_server(server))?
}

async fn read(mut queries: PageQueries, question: &Question<'_>) -> store::Result<Books> {
    let present = Present::load(&mut queries, question).await?;
    let Some((point, period)) = present.point.as_ref().zip(question.period) else {
        return Ok(Books { present, usage: None, failure: None });
    };
    let total = Total::load(&mut queries, question, point.id, period).await?;
    let days = DayTable::load(&mut queries, question, point.since, period).await?;
    let mut charts = charts::daily(question.context, &days);
    charts.extend(charts::lines(&mut queries, question, &days).await?);
    Ok(Books { present, usage: Some(Usage { total, days, charts }), failure: None })
}
