use std::time::Duration;

use super::assert_findings;
use crate::inventory::Inventory;

const LOOPBACK: &str = "dial_in.listen = '127.0.0.1:10189'";

/// The findings for these lines, followed by a bus of one line on each port.
fn findings(head: &str, ports: &[&str]) -> Vec<String> {
    let bus = |(index, port)| {
        format!(
            "{{ name = 'b{index}', port = 'dial-in://{port}', meter = [{{ name = 'm{index}', protocol = 'mbus', address = 1 }}] }},\n"
        )
    };
    let buses: String = ports.iter().enumerate().map(bus).collect();
    Inventory::beside(&[], &format!("{head}\nbus = [\n{buses}]")).map_or_else(|errors| errors, |(_, warnings)| warnings)
}

#[test]
fn an_id_may_not_begin_another_in_any_order_or_spelling() {
    assert_findings(&findings(LOOPBACK, &["riser-01", "riser-10", "hex:01020304", "port:10190"]), &[]);
    for ports in [["riser-1", "riser-10"], ["riser-10", "riser-1"], ["ABCD", "hex:4142434400"]] {
        assert_findings(&findings(LOOPBACK, &ports), &[("meterd.toml:4: error", "(line 3) begins with the other")]);
    }
    assert_findings(
        &findings(LOOPBACK, &["ABCD", "hex:41424344"]),
        &[("meterd.toml:4: error", "is on dial-in://ABCD too")],
    );
}

#[test]
fn off_loopback_the_allowed_networks_must_be_named() {
    let with = |allow: &str| findings(&format!("dial_in = {{ listen = '0.0.0.0:10189', {allow} }}"), &["north"]);
    assert_findings(&with("allow = ['10.64.3.7/16', '192.0.2.1', 'fd00::/8']"), &[]);
    assert_findings(&with(""), &[("meterd.toml:1: error", "add allow")]);
    assert_findings(&with("allow = []"), &[("meterd.toml:1: error", "it is empty")]);
    assert_findings(&with("allow = ['10.64.*.*']"), &[("meterd.toml:1: error", "is not a network")]);
    assert_findings(&with("allow = ['0.0.0.0/0']"), &[("meterd.toml:1: warning", "allows everyone")]);
}

#[test]
fn a_gateway_needs_a_place_to_dial_and_an_id() {
    assert_findings(&findings("", &["north", "south"]), &[("meterd.toml:3: error", "needs a [dial_in] table")]);
    assert_findings(&findings(LOOPBACK, &["7"]), &[("meterd.toml:3: warning", "such a short ID")]);
    for (port, problem) in [
        ("", "write the gateway's ID"),
        ("hex:D8B", "odd number"),
        ("port:0", "not a TCP port"),
        ("port:10189", "for gateways with a hello"),
        ("port:10188", "for HTTP"),
    ] {
        assert_findings(&findings(LOOPBACK, &[port]), &[("meterd.toml:3: error", problem)]);
    }
}

#[test]
fn the_default_timeout_allows_three_seconds_for_the_network() {
    let timeout = |port: &str| {
        let bus =
            format!("[[bus]]\nname = 'b'\nport = '{port}'\nmeter = [{{ name = 'm', protocol = 'mbus', address = 1 }}]");
        Inventory::beside(&[], &format!("{LOOPBACK}\n{bus}")).unwrap().0.buses[0].meters[0].link.timeout
    };
    assert!(timeout("dial-in://a") >= timeout("/dev/bench") + Duration::from_secs(3));
}
