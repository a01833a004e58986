//! What can go wrong with a database. In the messages, "it" is the file or server that [`Error::At`] names.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};

use sqlx::migrate::MigrateError;
use sqlx::postgres::PgDatabaseError;
use sqlx::sqlite::SqliteError;

use super::refusal::Refusal;
use crate::inventory::Postgres;

pub type Result<T> = std::result::Result<T, Error>;

const POOLER_ADVICE: &str = "if the URL names a pooler such as pgbouncer, give it pool_mode = session";
/// The SQLSTATEs of a prepared statement that exists already or does not exist, and of a breach of the protocol. A pooler
/// that shares sessions among its clients causes them.
const POOLER_CODES: [&str; 3] = ["42P05", "26000", "08P01"];

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", explain(.0))]
    Sql(#[from] sqlx::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("{place}: {cause}")]
    At { place: String, cause: Box<Error> },

    #[error("it holds a row that meterd did not write so ({column}: {cause})")]
    BadRow { column: String, cause: String },
    #[error("it lacks a row that meterd has written ({0})")]
    MissingRow(String),
    #[error("its time zone {0} is unknown here; install tzdata")]
    UnknownZone(String),
    #[error(
        "a newer release of meterd wrote it (format {0}); install that release again, or restore a backup from before \
         the upgrade"
    )]
    NewerFormat(i64),
    #[error("only meterd {oldest_writer} or later may write to it, and this is {own}; upgrade meterd")]
    ReleaseTooOld { own: &'static str, oldest_writer: String },
    #[error(transparent)]
    Migration(MigrateError),
    #[error("its migration has not come to an end")]
    MigrationTimedOut,

    #[error("there is no database yet; `meterd run` makes it")]
    NoDatabase,
    #[error("another meterd is running on it; stop that one, or give this one its own state_dir")]
    AlreadyRunning,
    #[error("{} was moved, replaced or deleted while in use; start meterd again to use what is there now", .0.display())]
    Moved(PathBuf),
    #[error("SQLite will not keep its write-ahead log (code {0})")]
    WalNotKept(i32),
    #[error("cannot write to its folder: {0}")]
    FolderNotWritable(io::ErrorKind),
    #[error("{readings} readings could not be written, and are lost: {cause}")]
    ReadingsLost { readings: i64, cause: Box<Error> },
    #[error("{readings} readings could not be written, and wait in {} for the next start: {cause}", path.display())]
    ReadingsSaved { readings: i64, path: PathBuf, cause: Box<Error> },
    #[error(
        "the disk is full, since {0} has a query or transaction open and the write-ahead log cannot be emptied; end it"
    )]
    DiskFilledByLog(String),
    #[error("the daemon's database is not being written: {0}")]
    NotBeingWritten(String),
    #[error("it was interrupted")]
    Interrupted,
    #[error("the store has crashed")]
    Crashed,

    #[error("it does not answer")]
    NoAnswer,
    #[error("it has stopped answering")]
    StoppedAnswering,
    #[error("the connection has been handed to another session of the server; {POOLER_ADVICE}")]
    SessionChanged,
    #[error("it has lost what was delivered to it a moment ago")]
    DeliveryLost,
    #[error("the daemon is not getting through to it; its log says why")]
    DaemonNotDelivering,
    #[error("some rows are held back: {0}")]
    RowsHeldBack(String),
    #[error("{0}; no site has delivered to this database yet, or this role may not use its schema")]
    NoTables(Box<Error>),
    #[error("only version 0.1 has written to it so far; the status of its sites shows once one site has been upgraded")]
    NotUpgraded,
    #[error("{0}; a report reads meterd's tables too: GRANT SELECT ON ALL TABLES IN SCHEMA public TO the role")]
    NoRightToRead(Box<Error>),
    #[error("{0}; decisions need the role meterd_clerk of deploy/postgres-roles.sql")]
    NoRightToDecide(Box<Error>),
    #[error("{0}; the books are in this database, so nothing has been changed; try again when it can be reached")]
    BooksUnreachable(Box<Error>),
}

/// The failures of SQLite that meterd has advice or a remedy for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SqliteFault {
    Locked,
    NotWritable,
    Damaged,
    DiskFullOrFailing,
}

impl SqliteFault {
    fn of(error: &sqlx::Error) -> Option<Self> {
        let error = error.as_database_error().filter(|error| error.try_downcast_ref::<SqliteError>().is_some())?;
        let extended_code: i32 = error.code()?.parse().ok()?;
        match extended_code & 0xFF {
            libsqlite3_sys::SQLITE_BUSY | libsqlite3_sys::SQLITE_LOCKED => Some(Self::Locked),
            libsqlite3_sys::SQLITE_READONLY | libsqlite3_sys::SQLITE_CANTOPEN => Some(Self::NotWritable),
            libsqlite3_sys::SQLITE_CORRUPT | libsqlite3_sys::SQLITE_NOTADB => Some(Self::Damaged),
            libsqlite3_sys::SQLITE_FULL | libsqlite3_sys::SQLITE_IOERR => Some(Self::DiskFullOrFailing),
            _ => None,
        }
    }

