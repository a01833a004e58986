//! Where meterd listens for gateways, and who may connect.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListenSettings {
    /// For all gateways that send a hello. The others' own ports are on the same IP address.
    pub listen: SocketAddr,
    /// None allows everyone, which the inventory permits only on loopback.
    pub allow: Option<Vec<IpNet>>,
}

impl ListenSettings {
    pub fn allows(&self, peer: IpAddr) -> bool {
        self.allow.as_ref().is_none_or(|networks| networks.iter().any(|network| network.contains(&peer)))
    }
}
