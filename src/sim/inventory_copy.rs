//! Writing a copy of an inventory that points at the simulated ports.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::SimulatedPorts;

/// The first line of every inventory that is written here, and the only kind of file that is ever overwritten.
const HEADING: &str = "# Simulated meters, written by meterd. The ports work while the program that wrote this runs.\n";

/// Writes the inventory `text` into `folder` with the simulated ports, and with its storage there too: simulated
/// readings must never reach a real site's database or broker. The user's profiles are copied along.
pub fn write_inventory(
    text: &str,
    profiles: Option<&Path>,
    ports: &SimulatedPorts,
    folder: &Path,
) -> io::Result<PathBuf> {
    let path = folder.join("meterd.toml");
    fs::create_dir_all(folder)?;
    if folder.read_dir()?.next().is_some() && !fs::read(&path).is_ok_and(|old| old.starts_with(HEADING.as_bytes())) {
        return Err(io::Error::other(format!("{} holds other files; name a new or empty folder", folder.display())));
    }
    let mut table: toml::Table = text.parse().map_err(io::Error::other)?;
    table.remove("storage");
    table.remove("mqtt");
    table.insert("state_dir".into(), ".".into());
    if let Some(dial_in) = table.get_mut("dial_in") {
        *dial_in = toml::Table::from_iter([("listen".to_owned(), ports.dial_in.to_string().into())]).into();
    }
    let buses = table.get_mut("bus").and_then(toml::Value::as_array_mut).into_iter().flatten();
    for (bus, endpoint) in buses.filter_map(toml::Value::as_table_mut).zip(&ports.endpoints) {
        // A pseudo-terminal has no direction to switch.
        bus.remove("rs485");
        bus.insert("port".into(), endpoint.to_string().into());
    }
    // Written whole or not at all, since a script may be waiting for it to appear.
    let draft = folder.join("meterd.toml.new");
    fs::write(&draft, format!("{HEADING}{table}"))?;
    for entry in profiles.and_then(|profiles| profiles.read_dir().ok()).into_iter().flatten() {
        let entry = entry?;
        let copies = folder.join("profiles");
        if entry.path().is_file()
            && entry.path().canonicalize().ok() != copies.join(entry.file_name()).canonicalize().ok()
        {
            fs::create_dir_all(&copies)?;
            fs::copy(entry.path(), copies.join(entry.file_name()))?;
        }
    }
    fs::rename(draft, &path)?;
    Ok(path)
}
