//! Hex, pasted frames, profiles and inventories.

use std::path::Path;
use std::sync::LazyLock;

use super::{Target, checksums, manual_blocks, project_files};
use crate::document::{Findings, hex, text};
use crate::inventory::{Inventory, Profiles};
use crate::poll::jobs;
use crate::protocol::{self, Protocol};
use crate::sim::Wiring;
use crate::testing::{Bench, TestJob, paused};

const PATH: &str = "/nonexistent/meterd.toml";
const PASTED: [&str; 4] = ["cjt188", "mbus", "hart", "dlt645"];

static BUILT_IN: LazyLock<Profiles> = LazyLock::new(|| Profiles::load(None, &Findings::default()));

pub const HEX: Target = Target {
    run: |input| {
        let Ok(bytes) = text::decode(input).and_then(|text| hex::parse(&text)) else { return false };
        assert_eq!(hex::parse(&hex::spaced(&bytes)), Ok(bytes));
        true
    },
    seeds: || samples().into_iter().map(|(_, reply)| reply.into()).chain([b"0x68, 73*3 \\xfe 16H".into()]).collect(),
};

/// The input is a byte for the protocol whose checksum to correct, one for the profile, and the frame.
pub const DECODE: Target = Target {
    run: |input| {
        let [protocol, profile, frame @ ..] = input else { return false };
        let protocol = PASTED.get(usize::from(*protocol & 7)).copied().unwrap_or("");
        let mut frame = frame.to_vec();
        checksums::correct(protocol, &mut frame);
        let profile = protocol::named(protocol).and_then(|own| BUILT_IN.names(own).nth(usize::from(*profile & 7)));
        crate::decode(&::hex::encode(frame), profile).is_ok()
    },
    seeds: || {
        let seed = |(protocol, reply): (&str, String)| {
            let protocol = PASTED.iter().position(|each| *each == protocol)? as u8;
            Some([vec![protocol, 7], hex::parse(&reply).ok()?].concat())
        };
        samples().into_iter().filter_map(seed).collect()
    },
};

/// A sound profile is put to work too: a meter of it is simulated and read.
pub const PROFILE: Target = Target {
    run: |input| {
        let Ok(text) = text::decode(input) else { return false };
        let findings = Findings::default();
        let profiles = Profiles::of_text("own", &text, &findings);
        if findings.error_count() > 0 {
            return false;
        }
        for &protocol in protocol::ALL.iter().filter(|&&protocol| profiles.names(protocol).next().is_some()) {
            read_one(protocol, &profiles);
        }
        true
    },
    seeds: || {
        let own = manual_blocks("toml").into_iter().filter(|block| block.starts_with("# profiles/"));
        let sections = built_in_sections()
            .into_iter()
            .map(|(protocol, section)| toml::Table::from_iter([(protocol.to_owned(), section)]).to_string());
        own.chain(sections).map(String::into_bytes).collect()
    },
};

pub const INVENTORY: Target = Target {
    run: |input| {
        let Ok(text) = text::decode(input) else { return false };
        let checked = Inventory::parse_with(&text, Path::new(PATH), &BUILT_IN, Findings::default());
        assert!(!checked.as_ref().is_err_and(Vec::is_empty), "it is refused without a word");
        checked.is_ok_and(|(inventory, _)| inventory.buses.iter().all(|bus| bus.load() >= 0.0))
    },
    seeds: || {
        let shown =
            manual_blocks("toml").into_iter().filter(|block| block.contains("[bus") || block.contains("[storage"));
        project_files("config", "toml").into_iter().chain(shown).map(String::into_bytes).collect()
    },
};

fn read_one(protocol: &dyn Protocol, profiles: &Profiles) {
    let name = protocol.name();
    let address = match name {
        "cjt188" => "'11110012345678'",
        "dlt645" => "'000012345678'",
        _ => "1",
    };
    let meter = format!("name = 'm', protocol = '{name}', profile = 'own', address = {address}");
    let site = format!("[[bus]]\nname = 'b'\nport = 'bench'\nmeter = [{{ {meter} }}]");
    let Ok((site, _)) = Inventory::parse_with(&site, Path::new(PATH), profiles, Findings::default()) else { return };
    paused(async {
        let bench = Bench::of(&site, Wiring { paced: false, ..Wiring::default() });
        drop(jobs::read(&TestJob::to(&bench).job, &bench.bus.meters[0], None).await);
    });
}

/// Every section of the built-in profiles, with its protocol.
fn built_in_sections() -> Vec<(&'static str, toml::Value)> {
    let sections = |text: String| {
        let mut table: toml::Table = text.parse().unwrap();
        protocol::ALL.iter().filter_map(move |protocol| Some((protocol.name(), table.remove(protocol.name())?)))
    };
    project_files("config/profiles", "toml").into_iter().flat_map(sections).collect()
}

/// The replies in the built-in profiles' samples, as hex, each with its protocol.
fn samples() -> Vec<(&'static str, String)> {
    let replies = |(protocol, section): (&'static str, toml::Value)| {
        let samples = section.get("samples").and_then(toml::Value::as_array).cloned().unwrap_or_default();
        samples.into_iter().filter_map(move |sample| Some((protocol, sample.get("reply")?.as_str()?.to_owned())))
    };
    built_in_sections().into_iter().flat_map(replies).collect()
}
