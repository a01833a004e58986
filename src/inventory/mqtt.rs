//! The `[mqtt]` table. No message quotes the URL, which may hold a password.

use std::fmt;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;
use url::{Host, Url};

use super::http::is_host_name;
use super::password;
use crate::document::{Item, Reader, parse};

const PLAIN_PORT: u16 = 1883;
const TLS_PORT: u16 = 8883;
const URL_FORMS: &str = "write \"mqtt://HOST\", or with TLS, a user and a port \"mqtts://USER@HOST:PORT\"";

#[derive(Clone, PartialEq, Eq)]
pub struct Mqtt {
    pub broker: Broker,
    password_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub home_assistant: bool,
}

/// It has no `Debug`, and prints without its user and password.
#[derive(Clone, PartialEq, Eq)]
pub struct Broker {
    /// A name, or an IP address without brackets.
    pub host: String,
    pub port: u16,
    pub uses_tls: bool,
    pub user: Option<String>,
    password: Option<String>,
}

impl Mqtt {
    pub(super) fn read(inventory: &Reader<'_>, folder: &Path) -> Option<Self> {
        let reader = inventory.table("mqtt")?;
        let broker = reader.require("url", "\"mqtt://broker\"", Broker::parse);
        let password_file = password::file(Some(&reader), folder, "mqtt-password");
        let ca_file = reader.get("ca_file", parse::path(folder));
        let home_assistant = reader.get("home_assistant", parse::boolean).unwrap_or(false);
        reader.deny_unknown();
        let broker = broker?;
        if reader.has("password_file") && broker.user.is_none() {
            reader.error("password_file", "password_file needs a user; put one in the url, as in \"mqtt://USER@HOST\"");
        }
        if reader.has("ca_file") && !broker.uses_tls {
            reader.error("ca_file", "ca_file needs TLS; begin the url with mqtts://, or remove this line");
        }
        match (broker.uses_tls, broker.port) {
            (false, TLS_PORT) => reader.findings.warn(reader.place_of("url"), "url: port 8883 usually needs mqtts://"),
            (true, PLAIN_PORT) => reader.findings.warn(reader.place_of("url"), "url: port 1883 usually has no TLS"),
            _ => {}
        }
        Some(Self { broker, password_file, ca_file, home_assistant })
    }

    /// Reads the password anew. With no file, it is the URL's.
    pub fn password(&self) -> Result<Option<String>, String> {
        match &self.password_file {
            Some(_) if self.broker.user.is_none() => {
                Err("the credential mqtt-password needs a user in the url, as in \"mqtt://USER@HOST\"".into())
            }
            Some(file) => password::read(file).map(Some),
            None => Ok(self.broker.password.clone()),
        }
    }
}

impl Broker {
    fn parse(item: &Item) -> Result<Self, String> {
        let text = parse::text(item).map_err(|_| URL_FORMS)?.trim();
        let (scheme, _) = text.split_once("://").ok_or(URL_FORMS)?;
        let uses_tls = match scheme.to_lowercase().as_str() {
            "mqtt" => false,
            "mqtts" => true,
            _ => return Err(URL_FORMS.into()),
        };
        let unreadable = || {
            format!(
                "this is not a valid URL; {URL_FORMS}, and put a password with special characters in a password_file"
            )
        };
        // The parser would silently drop a tab or a line break.
        let url = Url::parse(text).ok().filter(|_| !text.contains(char::is_control)).ok_or_else(unreadable)?;
        if !["", "/"].contains(&url.path()) || url.query().is_some() || url.fragment().is_some() {
            return Err("nothing may follow the host and the port; put a password in a password_file".into());
        }
        let host = match url.host().ok_or_else(unreadable)? {
            Host::Domain(name) if is_host_name(name) => name.to_lowercase(),
            Host::Domain(_) => return Err(unreadable()),
            Host::Ipv4(address) => address.to_string(),
            Host::Ipv6(address) => address.to_string(),
        };
        let port = url.port().unwrap_or(if uses_tls { TLS_PORT } else { PLAIN_PORT });
        if port == 0 {
            return Err("the port must be from 1 to 65535".into());
        }
        let decode = |part| percent_decode_str(part).decode_utf8().map(String::from).map_err(|_| unreadable());
        let user = Some(decode(url.username())?).filter(|user| !user.is_empty());
        let password = url.password().map(decode).transpose()?;
        if password.is_some() && user.is_none() {
            return Err("a password needs a user, as in \"mqtt://USER:PASSWORD@HOST\"".into());
        }
        Ok(Self { host, port, uses_tls, user, password })
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, .. } = self;
        let scheme = if self.uses_tls { "mqtts" } else { "mqtt" };
        if host.contains(':') { write!(f, "{scheme}://[{host}]:{port}") } else { write!(f, "{scheme}://{host}:{port}") }
    }
}
