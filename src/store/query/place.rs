//! Which database a query has failed in, so that its error can name that and say what to try.

use std::path::PathBuf;

use crate::inventory::Postgres;
use crate::store::db::connection::Connection;
use crate::store::db::error::{Error, Result};
use crate::store::db::postgres;
use crate::store::rows::sites;

pub enum Place {
    File(PathBuf),
    Server(Postgres),
    /// A server whose books are being changed.
    Books(Postgres),
}

impl Place {
    /// A connection to Postgres that needs only the right to read, and the place that its errors name.
    pub async fn connect_to_read(server: &Postgres) -> Result<(Connection, Self)> {
        let db = postgres::connect_to_read(server).await.map_err(|error| error.at_server(server))?;
        Ok((db, Self::Server(server.clone())))
    }

    /// As [`Self::explain`], for a query that needs format 2. A reader cannot migrate what only release 1 has written.
    pub async fn explain_format<T>(&self, db: &mut Connection, result: Result<T>) -> Result<T> {
        match result {
            Err(error) if error.is_missing_table() && sites::all(db).await.is_ok() => {
                self.explain(Err(Error::NotUpgraded))
            }
            other => self.explain(other),
        }
    }

    /// Adds the database's name to an error, and advice for a role that lacks rights.
    pub fn explain<T>(&self, result: Result<T>) -> Result<T> {
        result.map_err(|error| match self {
            Self::File(path) => error.at_file(path),
            Self::Server(server) if error.is_missing_table() => Error::NoTables(Box::new(error)).at_server(server),
            Self::Server(server) if error.is_lack_of_rights() => {
                Error::NoRightToRead(Box::new(error)).at_server(server)
            }
            Self::Books(server) if error.is_lack_of_rights() => {
                Error::NoRightToDecide(Box::new(error)).at_server(server)
            }
            Self::Server(server) | Self::Books(server) => error.at_server(server),
        })
    }
}
