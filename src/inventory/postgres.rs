//! Where Postgres is, and how to connect to it. No message quotes the URL, which may hold a password.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::Url;

use super::password;
use crate::document::{self, did_you_mean};

const SSL_MODES: [&str; 6] = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
/// Those of libpq that sqlx obeys. It would pass over any other, and so over a misspelt `sslmode`.
const PARAMETERS: [&str; 12] = [
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "password",
    "port",
    "sslcert",
    "sslkey",
    "sslmode",
    "sslrootcert",
    "user",
];

/// It has no `Debug`, and prints without its password.
#[derive(Clone, PartialEq, Eq)]
pub struct Postgres {
    url: Url,
    pub(super) password_file: Option<PathBuf>,
    pub(super) ssl_mode: Option<String>,
    pub(super) ca_file: Option<PathBuf>,
}

pub(super) fn ssl_mode(text: &str) -> Result<String, String> {
    match text.trim().to_lowercase() {
        mode if SSL_MODES.contains(&&*mode) => Ok(mode),
        mode => Err(format!("{mode:?} is not known; {}", did_you_mean(&mode, SSL_MODES))),
    }
}

impl Postgres {
    pub(super) fn parse(text: &str, folder: &Path) -> Result<Self, String> {
        const UNREADABLE: &str = "this is not a valid URL; write \"postgres://USER@HOST/DATABASE\", or for a socket \
                                  \"postgres:///DATABASE?host=FOLDER&user=USER\", and put a password with special \
                                  characters in a password_file";
        // Such a character in a password would end the authority early, and put the rest where errors show it.
        let rest = text.split_once("://").map_or(text, |(_, rest)| rest);
        let is_cut_short =
            rest.find(['/', '?', '#']).is_some_and(|end| rest[end..].contains('@') && rest[..end].contains(':'));
        // So would a mistyped ? or & before `password=`.
        let hides_password = |url: &Url| {
            let values = url.query_pairs().filter(|(key, _)| key != "password").map(|(_, value)| value);
            values.chain([url.path().into()]).any(|part| part.to_lowercase().contains("password="))
        };
        let given = Url::parse(text).ok().filter(|url| !is_cut_short && !hides_password(url)).ok_or(UNREADABLE)?;
        PgConnectOptions::from_url(&given).map_err(|_| UNREADABLE)?;
        let mut postgres = Self { url: given.clone(), password_file: None, ssl_mode: None, ca_file: None };
        postgres.url.set_query(None);
        for (key, value) in given.query_pairs() {
            let as_path = folder.join(&*value);
            match &*key {
                "sslmode" => postgres.ssl_mode = Some(ssl_mode(&value)?),
                "sslrootcert" => postgres.ca_file = Some(as_path),
                "sslcert" | "sslkey" => {
                    _ = postgres.url.query_pairs_mut().append_pair(&key, &as_path.to_string_lossy())
                }
                known if PARAMETERS.contains(&known) => _ = postgres.url.query_pairs_mut().append_pair(&key, &value),
                _ => return Err(format!("a parameter after its ? is not known; {}", did_you_mean(&key, PARAMETERS))),
            }
        }
        Ok(postgres)
    }

    /// Reads the password and the CA anew. With no file, sqlx takes the URL's password, else `PGPASSWORD`.
    pub fn options(&self) -> io::Result<PgConnectOptions> {
        let mut options = self.parsed();
        if options.get_application_name().is_none() {
            options = options.application_name("meterd");
        }
        if let Some(file) = &self.password_file {
            options = options.password(&password::read(file).map_err(io::Error::other)?);
        }
        let named = self.ssl_mode.as_ref().and_then(|mode| mode.parse().ok());
        let mut mode = named.unwrap_or(options.get_ssl_mode());
        if let Some(file) = &self.ca_file {
            let mut pem = Vec::new();
            document::file::copy(file, 1, &mut pem)
                .map_err(|error| io::Error::other(format!("cannot read {}: {error}", file.display())))?;
            // sqlx would find no CA in it, and say nothing.
            if !String::from_utf8_lossy(&pem).contains("-----BEGIN CERTIFICATE-----") {
                return Err(io::Error::other(format!("{} holds no certificate in PEM form", file.display())));
            }
            options = options.ssl_root_cert_from_pem(pem);
            // Whoever names a CA means it to be checked, which sqlx does not do in the weaker modes.
            mode = match mode {
                PgSslMode::Disable | PgSslMode::Allow | PgSslMode::Prefer if named.is_none() => PgSslMode::VerifyFull,
                PgSslMode::Require => PgSslMode::VerifyCa,
                other => other,
            };
        }
        Ok(options.ssl_mode(mode))
    }

    fn parsed(&self) -> PgConnectOptions {
        PgConnectOptions::from_url(&self.url).expect("the URL was checked when the inventory was read")
    }
}

impl fmt::Display for Postgres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let options = self.parsed();
        let (user, database) = (options.get_username(), options.get_database().unwrap_or_default());
        let host = options.get_socket().map_or(options.get_host().into(), |folder| folder.to_string_lossy());
        write!(f, "postgres://{user}@{host}:{}/{database}", options.get_port())
    }
}
