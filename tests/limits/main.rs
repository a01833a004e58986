//! The limits of docs/limits.md, from both sides. The binary runs under a cap on its memory and its CPU time.

mod documents;
mod imports;
mod serving;
#[path = "../support/mod.rs"]
mod support;

use std::process::Command;

use support::{Done, METERD, Site, finish};

/// Enough for a debug build to start, and to go through a few megabytes once.
const SMALL: Cap = Cap { mib: 48, cpu_seconds: 30 };

#[derive(Clone, Copy)]
struct Cap {
    mib: u64,
    cpu_seconds: u32,
}

impl Cap {
    fn command(self, site: &Site, arguments: &[&str]) -> Command {
        let mut command = Command::new("prlimit");
        command.args([format!("--data={}", self.mib << 20), format!("--cpu={}", self.cpu_seconds), "--core=0".into()]);
        command.arg(METERD).args(arguments).current_dir(site.folder.path()).env_remove("RUST_LOG");
        command
    }

    /// The command must end with this code and say this, in no more than a long page.
    #[track_caller]
    fn says(self, site: &Site, arguments: &[&str], code: i32, part: &str) {
        let Done { code: own, out, err } = finish(&mut self.command(site, arguments));
        let start: String = err.chars().take(2000).collect();
        assert!(own == Some(code) && (out + &err).contains(part), "{arguments:?} gave {own:?}, not {part:?}: {start}");
        assert!(err.len() < 1 << 18, "{} bytes: {start}", err.len());
    }
}

/// Buses of 250 meters named flat-0, flat-1 and so on, whose ports do not exist.
fn inventory(meters: usize) -> String {
    let meter = |number: usize| {
        let bus = format!("[[bus]]\nname = 'b{number}'\nport = 'unplugged-{number}'\nprotocol = 'cjt188'\n");
        let labels = format!("labels = {{ building = '{}', account = 'A-{number}' }}", number / 250);
        let bus = if number.is_multiple_of(250) { &bus } else { "" };
        format!("{bus}[[bus.meter]]\nname = 'flat-{number}'\naddress = '1111{number:010}'\n{labels}\n")
    };
    (0..meters).map(meter).collect()
}
