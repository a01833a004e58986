//! Connections and transactions of either engine. The tables have the same shape in both, so each statement is written
//! once.

use std::time::Duration;

use futures_util::TryStreamExt;
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Connection as _, Database, PgConnection, Postgres, Sqlite, SqliteConnection};

use super::columns::{Decode, Encode, Param, ResultRow};
use super::compatibility::{self, OLDEST_WRITER};
use super::error::{Error, Result};

/// How long Postgres may stay silent. An uplink that dies in mid-statement gives no error for a quarter of an hour.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(300);

const BACKEND: &str = "CAST(pg_backend_pid() AS BIGINT)";

/// The time by the database's clock, which in Postgres is the same for all concentrators.
pub const NOW_MS: &str = "{now_ms}";

/// Where the dialects differ: a mark in our SQL, and what SQLite and Postgres get for it.
const DIALECT: &[(&str, &str, &str)] = &[
    ("{json_rows}", "jsonb_each($1) AS j", "jsonb_array_elements(CAST($1 AS jsonb)) AS j(value)"),
    ("{decimal}", "TEXT", "NUMERIC"),
    ("{json}", "TEXT", "json"),
    ("{json_pairs}", "json_each", "json_each_text"),
    ("{bytewise}", "COLLATE BINARY", "COLLATE \"C\""),
    ("{from_hex}", "unhex", "meterd_unhex"),
    (
        NOW_MS,
        "CAST(1000 * unixepoch('subsec') AS BIGINT)",
        "CAST(1000 * extract(epoch FROM clock_timestamp()) AS BIGINT)",
    ),
];

pub enum Connection {
    Sqlite(SqliteConnection),
    /// `backend` is the process of the server that has this connection's session.
    Postgres {
        connection: PgConnection,
        backend: i64,
    },
}

/// It is rolled back unless it is committed.
pub enum Transaction<'c> {
    Sqlite(sqlx::Transaction<'c, Sqlite>),
    Postgres(sqlx::Transaction<'c, Postgres>),
}

/// The sqlx connection under a [`Connection`] or a [`Transaction`].
pub enum Engine<'a> {
    Sqlite(&'a mut SqliteConnection),
    Postgres(&'a mut PgConnection),
}

record! {
    struct SessionCheck {
        backend: i64,
        oldest_writer: Option<String>,
    }
}

impl Connection {
    pub async fn of_postgres(mut connection: PgConnection) -> Result<Self> {
        let backend = fetch_unprepared(&mut connection, format!("SELECT {BACKEND}")).await?;
        Ok(Self::Postgres { connection, backend })
    }

    /// Begins a transaction as the only writer of `site`'s rows. SQLite has one lock, whatever the site.
    pub async fn begin(&mut self, site: &str) -> Result<Transaction<'_>> {
        // A newer release may have migrated the database since the connection was made, so each transaction checks.
        match self {
            Self::Sqlite(connection) => {
                let mut tx = Transaction::Sqlite(connection.begin_with("BEGIN IMMEDIATE").await?);
                compatibility::refuse_if_too_old(tx.fetch_one(&format!("SELECT {OLDEST_WRITER}"), &[]).await?)?;
                Ok(tx)
            }
            Self::Postgres { connection, backend } => {
                let mut tx = unless_silent(connection.begin()).await?;
                let sql = format!("SELECT {BACKEND} AS backend, {OLDEST_WRITER} AS oldest_writer");
                let found: SessionCheck = fetch_unprepared(&mut tx, sql).await?;
                // In another client's session, our statements' names would run that client's statements.
                if found.backend != *backend {
                    return Err(Error::SessionChanged);
                }
                compatibility::refuse_if_too_old(found.oldest_writer)?;
                let mut tx = Transaction::Postgres(tx);
                tx.lock_site(site).await?;
                Ok(tx)
            }
        }
    }

    /// As [`Self::begin`], in a local database whose site is not known yet.
    pub async fn begin_local(&mut self) -> Result<Transaction<'_>> {
        self.begin("").await
    }

    /// Begins a transaction that only reads, and sees the database as it stood at one moment.
    pub async fn begin_snapshot(&mut self) -> Result<Transaction<'_>> {
        match self {
            Self::Sqlite(connection) => Ok(Transaction::Sqlite(connection.begin().await?)),
            Self::Postgres { connection, .. } => {
                let begun = connection.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY");
                Ok(Transaction::Postgres(unless_silent(begun).await?))
            }
        }
    }

    pub async fn close(self) -> Result<()> {
        match self {
            Self::Sqlite(connection) => Ok(connection.close().await?),
            Self::Postgres { connection, .. } => Ok(connection.close().await?),
        }
    }
}

impl Transaction<'_> {
    /// Makes this transaction the only writer of one more site's rows.
    pub async fn lock_site(&mut self, site: &str) -> Result<()> {
        if !self.is_sqlite() {
            self.execute("SELECT pg_advisory_xact_lock(hashtextextended('meterd ' || $1, 0))", &[&site]).await?;
        }
        Ok(())
    }

    /// Begins a part of this transaction that can be rolled back by itself.
    pub async fn savepoint(&mut self) -> Result<Transaction<'_>> {
        match self.engine() {
            Engine::Sqlite(connection) => Ok(Transaction::Sqlite(connection.begin().await?)),
            Engine::Postgres(connection) => Ok(Transaction::Postgres(unless_silent(connection.begin()).await?)),
        }
    }

    /// Runs a statement, unless the role lacks the right to. A role that was given its rights table by table has none on
    /// the tables of later formats, and must go on delivering.
    pub async fn execute_if_allowed(&mut self, sql: &str, params: &[&dyn Encode]) -> Result<()> {
        let mut part = self.savepoint().await?;
        match part.execute(sql, params).await {
            Ok(_) => part.commit().await,
            Err(error) if error.is_lack_of_rights() => Ok(()),
            Err(error) => Err(error),
        }
    }

    pub async fn commit(self) -> Result<()> {
        match self {
            Self::Sqlite(tx) => Ok(tx.commit().await?),
            Self::Postgres(tx) => unless_silent(tx.commit()).await,
        }
    }
}

