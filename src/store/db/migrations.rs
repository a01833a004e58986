//! The schema's versions, compiled in from `migrations/`. A released one is never edited.

use std::time::Duration;

use include_dir::{Dir, File, include_dir};
use sqlx::SqlSafeStr;
use sqlx::migrate::{Migration, MigrationType, Migrator};

use super::connection::{Connection, Engine, Sql};
use super::error::{Error, Result};

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/migrations");
/// Long enough to index a city's readings. Without it, an uplink that died meanwhile would be waited for for ever.
const MIGRATION_TIMEOUT: Duration = Duration::from_secs(2 * 3600);

record! {
    #[derive(PartialEq)]
    struct Applied {
        version: i64,
        checksum: Vec<u8>,
    }
}

/// The migrations of one engine.
fn migrator(engine: &str) -> Migrator {
    let files = FILES.get_dir(engine).expect("build.rs has checked the folders").files();
    let migrations = files.map(|file| migration(file).expect("build.rs has checked the files"));
    let mut migrator = Migrator::with_migrations(migrations.collect());
    migrator.dangerous_set_table_name("meterd_migration");
    migrator
}

/// From a file named `VERSION_DESCRIPTION.sql`.
fn migration(file: &'static File<'static>) -> Option<Migration> {
    let (version, description) = file.path().file_stem()?.to_str()?.split_once('_')?;
    let sql = file.contents_utf8()?.into_sql_str();
    Some(Migration::new(version.parse().ok()?, description.into(), MigrationType::Simple, sql, false))
}

/// Brings a database up to this release.
pub async fn run(db: &mut Connection) -> Result<()> {
    if !db.is_sqlite() && has_all_migrations(db).await? {
        return Ok(());
    }
    match db.engine() {
        Engine::Sqlite(connection) => migrator("sqlite").run(connection).await?,
        // Sites take turns under an advisory lock. One that is behind must go on delivering, so a later migration may
        // add to the tables but must leave what earlier releases write and read as it is.
        Engine::Postgres(connection) => {
            let mut migrator = migrator("postgres");
            migrator.set_ignore_missing(true);
            let migrated = tokio::time::timeout(MIGRATION_TIMEOUT, migrator.run(connection)).await;
            migrated.map_err(|_| Error::MigrationTimedOut)??;
        }
    }
    Ok(())
}

/// Whether Postgres has all of this release's migrations. sqlx would ask under its lock, which is one for the whole
/// database: a site whose uplink died at that moment would keep all others from connecting.
async fn has_all_migrations(central: &mut Connection) -> Result<bool> {
    if !has_table(central, "meterd_migration").await? {
        return Ok(false);
    }
    let applied: Vec<Applied> =
        central.fetch_all("SELECT version, checksum FROM meterd_migration WHERE success", &[]).await?;
    let is_applied =
        |own: &Migration| applied.contains(&Applied { version: own.version, checksum: own.checksum.to_vec() });
    Ok(migrator("postgres").iter().all(is_applied))
}

/// For a reader of the local database, whose tables a later release may have given another meaning.
pub async fn refuse_newer(local: &mut Connection) -> Result<()> {
    let newest: Option<i64> = local.fetch_one("SELECT max(version) FROM meterd_migration", &[]).await?;
    match newest {
        Some(version) if !migrator("sqlite").version_exists(version) => Err(Error::NewerFormat(version)),
        _ => Ok(()),
    }
}

/// A reader cannot migrate, so it may meet a database that lacks the tables of later formats.
pub async fn has_table(db: &mut impl Sql, table: &str) -> Result<bool> {
    let sql = match db.is_sqlite() {
        true => "SELECT count(*) FROM sqlite_master WHERE name = $1",
        false => "SELECT count(to_regclass($1))",
    };
    db.fetch_one(sql, &[&table]).await
}
