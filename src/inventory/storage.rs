//! The `[storage]` table.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::password;
use super::postgres::{self, Postgres};
use crate::document::{Item, Reader, parse};

const DAY: Duration = Duration::from_secs(86_400);
const SHORTEST_COMMIT_INTERVAL: Duration = Duration::from_secs(1);
/// A longer one would spare the disk next to nothing.
const LONGEST_COMMIT_INTERVAL: Duration = Duration::from_secs(300);
const URL_FORMS: &str = "write \"postgres://USER@HOST/DATABASE\" or \"sqlite://FILE\"";

#[derive(Clone, PartialEq, Eq)]
pub struct Storage {
    /// The SQLite file that every reading is committed to first.
    pub local: PathBuf,
    pub postgres: Option<Postgres>,
    /// How long frames and values are kept locally; none is for ever.
    pub keep_details: Option<Duration>,
    /// How long readings that Postgres has are kept locally.
    pub keep_readings: Option<Duration>,
    /// The longest that a reading waits in memory, and so what a power cut can cost.
    pub commit_interval: Duration,
}

enum Url {
    Sqlite(PathBuf),
    Postgres(Box<Postgres>),
}

impl Storage {
    pub fn read(inventory: &Reader<'_>, folder: &Path, state_dir: &Path) -> Self {
        let mut storage = Self {
            local: state_dir.join("meterd.db"),
            postgres: None,
            keep_details: None,
            keep_readings: None,
            commit_interval: SHORTEST_COMMIT_INTERVAL,
        };
        let Some(reader) = inventory.table("storage") else { return storage };
        let keep = |item: &Item| match parse::duration(100 * 366 * DAY)(item)? {
            short if short < DAY => Err("write a number of days, such as \"400d\"".into()),
            keep => Ok(keep),
        };
        let url = reader.get("url", |item| url(item, folder));
        let password_file = password::file(Some(&reader), folder, "postgres-password");
        let ca_file = reader.get("ca_file", parse::path(folder));
        let ssl_mode = reader.get("sslmode", |item| postgres::ssl_mode(parse::text(item)?));
        storage.keep_details = reader.get("keep_details", keep);
        storage.keep_readings = reader.get("keep_readings", keep);
        storage.commit_interval = reader.get("commit_interval", commit_interval).unwrap_or(storage.commit_interval);
        reader.deny_unknown();
        match url {
            Some(Url::Postgres(mut postgres)) => {
                postgres.password_file = password_file;
                postgres.ca_file = ca_file.or(postgres.ca_file);
                postgres.ssl_mode = ssl_mode.or(postgres.ssl_mode);
                warn_of_weak_checks(&postgres, &reader);
                storage.postgres = Some(*postgres);
            }
            None if reader.has("url") => return storage,
            Some(Url::Sqlite(file)) => storage.local = file,
            None => {}
        }
        if storage.postgres.is_none() {
            for key in
                ["password_file", "ca_file", "sslmode", "keep_readings"].into_iter().filter(|key| reader.has(key))
            {
                reader.error(key, format!("{key} needs a Postgres url; add one, or remove this line"));
            }
        } else if !inventory.has("site") && inventory.has("bus") {
            reader.error(
                "url",
                "with Postgres the site needs a name; add a line such as site = \"north-street\" at the top",
            );
        }
        storage
    }
}

fn commit_interval(item: &Item) -> Result<Duration, String> {
    match parse::duration(LONGEST_COMMIT_INTERVAL)(item)? {
        short if short < SHORTEST_COMMIT_INTERVAL => Err("the least is \"1s\", which is also the default".into()),
        interval => Ok(interval),
    }
}

fn warn_of_weak_checks(postgres: &Postgres, reader: &Reader<'_>) {
    let message = match postgres.ca_file.as_ref().and(postgres.ssl_mode.as_deref()) {
        None | Some("verify-full") => return,
        Some("require" | "verify-ca") => {
            "sslmode: the system's CAs are trusted as well as ca_file, so any public certificate passes; use \
             verify-full"
        }
        Some(_) => "sslmode: this mode checks no certificate, so the CA has no effect; use verify-full",
    };
    reader.findings.warn(reader.place_of(if reader.has("sslmode") { "sslmode" } else { "url" }), message);
}

/// No message quotes the URL, which may hold a password.
fn url(item: &Item, folder: &Path) -> Result<Url, String> {
    let text = parse::text(item)?.trim();
    let (scheme, rest) = text.split_once("://").filter(|(_, rest)| !rest.is_empty()).ok_or(URL_FORMS)?;
    match scheme.to_lowercase().as_str() {
        // Other programs take these for options, and here they would silently become part of the file's name.
        "sqlite" if rest.contains('?') || rest == ":memory:" => {
            Err("write just the file's path after sqlite://, with no options".into())
        }
        "sqlite" => Ok(Url::Sqlite(folder.join(rest))),
        "postgres" | "postgresql" => Ok(Url::Postgres(Postgres::parse(text, folder)?.into())),
        _ => Err(URL_FORMS.into()),
    }
}
