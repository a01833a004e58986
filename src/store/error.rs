//! What can go wrong with a database.

use std::fmt::Display;
use std::path::Path;

use sqlx::error::DatabaseError;
use sqlx::migrate::MigrateError;
use sqlx::postgres::PgDatabaseError;
use sqlx::sqlite::SqliteError;

use crate::inventory::Postgres;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", in_words(.0))]
    Sql(#[from] sqlx::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// What was asked needs the operator's consent, or another input.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unusable(String),
    #[error("{place}: {cause}")]
    At { place: String, cause: Box<Error> },
    #[error("{readings} readings could not be written, and are lost: {cause}")]
    Unwritten { readings: i64, cause: Box<Error> },
}

/// For a stored text that meterd wrote and cannot read back.
pub fn damaged(cause: impl Display) -> Error {
    Error::Unusable(format!("it holds a row that meterd did not write so ({cause})"))
}

/// SQLite's codes for a malformed file, and for one that is no database.
const DAMAGE: [u32; 2] = [11, 26];

/// The primary result code, which is the low byte of the extended one.
fn sqlite_code(error: &dyn DatabaseError) -> Option<u32> {
    error.try_downcast_ref::<SqliteError>().and(error.code())?.parse::<u32>().ok().map(|code| code & 0xFF)
}

fn in_words(error: &sqlx::Error) -> String {
    let sqlx::Error::Database(error) = error else {
        let text = error.to_string();
        // rustls turns down some that libpq takes, in words that do not say what to change.
        let is_unfit =
            ["CaUsedAsEndEntity", "UnsupportedCertVersion", "subjectAltName"].iter().any(|why| text.contains(why));
        let advice =
            "; the server's certificate must be X.509 v3, not a CA's, and have the URL's host as a subjectAltName";
        return if is_unfit { text + advice } else { text };
    };
    let advice = match sqlite_code(&**error) {
        Some(5 | 6) => "; another program holds a transaction open on it",
        Some(8 | 14) => "; check that this user may write to the file and to its folder",
        Some(code) if DAMAGE.contains(&code) => {
            "; meterd does not repair a damaged file: move it aside with its -wal and -shm files, and recover it, restore a \
             backup or start afresh"
        }
        Some(10 | 13) => "; check the disk and its free space",
        _ => "",
    };
    format!("{}{advice}", error.message())
}

impl From<MigrateError> for Error {
    fn from(error: MigrateError) -> Self {
        match error {
            MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) => Self::Sql(error),
            MigrateError::VersionMissing(version) => Self::Unusable(format!(
                "a newer release of meterd wrote it (format {version}); install that release again, or restore a backup \
                 from before the upgrade"
            )),
            other => Self::Unusable(other.to_string()),
        }
    }
}

impl Error {
    pub(super) fn of_file(self, path: &Path) -> Self {
        if let Self::At { .. } = self {
            self
        } else {
            Self::At { place: path.display().to_string(), cause: Box::new(self) }
        }
    }

    pub(super) fn of_server(self, server: &Postgres) -> Self {
        // Delivery reads and writes the local database too, whose faults are not the server's.
        let is_local = matches!(&self, Self::Sql(sqlx::Error::Database(error)) if error.try_downcast_ref::<SqliteError>().is_some());
        let place = if is_local { "the local database".into() } else { server.to_string() };
        Self::At { place, cause: Box::new(self) }
    }

    pub fn is_refusal(&self) -> bool {
        match self {
            Self::At { cause, .. } => cause.is_refusal(),
            other => matches!(other, Self::Refused(_)),
        }
    }

    /// Whether an SQLite file is damaged.
    pub(super) fn is_damage(&self) -> bool {
        match self {
            Self::At { cause, .. } => cause.is_damage(),
            Self::Sql(sqlx::Error::Database(error)) => sqlite_code(&**error).is_some_and(|code| DAMAGE.contains(&code)),
            _ => false,
        }
    }

    /// Whether Postgres objects to what was sent, rather than failing in itself: a data exception, a constraint, a
    /// check option, a row security policy, a limit, or a trigger's own error.
    pub(super) fn blames_a_row(&self) -> bool {
        let Self::Sql(sqlx::Error::Database(error)) = self else { return false };
        error.try_downcast_ref::<PgDatabaseError>().is_some_and(|error| {
            // A policy gives the code of any missing right.
            error.routine() == Some("ExecWithCheckOptions")
                || ["22", "23", "27", "44", "54", "P0"].iter().any(|class| error.code().starts_with(class))
        })
    }
}