    fn advice(self) -> &'static str {
        match self {
            Self::Locked => "another program holds a transaction open on it",
            Self::NotWritable => "check that this user may write to the file and to its folder",
            Self::Damaged => {
                "meterd does not repair a damaged file: move it aside with its -wal and -shm files, and recover it, \
                 restore a backup or start afresh"
            }
            Self::DiskFullOrFailing => "check the disk and its free space",
        }
    }
}

/// The engine's own message, with what to try.
fn explain(error: &sqlx::Error) -> String {
    let message = error.as_database_error().map_or_else(|| error.to_string(), |error| error.message().to_owned());
    // rustls turns down some certificates that libpq takes, in words that do not say what to change.
    let is_bad_certificate =
        ["CaUsedAsEndEntity", "UnsupportedCertVersion", "subjectAltName"].iter().any(|why| message.contains(why));
    let code = error.as_database_error().and_then(|error| error.code());
    let advice = match SqliteFault::of(error) {
        Some(fault) => fault.advice(),
        None if code.is_some_and(|code| POOLER_CODES.contains(&&*code)) => POOLER_ADVICE,
        None if is_bad_certificate => {
            "the server's certificate must be X.509 v3, not a CA's, and have the URL's host as a subjectAltName"
        }
        None => return message,
    };
    format!("{message}; {advice}")
}

impl From<MigrateError> for Error {
    fn from(error: MigrateError) -> Self {
        match error {
            MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) => Self::Sql(error),
            MigrateError::VersionMissing(version) => Self::NewerFormat(version),
            other => Self::Migration(other),
        }
    }
}

impl Error {
    /// For a stored value that cannot be read back.
    pub(in crate::store) fn bad_row(column: &str, cause: impl Display) -> Self {
        Self::BadRow { column: column.to_owned(), cause: cause.to_string() }
    }

    pub(in crate::store) fn at_file(self, path: &Path) -> Self {
        match self {
            Self::At { .. } => self,
            _ => Self::At { place: path.display().to_string(), cause: Box::new(self) },
        }
    }

    pub fn at_server(self, server: &Postgres) -> Self {
        // Delivery reads and writes the local database too, whose faults are not the server's.
        let is_local = self.engine_error::<SqliteError>().is_some();
        let place = if is_local { "the local database".into() } else { server.to_string() };
        Self::At { place, cause: Box::new(self) }
    }

    /// The error without its place.
    pub(in crate::store) fn cause(&self) -> &Self {
        match self {
            Self::At { cause, .. } => cause.cause(),
            other => other,
        }
    }

    fn engine_error<E: sqlx::error::DatabaseError>(&self) -> Option<&E> {
        let Self::Sql(error) = self.cause() else { return None };
        error.as_database_error()?.try_downcast_ref()
    }

    pub fn is_refusal(&self) -> bool {
        matches!(self.cause(), Self::Refused(_))
    }

    pub(in crate::store) fn sqlite_fault(&self) -> Option<SqliteFault> {
        let Self::Sql(error) = self.cause() else { return None };
        SqliteFault::of(error)
    }

    /// Whether an SQLite file is damaged.
    pub(in crate::store) fn is_damage(&self) -> bool {
        self.sqlite_fault() == Some(SqliteFault::Damaged)
    }

    /// Whether a row is damaged, or holds what meterd did not write.
    pub(in crate::store) fn is_unreadable(&self) -> bool {
        self.is_damage() || matches!(self.cause(), Self::BadRow { .. } | Self::MissingRow(_))
    }

    pub(in crate::store) fn is_lack_of_rights(&self) -> bool {
        const INSUFFICIENT_PRIVILEGE: &str = "42501";
        self.postgres_code() == Some(INSUFFICIENT_PRIVILEGE)
    }

    pub(in crate::store) fn is_missing_table(&self) -> bool {
        const UNDEFINED_TABLE: &str = "42P01";
        self.postgres_code() == Some(UNDEFINED_TABLE)
    }

    /// The SQLSTATE, if Postgres gave the error.
    pub(in crate::store) fn postgres_code(&self) -> Option<&str> {
        self.engine_error().map(PgDatabaseError::code)
    }

    /// Whether Postgres rejects a row that was sent, rather than failing in itself: a data exception, a constraint, a
    /// check option, a row security policy, a limit, or a trigger's own error.
    pub(in crate::store) fn is_rejected_row(&self) -> bool {
        let Some(error) = self.engine_error::<PgDatabaseError>() else { return false };
        // A policy gives the same code as any missing right.
        let is_policy = error.routine() == Some("ExecWithCheckOptions");
        is_policy || ["22", "23", "27", "44", "54", "P0"].iter().any(|class| error.code().starts_with(class))
    }
}
