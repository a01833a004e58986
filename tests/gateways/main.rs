//! Gateways that dial in, against the binary on loopback.

mod commands;
mod connections;
mod modem;
mod strangers;
#[path = "../support/mod.rs"]
mod support;

use std::fs;

use modem::Modem;
use rustix::process::Signal;
use serde_json::Value;
use support::{Running, Site, free_port, until};

/// A site with one bus, whose meters the simulator plays twice over, so that two modems can each have a wire.
struct Riser {
    site: Site,
    wires: [Site; 2],
    port: u16,
}

impl Riser {
    /// `keys` are the bus's; its meters are `m1`, `m2` and so on.
    fn new(address: &str, keys: &str, meters: usize) -> Self {
        let meters: String =
            (1..=meters).map(|n| format!("{{ name = 'm{n}', address = '1111000000000{n}' }},")).collect();
        let bus = |port: &str| {
            format!(
                "[[bus]]\nname = 'b'\nport = '{port}'\nprotocol = 'cjt188'\nprofile = 'broad'\n{keys}\nmeter = [{meters}]\n"
            )
        };
        let wires = [(); 2].map(|()| Site::simulated(&bus("tcp://gateway:1"), &["--unpaced"]));
        let port = free_port();
        let site = Site::new(&format!("{}{}", head(port), bus(&format!("dial-in://{address}"))));
        Self { site, wires, port }
    }

    fn start(&self) -> Running {
        let mut daemon = self.site.start();
        daemon.until_logged(&format!("listening for gateways on 127.0.0.1:{}", self.port));
        daemon
    }

    fn dial(&self, wire: usize, hello: &[u8]) -> Modem {
        Modem::dial(&self.wires[wire].port(0), self.port, hello)
    }

    fn until_read(&self, count: usize) {
        until("readings", || self.site.count("true") >= count);
    }

    /// Replaces some of the inventory's text, and waits until the daemon has taken it.
    fn reload(&self, daemon: &Running, old: &str, new: &str) {
        let text = fs::read_to_string(self.site.config()).unwrap();
        assert!(text.contains(old));
        fs::write(self.site.config(), text.replace(old, new)).unwrap();
        let reloads = || daemon.log().matches("reloaded:").count();
        let before = reloads();
        daemon.signal(Signal::HUP);
        until("the reload", || reloads() > before);
    }
}

/// The top of an inventory. Its spelling lets the site add an address for HTTP.
fn head(port: u16) -> String {
    format!("dial_in.listen='127.0.0.1:{port}'\n")
}

fn status(site: &Site) -> Value {
    serde_json::from_str(&site.cli(&["status", "--json"]).expect(0).out).unwrap()
}

fn findings(site: &Site) -> Vec<String> {
    let groups = status(site)["findings"].as_array().unwrap().clone();
    groups.iter().map(|group| group["kind"].as_str().unwrap().to_owned()).collect()
}
