//! The gateways that a process listens for, and the ports on which it does.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::task::{AbortHandle, spawn_local};

use super::gateway::Gateway;
use super::hello::{self, Greeter};
use super::strangers::{Stranger, Strangers};
use super::{DialInOpener, GatewayAddress, ListenSettings, listener};
use crate::util::lock;

/// How long the daemon's polls and jobs wait for a gateway that has just left.
const DAEMONS_PATIENCE: Duration = Duration::from_secs(10);
/// A command has only just begun to listen, so it must wait for the gateway's next try.
const COMMANDS_PATIENCE: Duration = Duration::from_secs(45);

#[derive(Default)]
pub(super) struct Directory {
    /// None while the inventory has no `[dial_in]`.
    settings: Option<ListenSettings>,
    pub by_id: BTreeMap<Vec<u8>, Arc<Gateway>>,
    pub by_port: HashMap<u16, Arc<Gateway>>,
    listeners: HashMap<SocketAddr, AbortHandle>,
    /// Why an address is not listened on.
    faults: HashMap<SocketAddr, String>,
}

/// It listens only once it is asked for a gateway, on the `LocalSet` of that call.
#[derive(Default)]
pub struct Server {
    pub(super) directory: Mutex<Directory>,
    strangers: Mutex<Strangers>,
}

impl Server {
    pub fn new(settings: ListenSettings) -> Arc<Self> {
        let directory = Directory { settings: Some(settings), ..Directory::default() };
        Arc::new(Self { directory: Mutex::new(directory), strangers: Mutex::default() })
    }

    pub fn settings(&self) -> Option<ListenSettings> {
        lock(&self.directory).settings.clone()
    }

    /// Listens for these gateways and no others, as a daemon does. Those that stay keep their connections.
    pub fn listen_for(self: &Arc<Self>, settings: Option<ListenSettings>, addresses: &[&GatewayAddress]) {
        let mut directory = lock(&self.directory);
        directory.settings = settings.clone();
        let mut old: HashMap<_, _> = directory.gateways().map(|each| (each.address.clone(), each.clone())).collect();
        directory.by_id.clear();
        directory.by_port.clear();
        let allows = |peer| settings.as_ref().is_some_and(|settings| settings.allows(peer));
        for &address in addresses {
            let gateway = old.remove(address).unwrap_or_else(|| Gateway::new(address.clone()));
            gateway.hang_up_unless(allows);
            directory.add(gateway);
        }
        old.values().for_each(|removed| removed.hang_up_unless(|_| false));

        // The common port is open even before any bus uses it, so that an installer can learn the first ID.
        let mut wanted: BTreeSet<_> = settings.iter().map(|settings| settings.listen).collect();
        wanted.extend(directory.by_port.keys().filter_map(|&port| directory.place_of(&GatewayAddress::OwnPort(port))));
        for (_, listener) in directory.listeners.extract_if(|place, _| !wanted.contains(place)) {
            listener.abort();
        }
        directory.faults.retain(|place, _| wanted.contains(place));
        wanted.into_iter().for_each(|place| self.start_listener(&mut directory, place));
        let is_known =
            |hello: &[u8]| matches!(hello::identify(hello, &directory.by_id), Greeter::Known(_) | Greeter::Likely(_));
        lock(&self.strangers).forget(is_known, allows);
    }

    /// The port of a gateway in the daemon.
    pub fn opener(self: &Arc<Self>, address: &GatewayAddress) -> DialInOpener {
        DialInOpener::new(self.gateway(address), DAEMONS_PATIENCE)
    }

    /// The port of a gateway in a command that works without the daemon.
    pub fn opener_for_command(self: &Arc<Self>, address: &GatewayAddress) -> DialInOpener {
        DialInOpener::new(self.gateway(address), COMMANDS_PATIENCE)
    }

    /// The gateway, for which the server listens from now on.
    fn gateway(self: &Arc<Self>, address: &GatewayAddress) -> Arc<Gateway> {
        let mut directory = lock(&self.directory);
        let known = match address {
            GatewayAddress::Id(id) => directory.by_id.get(id),
            GatewayAddress::OwnPort(port) => directory.by_port.get(port),
        };
        if let Some(gateway) = known {
            return gateway.clone();
        }
        let gateway = Gateway::new(address.clone());
        directory.add(gateway.clone());
        if let Some(place) = directory.place_of(address) {
            self.start_listener(&mut directory, place);
        }
        gateway
    }

    /// The strangers of the last day, the latest first.
    pub fn strangers(&self) -> Vec<Stranger> {
        lock(&self.strangers).recent()
    }

    fn start_listener(self: &Arc<Self>, directory: &mut Directory, place: SocketAddr) {
        let start = || spawn_local(listener::run(self.clone(), place)).abort_handle();
        directory.listeners.entry(place).or_insert_with(start);
    }

    pub(super) fn allows(&self, peer: IpAddr) -> bool {
        lock(&self.directory).settings.as_ref().is_some_and(|settings| settings.allows(peer))
    }

    pub(super) fn note_stranger(&self, stranger: Stranger) {
        if lock(&self.strangers).note(stranger.clone()) {
            tracing::info!("an unknown gateway has dialled in from {}: {}", stranger.peer, stranger.advice());
        }
    }

    /// Returns whether the fault is new.
    pub(super) fn set_fault(&self, place: SocketAddr, fault: Option<String>) -> bool {
        let mut directory = lock(&self.directory);
        if directory.faults.get(&place) == fault.as_ref() {
            return false;
        }
        match &fault {
            Some(fault) => directory.faults.insert(place, fault.clone()),
            None => directory.faults.remove(&place),
        };
        for gateway in directory.gateways().filter(|gateway| directory.place_of(&gateway.address) == Some(place)) {
            gateway.set_listen_fault(fault.clone());
        }
        true
    }
}

impl Directory {
    fn gateways(&self) -> impl Iterator<Item = &Arc<Gateway>> {
        self.by_id.values().chain(self.by_port.values())
    }

    /// Where a gateway is to connect.
    fn place_of(&self, address: &GatewayAddress) -> Option<SocketAddr> {
        let listen = self.settings.as_ref()?.listen;
        match address {
            GatewayAddress::Id(_) => Some(listen),
            GatewayAddress::OwnPort(port) => Some(SocketAddr::new(listen.ip(), *port)),
        }
    }

    fn add(&mut self, gateway: Arc<Gateway>) {
        let fault = match self.place_of(&gateway.address) {
            Some(place) => self.faults.get(&place).cloned(),
            None => Some("the inventory has no [dial_in] table, which says where to listen".to_owned()),
        };
        if fault != gateway.listen_fault() {
            gateway.set_listen_fault(fault);
        }
        match gateway.address.clone() {
            GatewayAddress::Id(id) => self.by_id.insert(id, gateway),
            GatewayAddress::OwnPort(port) => self.by_port.insert(port, gateway),
        };
    }
}