/// Runs statements. Their SQL must hold no text from outside: that goes in `params`.
pub trait Sql {
    fn engine(&mut self) -> Engine<'_>;

    fn is_sqlite(&mut self) -> bool {
        matches!(self.engine(), Engine::Sqlite(_))
    }

    /// How many large rows to put in one statement: few where that saves memory, many where each costs a round trip.
    fn rows_per_statement(&mut self) -> usize {
        if self.is_sqlite() { 64 } else { 500 }
    }

    /// Returns the number of rows changed.
    async fn execute(&mut self, sql: &str, params: &[&dyn Encode]) -> Result<u64> {
        self.engine().execute(sql, params).await
    }

    /// Hands the rows over as they arrive, and keeps none.
    async fn for_each(
        &mut self,
        sql: &str,
        params: &[&dyn Encode],
        mut visit: impl FnMut(ResultRow) -> Result<()>,
    ) -> Result<()> {
        self.engine().for_each_row(sql, params, &mut visit).await
    }

    async fn fetch_all<T: Decode>(&mut self, sql: &str, params: &[&dyn Encode]) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        let mut keep = |row: ResultRow| {
            rows.push(T::decode(&row, row.first_column())?);
            Ok(())
        };
        self.engine().for_each_row(sql, params, &mut keep).await?;
        Ok(rows)
    }

    async fn fetch_optional<T: Decode>(&mut self, sql: &str, params: &[&dyn Encode]) -> Result<Option<T>> {
        Ok(self.fetch_all(sql, params).await?.into_iter().next())
    }

    /// For a query that has a row in every sound database.
    async fn fetch_one<T: Decode>(&mut self, sql: &str, params: &[&dyn Encode]) -> Result<T> {
        let row = self.fetch_optional(sql, params).await?;
        row.ok_or_else(|| Error::MissingRow(sql.split_whitespace().collect::<Vec<_>>().join(" ")))
    }
}

impl Sql for Connection {
    fn engine(&mut self) -> Engine<'_> {
        match self {
            Self::Sqlite(connection) => Engine::Sqlite(connection),
            Self::Postgres { connection, .. } => Engine::Postgres(connection),
        }
    }
}

impl Sql for Transaction<'_> {
    fn engine(&mut self) -> Engine<'_> {
        match self {
            Self::Sqlite(tx) => Engine::Sqlite(tx),
            Self::Postgres(tx) => Engine::Postgres(tx),
        }
    }
}

impl Engine<'_> {
    async fn execute(self, sql: &str, params: &[&dyn Encode]) -> Result<u64> {
        let sql = self.in_dialect(sql);
        match self {
            Self::Sqlite(connection) => Ok(query(sql, params).execute(connection).await?.rows_affected()),
            Self::Postgres(connection) => {
                Ok(unless_silent(query(sql, params).execute(connection)).await?.rows_affected())
            }
        }
    }

    async fn for_each_row(
        self,
        sql: &str,
        params: &[&dyn Encode],
        visit: &mut dyn FnMut(ResultRow) -> Result<()>,
    ) -> Result<()> {
        let sql = self.in_dialect(sql);
        match self {
            Self::Sqlite(connection) => {
                let mut rows = query(sql, params).fetch(connection);
                while let Some(row) = rows.try_next().await? {
                    visit(ResultRow::Sqlite(row))?;
                }
            }
            Self::Postgres(connection) => {
                let mut rows = query(sql, params).fetch(connection);
                // The timeout is for each row, since a long result may take any time on a slow link.
                while let Some(row) = unless_silent(rows.try_next()).await? {
                    visit(ResultRow::Postgres(row))?;
                }
            }
        }
        Ok(())
    }

    fn in_dialect(&self, sql: &str) -> String {
        let mut sql = sql.to_owned();
        for (mark, sqlite, postgres) in DIALECT {
            sql = sql.replace(mark, if let Self::Sqlite(_) = self { sqlite } else { postgres });
        }
        sql
    }
}

fn query<DB>(sql: String, values: &[&dyn Encode]) -> Query<'static, DB, DB::Arguments>
where
    DB: Database,
    i64: for<'q> sqlx::Encode<'q, DB> + sqlx::Type<DB>,
    for<'q> Option<&'q str>: sqlx::Encode<'q, DB> + sqlx::Type<DB>,
{
    let mut params = Vec::new();
    for value in values {
        value.encode(&mut params);
    }
    let mut query = sqlx::query(AssertSqlSafe(sql));
    for param in &params {
        query = match param {
            Param::Null => query.bind(None::<&str>),
            Param::Integer(number) => query.bind(*number),
            Param::Text(text) => query.bind(Some(text.as_ref())),
        };
    }
    query
}

/// Runs a query that has one row, and leaves nothing behind in the session.
async fn fetch_unprepared<T: Decode>(connection: &mut PgConnection, sql: String) -> Result<T> {
    let row = ResultRow::Postgres(unless_silent(sqlx::raw_sql(AssertSqlSafe(sql)).fetch_one(connection)).await?);
    T::decode(&row, row.first_column())
}

async fn unless_silent<T>(answer: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    let answer = tokio::time::timeout(SILENCE_TIMEOUT, answer).await.map_err(|_| Error::StoppedAnswering)?;
    Ok(answer?)
}
