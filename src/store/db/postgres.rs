//! Connecting to the Postgres database that many sites share.

use std::time::Duration;

use sqlx::ConnectOptions;

use super::connection::{Connection, Sql};
use super::error::{Error, Result};
use super::input::Input;
use super::migrations;
use crate::inventory::Postgres;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A shorter `lock_timeout` of the server's stays in force.
const LONGEST_LOCK_TIMEOUT: &str = "4min";
/// What meterd relies on, whatever the server's defaults.
const SESSION_SETTINGS: &[(&str, &str)] = &[
    // Compiling costs more than any of our statements takes.
    ("jit", "off"),
    ("client_min_messages", "warning"),
    // At a stricter level, a writer that waits for its site's lock would not see what the holder then commits.
    ("default_transaction_isolation", "read committed"),
    // A session and its locks must not outlive a dead uplink by the two hours that the kernel would take to notice.
    ("idle_in_transaction_session_timeout", "5min"),
    ("tcp_keepalives_idle", "60"),
    ("tcp_keepalives_interval", "20"),
    ("tcp_keepalives_count", "6"),
    // A session that waits for a lock would not notice that its client has gone. Postgres 13 lacks this setting.
    ("client_connection_check_interval", "5s"),
];

record! {
    struct Setting {
        name: String,
        setting: String,
    }
}

/// A connection that changes nothing by itself, and so suits a read-only role.
pub async fn connect_to_read(postgres: &Postgres) -> Result<Connection> {
    // No float is read from Postgres, and a stock pgbouncer refuses a client that asks for this setting.
    let options = postgres.options()?.extra_float_digits(None).disable_statement_logging();
    let connected = tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await.map_err(|_| Error::NoAnswer)?;
    let mut db = Connection::of_postgres(connected?).await?;
    let settings =
        SESSION_SETTINGS.iter().map(|&(name, setting)| Setting { name: name.into(), setting: setting.into() });
    let input = Input::of(settings);
    let sql =
        format!("SELECT set_config(name, setting, false) FROM {input} WHERE current_setting(name, true) IS NOT NULL");
    db.execute(&sql, &[&input]).await?;
    // The server must give up a lock before we give up the server, or each new connection would wait beside the last.
    let sql = "SELECT set_config('lock_timeout', $1, false)
               WHERE CAST(current_setting('lock_timeout') AS interval) NOT BETWEEN '1 ms' AND CAST($1 AS interval)";
    db.execute(sql, &[&LONGEST_LOCK_TIMEOUT]).await?;
    Ok(db)
}

/// A connection to a database that has been migrated to this release or a later one.
pub async fn connect_to_write(postgres: &Postgres) -> Result<Connection> {
    let mut db = connect_to_read(postgres).await?;
    migrations::run(&mut db).await?;
    Ok(db)
}
