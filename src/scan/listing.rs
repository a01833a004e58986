//! Writing a scan's results as an inventory.

use std::collections::{HashMap, HashSet};
use std::fmt;

use toml::{Table, Value};

use crate::inventory::STANDARD;
use crate::line::Settings;
use crate::protocol::FoundMeter;
use crate::util::one_line;

/// A bus as its inventory has it, and what a scan has made of it.
pub struct Listing {
    /// The bus's own table, without its meters.
    bus: Table,
    listed: Vec<Table>,
    /// What has become known of listed meters, by name: why one is missing, or none if it answers.
    troubles: HashMap<String, Option<String>>,
    remarks: HashMap<String, Vec<String>>,
    new: Vec<NewMeter>,
    /// The names in use anywhere in the site.
    names: HashSet<String>,
    /// Why meters may be on the bus that are not here.
    gaps: Vec<String>,
}

/// A meter that was found, and is not listed.
struct NewMeter {
    name: String,
    protocol: String,
    found: FoundMeter,
}

pub fn address_of(found: &FoundMeter) -> String {
    found.keys.first().map(|(_, address)| text_of(address)).unwrap_or_default()
}

fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned())
}

impl Listing {
    pub fn new(mut bus: Table, names: HashSet<String>) -> Self {
        let meters = bus.remove("meter").and_then(|meters| meters.try_into().ok());
        Self {
            bus,
            listed: meters.unwrap_or_default(),
            troubles: HashMap::new(),
            remarks: HashMap::new(),
            new: Vec::new(),
            names,
            gaps: Vec::new(),
        }
    }

    /// Adds a meter that is not listed, and returns the name that it is given.
    pub fn add(&mut self, protocol: &str, found: FoundMeter) -> &str {
        // The same meter, which could not be polled at another parity.
        self.new.retain(|NewMeter { protocol: own, found: earlier, .. }| {
            let is_same = own == protocol && earlier.baud == found.baud && address_of(earlier) == address_of(&found);
            !(is_same && earlier.obstacle.is_some() && found.obstacle.is_none())
        });
        let stem = format!("{protocol}-{}", found.serial.clone().unwrap_or_else(|| address_of(&found)));
        let mut names = (1..).map(|count| if count == 1 { stem.clone() } else { format!("{stem}-{count}") });
        let name = names.find(|name| self.names.insert(name.clone())).unwrap_or_default();
        self.new.push(NewMeter { name, protocol: protocol.to_owned(), found });
        self.new.last().map_or("", |meter| &meter.name)
    }

    pub fn note(&mut self, meter: String, trouble: Option<String>) {
        self.troubles.insert(meter, trouble);
    }

    /// Keeps what a listed meter's reply has shown.
    pub fn note_remarks(&mut self, meter: String, remarks: Vec<String>) {
        self.remarks.entry(meter).or_default().extend(remarks);
    }

    /// Gives a listed meter the line settings at which it was found.
    pub fn change_settings(&mut self, meter: &str, found: &FoundMeter) {
        let is_named = |table: &&mut Table| table.get("name").is_some_and(|name| text_of(name) == meter);
        let Some(table) = self.listed.iter_mut().find(is_named) else { return };
        table.insert("baud".into(), found.baud.into());
        table.insert("parity".into(), found.parity.to_string().into());
        let settings = Settings::new(found.baud, found.parity);
        let serial = found.serial.as_ref().map(|serial| format!(", with the serial {serial}")).unwrap_or_default();
        self.note_remarks(
            meter.into(),
            vec![format!("CHANGED: it answers at {settings}{serial}, and not as it was listed")],
        );
    }

    /// Notes why there may be more meters than the scan has found.
    pub fn note_gap(&mut self, why: &str) {
        self.gaps.push(format!("INCOMPLETE: {why}"));
    }

    /// The listed meters that do not answer, in the inventory's order.
    pub fn missing(&self) -> Vec<String> {
        let names = self.listed.iter().filter_map(|meter| meter.get("name").map(text_of));
        names.filter(|name| self.troubles.get(name).is_some_and(Option::is_some)).collect()
    }

    /// How many meters are new, how many listed ones answer, and how many are missing.
    pub fn counts(&self) -> [usize; 3] {
        let missing = self.troubles.values().flatten().count();
        [self.new.len(), self.troubles.len() - missing, missing]
    }

    fn entry(&self, name: &str, found: &FoundMeter, protocol: &str) -> Vec<(String, Value)> {
        let profile = found.profile.as_deref().filter(|&name| name != STANDARD || self.bus.contains_key("profile"));
        let others = [
            ("profile", profile.map(Value::from)),
            ("baud", Some(found.baud.into())),
            ("parity", Some(found.parity.to_string().into())),
            ("medium", found.medium.map(|medium| medium.to_string().into())),
        ];
        let head = [("name", name), ("protocol", protocol)].map(|(key, text)| (key.to_owned(), text.into()));
        let others = others.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?)));
        let all = head.into_iter().chain(found.keys.clone()).chain(others);
        all.filter(|(key, value)| key == "name" || self.bus.get(key) != Some(value)).collect()
    }
}

/// Writes the comments, the heading and the keys, the name first. `prefix` goes before the heading and each key.
fn write_table<'a>(
    f: &mut fmt::Formatter<'_>,
    prefix: &str,
    heading: &str,
    comments: &[Option<&str>],
    keys: impl IntoIterator<Item = (&'a String, &'a Value)>,
) -> fmt::Result {
    for comment in comments.iter().flatten() {
        writeln!(f, "# {}", one_line(comment))?;
    }
    writeln!(f, "{prefix}[[{heading}]]")?;
    let mut keys = Vec::from_iter(keys);
    keys.sort_by_key(|(key, _)| {
        ["name", "port", "protocol"].iter().position(|first| first == key).unwrap_or(usize::MAX)
    });
    keys.into_iter().try_for_each(|(key, value)| writeln!(f, "{prefix}{key} = {value}"))
}

impl fmt::Display for Listing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let advice = "Name each new meter after its metering point before the first reading: readings are stored under that name.";
        let mut comments = Vec::from_iter(self.gaps.iter().map(|gap| Some(gap.as_str())));
        comments.push((!self.new.is_empty()).then_some(advice));
        write_table(f, "", "bus", &comments, &self.bus)?;
        for meter in &self.listed {
            let name = meter.get("name").map(text_of).unwrap_or_default();
            let missing = self.troubles.get(&name).and_then(|trouble| Some(format!("MISSING: {}", trouble.as_ref()?)));
            let mut comments = vec![missing.as_deref()];
            comments.extend(self.remarks.get(&name).into_iter().flatten().map(|remark| Some(remark.as_str())));
            writeln!(f)?;
            write_table(f, "", "bus.meter", &comments, meter)?;
        }
        for NewMeter { name, protocol, found } in &self.new {
            let mut comments =
                vec![(!self.listed.is_empty()).then_some("NEW"), found.about.as_deref(), found.obstacle.as_deref()];
            comments.extend(found.remarks.iter().map(|remark| Some(remark.as_str())));
            let entry = self.entry(name, found, protocol);
            let prefix = if found.obstacle.is_some() { "# " } else { "" };
            writeln!(f)?;
            write_table(f, prefix, "bus.meter", &comments, entry.iter().map(|(key, value)| (key, value)))?;
        }
        Ok(())
    }
}
