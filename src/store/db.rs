//! A connection to either engine. The tables have the same shape in both, so that each statement is written once.

use std::io;
use std::time::Duration;

use serde::Serialize;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{AssertSqlSafe, Connection, FromRow, PgConnection, SqliteConnection};

use super::{Error, Result};

/// An uplink that dies in mid-statement gives no error for a quarter of an hour.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(300);

/// Where the dialects differ: a mark in our SQL, and what SQLite and Postgres get for it.
const DIALECT: &[(&str, &str, &str)] = &[
    // The JSON list in $1, as rows `j` whose fields are `j.value ->> N`.
    ("{rows}", "jsonb_each($1) AS j", "jsonb_array_elements(CAST($1 AS jsonb)) AS j(value)"),
    ("{decimal}", "TEXT", "NUMERIC"),
    ("{from_hex}", "unhex", "meterd_unhex"),
];

pub enum Db {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

pub enum Param<'a> {
    Integer(i64),
    Text(&'a str),
    Json(String),
}

impl Param<'_> {
    /// A list for `{rows}`: many rows in one statement cost far less than a statement for each.
    pub fn rows<T: Serialize>(rows: impl IntoIterator<Item = T>) -> Self {
        Self::Json(serde_json::to_string(&rows.into_iter().collect::<Vec<_>>()).unwrap_or_default())
    }
}

impl From<i64> for Param<'_> {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl<'a> From<&'a str> for Param<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text)
    }
}

/// A tuple of `i64`, `String` and their `Option`s.
pub trait Tuple: Send + Unpin + for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> {}

impl<T: Send + Unpin + for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow>> Tuple for T {}

/// Binds the parameters and runs the query on whichever engine this is.
macro_rules! run {
    ($db:expr, $sql:expr, $params:expr, $make:path, |$query:ident, $connection:ident| $finish:expr) => {{
        let sql = AssertSqlSafe($db.in_dialect($sql));
        match $db {
            Db::Sqlite($connection) => run!(@bind $make(sql), $params, $query, $finish),
            Db::Postgres($connection) => in_time(async { run!(@bind $make(sql), $params, $query, $finish) }).await,
        }
    }};
    (@bind $start:expr, $params:expr, $query:ident, $finish:expr) => {{
        let $query = $params.iter().fold($start, |query, param| match param {
            Param::Integer(number) => query.bind(*number),
            Param::Text(text) => query.bind(*text),
            Param::Json(text) => query.bind(text.as_str()),
        });
        Ok($finish)
    }};
}

async fn in_time<T>(statement: impl Future<Output = Result<T>>) -> Result<T> {
    let silence = |_| sqlx::Error::Io(io::Error::new(io::ErrorKind::TimedOut, "it has stopped answering"));
    tokio::time::timeout(STATEMENT_TIMEOUT, statement).await.map_err(silence)?
}

impl Db {
    /// Returns the number of rows changed. `sql` must hold no text from outside: that goes in `params`.
    pub async fn execute(&mut self, sql: &str, params: &[Param<'_>]) -> Result<u64> {
        run!(self, sql, params, sqlx::query, |query, connection| query.execute(connection).await?.rows_affected())
    }

    pub async fn fetch<T: Tuple>(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<T>> {
        run!(self, sql, params, sqlx::query_as, |query, connection| query.fetch_all(connection).await?)
    }

    pub async fn fetch_first<T: Tuple>(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Option<T>> {
        Ok(self.fetch(sql, params).await?.into_iter().next())
    }

    /// Does `work` wholly or not at all, as the only writer of `site`'s rows.
    pub async fn transaction<T>(&mut self, site: &str, work: impl AsyncFnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let result = async {
            if let Self::Sqlite(_) = self {
                self.execute("BEGIN IMMEDIATE", &[]).await?;
            } else {
                self.execute("BEGIN", &[]).await?;
                self.execute("SELECT pg_advisory_xact_lock(hashtextextended('meterd ' || $1, 0))", &[site.into()])
                    .await?;
            }
            let done = work(self).await?;
            self.execute("COMMIT", &[]).await?;
            Ok(done)
        }
        .await;
        // A broken connection would keep a rollback waiting as long again.
        if result.as_ref().is_err_and(|error| !matches!(error, Error::Sql(sqlx::Error::Io(_)))) {
            // This fails where the engine has rolled back by itself, which is as good.
            let _ = self.execute("ROLLBACK", &[]).await;
        }
        result
    }

    /// How many large rows to put in one statement: few where that saves memory, many where each costs a round trip.
    pub fn piece(&self) -> usize {
        if let Self::Sqlite(_) = self { 64 } else { 500 }
    }

    pub async fn close(self) -> Result<()> {
        match self {
            Self::Sqlite(connection) => Ok(connection.close().await?),
            Self::Postgres(connection) => Ok(connection.close().await?),
        }
    }

    fn in_dialect(&self, sql: &str) -> String {
        DIALECT.iter().fold(sql.to_owned(), |sql, (mark, sqlite, postgres)| {
            sql.replace(mark, if let Self::Sqlite(_) = self { sqlite } else { postgres })
        })
    }
}
