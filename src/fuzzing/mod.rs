//! The entries of the fuzz targets in `benches/fuzz`, and their seeds. No ordinary build has them.
//!
//! An entry takes any bytes, and says whether they got as far as a result. It must never panic, hang or grow huge.

mod checksums;
mod documents;
mod imports;
mod replies;

use std::path::Path;

pub use documents::{DECODE, HEX, INVENTORY, PROFILE};
pub use imports::{CSV, XLSX};
pub use replies::REPLIES;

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
        for (index, target) in [CSV, DECODE, HEX, INVENTORY, PROFILE, REPLIES, XLSX].iter().enumerate() {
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
