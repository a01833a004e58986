//! Finding and loading the inventory.

use std::path::{Path, PathBuf};

use super::{Failure, stderr};
use crate::inventory::Inventory;

const USUAL_PLACES: [&str; 2] = ["meterd.toml", "/etc/meterd/meterd.toml"];

#[derive(clap::Args)]
pub struct Config {
    /// The inventory file, which lists the buses and meters [default: ./meterd.toml, then /etc/meterd/meterd.toml]
    #[arg(long, short, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Config {
    pub fn find(&self) -> Option<&Path> {
        self.config.as_deref().or_else(|| USUAL_PLACES.iter().map(Path::new).find(|path| path.exists()))
    }

    /// Where the inventory is, or would be if there is none yet.
    pub fn path_or_default(&self) -> &Path {
        self.find().unwrap_or(Path::new(USUAL_PLACES[0]))
    }

    pub fn path(&self) -> Result<&Path, Failure> {
        self.find().ok_or_else(|| {
            let [here, system] = USUAL_PLACES;
            Failure::Usage(match Path::new(system).try_exists() {
                Err(error) => {
                    format!("cannot read {system}: {error}; use sudo, or name an inventory with --config FILE")
                }
                Ok(_) => format!(
                    "there is no ./{here} and no {system}; name an inventory with --config FILE, or try `meterd demo`"
                ),
            })
        })
    }

    /// The inventory, with its warnings printed.
    pub fn load(&self) -> Result<Inventory, Failure> {
        let (inventory, warnings) = Inventory::load(self.path()?)?;
        warnings.iter().for_each(stderr::say);
        Ok(inventory)
    }

    /// For a command that looks for meters which the inventory lacks. A warning such as "this bus lists no meter" would
    /// only mislead there.
    pub fn load_without_warnings(&self) -> Result<Inventory, Failure> {
        Ok(Inventory::load(self.path()?)?.0)
    }

    /// As [`Self::load_without_warnings`]; none if there is no such file.
    pub fn load_if_present(&self) -> Result<Option<Inventory>, Failure> {
        self.find().filter(|path| path.exists()).map(|_| self.load_without_warnings()).transpose()
    }
}
