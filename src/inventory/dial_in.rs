//! The `[dial_in]` table, and what the buses that use it must agree on.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use ipnet::IpNet;

use super::http::listen_address;
use crate::document::{Item, Reader, parse};
use crate::line::SHORTEST_DISTINCT;
use crate::line::dial_in::{GatewayAddress, ListenSettings, Server};

const EXAMPLE_LISTEN: &str = "0.0.0.0:10189";

/// Checks the buses whose gateways dial in.
pub struct DialIn {
    /// None if the table is missing, or has mistakes.
    pub server: Option<Arc<Server>>,
    has_table: bool,
    http_port: u16,
    /// The line on which each ID is listed.
    ids: BTreeMap<Vec<u8>, u32>,
}

impl DialIn {
    pub fn read(inventory: &Reader<'_>, http: SocketAddr) -> Self {
        let table = inventory.table("dial_in");
        let settings = table.as_ref().and_then(|table| settings(table, http));
        Self {
            server: settings.map(Server::new),
            has_table: table.is_some(),
            http_port: http.port(),
            ids: BTreeMap::new(),
        }
    }

    pub fn check(&mut self, address: &GatewayAddress, bus: &Reader<'_>) {
        if !self.has_table {
            let table = format!("[dial_in] table, with listen = \"{EXAMPLE_LISTEN}\" and allow = [\"10.64.0.0/16\"]");
            bus.error("port", format!("a gateway that dials in needs a {table} or the like"));
            // Once is enough.
            self.has_table = true;
        }
        match address {
            GatewayAddress::Id(id) => self.check_id(id, bus),
            GatewayAddress::OwnPort(port) => self.check_own_port(*port, bus),
        }
    }

    /// A hello may go on after the ID, so a gateway with the longer ID would pass for the one with the shorter.
    fn check_id(&mut self, id: &[u8], bus: &Reader<'_>) {
        let shorter = (1..id.len()).find_map(|length| self.ids.get_key_value(&id[..length]));
        let next = self.ids.range::<[u8], _>((Excluded(id), Unbounded)).next();
        if let Some((other, line)) = shorter.or(next.filter(|(other, _)| other.starts_with(id))) {
            let own = GatewayAddress::Id(id.to_vec());
            let other = GatewayAddress::Id(other.clone());
            let problem = format!("one of the IDs {own} and {other} (line {line}) begins with the other");
            bus.error(
                "port",
                format!("{problem}, so their hellos cannot be told apart; give them IDs of equal length"),
            );
        }
        if id.len() < SHORTEST_DISTINCT {
            let warning =
                "such a short ID also occurs in replies and in other gateways' hellos; use four bytes or more";
            bus.findings.warn(bus.place_of("port"), warning);
        }
        self.ids.insert(id.to_vec(), bus.place_of("port").line);
    }

    fn check_own_port(&self, port: u16, bus: &Reader<'_>) {
        let common = self.server.as_ref().and_then(|server| server.settings()).map(|settings| settings.listen.port());
        if common == Some(port) {
            bus.error("port", format!("port {port} is for gateways with a hello; give this one a port to itself"));
        } else if port == self.http_port {
            bus.error("port", format!("port {port} is for HTTP; give this gateway a port to itself"));
        }
    }
}

fn settings(table: &Reader<'_>, http: SocketAddr) -> Option<ListenSettings> {
    let listen = table.require("listen", &format!("\"{EXAMPLE_LISTEN}\""), |item| listen_address(item, EXAMPLE_LISTEN));
    let allow = table.get("allow", parse::list(network));
    table.deny_unknown();
    let listen = listen?;
    if listen.port() == 0 {
        table.error("listen", format!("listen: gateways need a fixed port, as in \"{EXAMPLE_LISTEN}\""));
    } else if listen.port() == http.port() {
        table.error("listen", format!("listen: port {} is for HTTP; choose another", listen.port()));
    }
    if allow.as_ref().is_some_and(Vec::is_empty) {
        table.error("allow", "allow: it is empty, so no gateway could connect; list the networks of the SIM cards");
    } else if !table.has("allow") && !listen.ip().to_canonical().is_loopback() {
        table.error(
            "listen",
            "whoever can connect here can supply readings; add allow = [\"10.64.0.0/16\"] with the networks of the SIM \
             cards",
        );
    }
    if let Some(all) = allow.iter().flatten().find(|network| network.prefix_len() == 0) {
        let warning = format!("{all} allows everyone, so whoever learns a gateway's ID can supply its readings");
        table.findings.warn(table.place_of("allow"), warning);
    }
    Some(ListenSettings { listen, allow })
}

/// A network, or a single address.
fn network(item: &Item) -> Result<IpNet, String> {
    let text = parse::text(item)?.trim();
    let network = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    let network = network.map_err(|_| format!("{text:?} is not a network; write one such as \"10.64.0.0/16\""))?;
    Ok(network.trunc())
}
