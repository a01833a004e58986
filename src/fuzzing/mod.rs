//! The entries of the fuzz targets in `benches/fuzz`, and their seeds. No ordinary build has them.
//!
//! An entry takes any bytes, and says whether they got as far as a result. It must never panic, hang or grow huge.

mod broker;
mod checksums;
mod control;
mod documents;
mod gateways;
mod http;
mod imports;
mod lists;
mod replies;

use std::path::Path;

pub use documents::{DECODE, HEX, INVENTORY, PROFILE};
pub use imports::{CSV, XLSX};
pub use lists::LISTS;
pub use replies::REPLIES;

/// What the daemon's peers send it. The input's first byte chooses among them.
pub const PEERS: Target = Target { run: |input| run_one(&OF_PEERS, input), seeds: || seeds_of_all(&OF_PEERS) };
/// What the daemon is asked for, chosen in the same way.
pub const REQUESTS: Target = Target { run: |input| run_one(&OF_REQUESTS, input), seeds: || seeds_of_all(&OF_REQUESTS) };

const OF_PEERS: [Target; 3] = [gateways::HELLO, gateways::INSERTS, broker::BROKER];
const OF_REQUESTS: [Target; 2] = [http::HTTP, control::CONTROL];

pub struct Target {
    pub run: fn(&[u8]) -> bool,
    seeds: fn() -> Vec<Vec<u8>>,
}

impl Target {
    /// Writes the seeds to the folder that `METERD_CORPUS` names, if it is set.
    pub fn sow(&self) {
        let Some(folder) = std::env::var_os("METERD_CORPUS") else { return };
        for (index, seed) in (self.seeds)().into_iter().enumerate() {
            std::fs::write(Path::new(&folder).join(format!("seed-{index}")), seed).unwrap();
        }
    }
}

fn run_one(targets: &[Target], input: &[u8]) -> bool {
    input.split_first().is_some_and(|(choice, rest)| (targets[usize::from(*choice) % targets.len()].run)(rest))
}

fn seeds_of_all(targets: &[Target]) -> Vec<Vec<u8>> {
    let marked =
        |(choice, target): (u8, &Target)| (target.seeds)().into_iter().map(move |seed| [vec![choice], seed].concat());
    (0..).zip(targets).flat_map(marked).collect()
}

/// The text of each of the project's files in a folder that has this extension.
fn project_files(folder: &str, extension: &str) -> Vec<String> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    let mut paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|own| own == extension));
    paths.sort();
    paths.into_iter().map(|path| std::fs::read_to_string(path).unwrap()).collect()
}

/// The manual's blocks of code in a language.
fn manual_blocks(language: &str) -> Vec<String> {
    let manual = project_files("docs", "md").concat();
    let start = format!("```{language}\n");
    manual.split(&start).skip(1).filter_map(|rest| Some(rest.split_once("```")?.0.to_owned())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A target whose seeds stop at its first check would test nothing.
    #[test]
    fn most_seeds_get_to_a_result_and_a_damaged_one_does_no_harm() {
        let mut rng = fastrand::Rng::with_seed(188);
        let whole = [CSV, DECODE, HEX, INVENTORY, LISTS, PEERS, PROFILE, REPLIES, REQUESTS, XLSX];
        for (index, target) in whole.iter().chain(&OF_PEERS).chain(&OF_REQUESTS).enumerate() {
            let seeds = (target.seeds)();
            let through = seeds.iter().filter(|seed| (target.run)(seed)).count();
            assert!(2 * through > seeds.len(), "target {index}: {through} of {}", seeds.len());
            for mut seed in seeds {
                let at = rng.usize(..seed.len());
                seed[at] = rng.u8(..);
                (target.run)(&seed);
            }
            (target.run)(&[]);
        }
    }
}
