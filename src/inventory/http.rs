//! The `[http]` table.

use std::fmt::Display;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::path::{Path, PathBuf};

use super::password;
use crate::document::{Item, Reader, parse};

pub const DEFAULT_LISTEN: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 10188));

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Http {
    pub listen: SocketAddr,
    /// Holds the pages' password.
    pub password_file: Option<PathBuf>,
    /// Names besides `localhost` under which a loopback address serves the pages, in lower case.
    pub hosts: Vec<String>,
}

impl Http {
    pub fn read(inventory: &Reader<'_>, folder: &Path) -> Self {
        let table = inventory.table("http");
        let password_file = password::file(table.as_ref(), folder, "http-password");
        let Some(reader) = table else { return Self { listen: DEFAULT_LISTEN, password_file, hosts: Vec::new() } };
        let http = Self {
            listen: reader.get("listen", |item| listen_address(item, DEFAULT_LISTEN)).unwrap_or(DEFAULT_LISTEN),
            password_file,
            hosts: reader.get("hosts", parse::list(host_name)).unwrap_or_default(),
        };
        reader.deny_unknown();
        http
    }
}

pub(super) fn listen_address(item: &Item, example: impl Display) -> Result<SocketAddr, String> {
    let text = parse::scalar(item)?;
    // No other name is looked up: the daemon must start with the network down.
    let numeric = text.trim().to_lowercase().replace("localhost", "127.0.0.1");
    numeric.parse().map_err(|_| format!("{text:?} is not an IP address and a port; write one such as \"{example}\""))
}

fn host_name(item: &Item) -> Result<String, String> {
    let name = parse::text(item)?.trim().trim_end_matches('.').to_lowercase();
    if !is_host_name(&name) {
        return Err(format!("{name:?} is not a host name; write one such as \"meters.example.org\", with no port"));
    }
    Ok(name)
}

pub(super) fn is_host_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|each| each.is_ascii_alphanumeric() || "-._".contains(each))
}
