//! The schema's versions, compiled in from `migrations/`. A released one is never edited.

use std::time::Duration;

use include_dir::{Dir, include_dir};
use sqlx::SqlSafeStr;
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};

use super::db::Db;
use super::{Error, Result};

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/migrations");
/// Long enough to index a city's readings. Without it, an uplink that died meanwhile would be waited for for ever.
const LONGEST_MIGRATION: Duration = Duration::from_secs(2 * 3600);

/// The migrations of one engine, from files named `VERSION_DESCRIPTION.sql`.
fn migrator(engine: &str) -> Migrator {
    let migrations = FILES.get_dir(engine).into_iter().flat_map(Dir::files).filter_map(|file| {
        let (version, description) = file.path().file_stem()?.to_str()?.split_once('_')?;
        let sql = file.contents_utf8()?.into_sql_str();
        Some(Migration::new(version.parse().ok()?, description.to_owned().into(), MigrationType::Simple, sql, false))
    });
    let mut migrator = Migrator::with_migrations(migrations.collect());
    migrator.dangerous_set_table_name("meterd_migration");
    migrator
}

/// Brings a database up to this release.
pub async fn run(db: &mut Db) -> Result<()> {
    if matches!(db, Db::Postgres(_)) && is_migrated(db).await? {
        return Ok(());
    }
    match db {
        Db::Sqlite(connection) => migrator("sqlite").run(connection).await?,
        // Sites take turns under an advisory lock. One that is behind must go on delivering, so a later migration may
        // add to the tables but must leave what earlier releases write and read as it is.
        Db::Postgres(connection) => {
            let mut migrator = migrator("postgres");
            let migrated = tokio::time::timeout(LONGEST_MIGRATION, migrator.set_ignore_missing(true).run(connection));
            migrated.await.map_err(|_| Error::Unusable("its migration has not come to an end".into()))??;
        }
    }
    Ok(())
}

/// Whether Postgres has all of this release's migrations. sqlx would ask under its lock, which is one for the whole
/// database: a site whose uplink died at that moment would keep all others from connecting.
async fn is_migrated(central: &mut Db) -> Result<bool> {
    let table = "SELECT CAST(to_regclass('meterd_migration') AS TEXT)";
    let Some((Some(_),)) = central.fetch_first::<(Option<String>,)>(table, &[]).await? else { return Ok(false) };
    let applied: Vec<(i64, String)> =
        central.fetch("SELECT version, encode(checksum, 'hex') FROM meterd_migration WHERE success", &[]).await?;
    Ok(migrator("postgres").iter().all(|own| applied.contains(&(own.version, hex::encode(&own.checksum)))))
}

/// For a reader of the local database, whose tables a later release may have given another meaning.
pub async fn refuse_newer(local: &mut Db) -> Result<()> {
    let newest: Option<(Option<i64>,)> = local.fetch_first("SELECT max(version) FROM meterd_migration", &[]).await?;
    match newest.and_then(|(version,)| version) {
        Some(version) if !migrator("sqlite").version_exists(version) => {
            Err(MigrateError::VersionMissing(version).into())
        }
        _ => Ok(()),
    }
}
