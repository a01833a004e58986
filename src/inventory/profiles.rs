//! Built-in profiles, and the user's own in `profiles/` beside the inventory.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::built_in::BuiltInProfile;
use super::models::{Models, NamedModel};
use super::settings::MeterSettings;
use crate::document::{Findings, Item, Node, Place, Reader, Table, did_you_mean, parse, text};
use crate::protocol::{self, Profile, Protocol};

/// The profile that all others build on, and that a meter gets if it names none.
pub const STANDARD: &str = "standard";
const LIMIT_MIB: u64 = 1;
const MOST_FILES: usize = 1000;
const FOLDER_LIMIT_MIB: u64 = 8;
const LONGEST_ANCESTRY: usize = 20;

/// One protocol's section of a profile, with all that it inherits.
pub struct Section {
    /// The profile's name.
    pub name: Arc<str>,
    /// The section's keys, which give its meters their default line settings and options.
    pub table: Table,
    pub profile: Arc<dyn Profile>,
    pub(super) model: Option<Arc<NamedModel>>,
}

/// A profile's sections by protocol. One that has mistakes is `None`.
type Sections = BTreeMap<&'static str, Option<Section>>;

#[derive(Default)]
pub struct Profiles {
    /// A built-in profile is read when it is first asked for, so that those which a site does not use take no memory.
    by_name: BTreeMap<String, OnceLock<Sections>>,
    sources: Vec<Source>,
    /// By protocol.
    models: BTreeMap<&'static str, Arc<Models>>,
}

/// A profile's file.
struct Source {
    name: String,
    content: Content,
}

enum Content {
    BuiltIn(BuiltInProfile, OnceLock<Table>),
    Own(Table),
}

impl Source {
    fn is_built_in(&self) -> bool {
        matches!(self.content, Content::BuiltIn(..))
    }

    fn table(&self) -> &Table {
        match &self.content {
            Content::BuiltIn(file, table) => table.get_or_init(|| file.parse(&Findings::default())),
            Content::Own(table) => table,
        }
    }

    /// A user's profile has to be checked, and one that applies by itself is needed without being named.
    fn is_always_read(&self) -> bool {
        match &self.content {
            Content::BuiltIn(file, _) => file.text.contains("applies_to"),
            Content::Own(_) => true,
        }
    }
}

impl Profiles {
    /// The built-in ones, and those in `profiles/` beside the inventory.
    pub(super) fn of_inventory(path: &Path, findings: &Findings) -> Self {
        Self::load(Some(&path.with_file_name("profiles")), findings)
    }

    /// Reads the user's profiles and runs their samples. A user's file hides the built-in one of the same name.
    pub fn load(folder: Option<&Path>, findings: &Findings) -> Self {
        let mut sources = built_in_sources();
        sources.extend(folder.map(|folder| users_sources(folder, findings)).unwrap_or_default());
        let mut by_name = BTreeMap::new();
        for source in &sources {
            let sections =
                if source.is_always_read() { resolve(source, &sources, findings).into() } else { OnceLock::new() };
            by_name.insert(source.name.clone(), sections);
        }
        Self { sources, ..Self::of(by_name, findings) }
    }

    /// Reads every built-in profile, and runs its samples.
    #[cfg(test)]
    pub(super) fn check_built_in(findings: &Findings) {
        let sources = built_in_sources();
        for file in BuiltInProfile::all() {
            file.parse(findings);
        }
        for source in &sources {
            resolve(source, &sources, findings);
        }
    }

    fn of(by_name: BTreeMap<String, OnceLock<Sections>>, findings: &Findings) -> Self {
        let of_protocol = |protocol: &&dyn Protocol| {
            let sections = by_name.values().filter_map(|sections| sections.get()?.get(protocol.name())?.as_ref());
            (protocol.name(), Arc::new(models_of(sections, findings)))
        };
        Self { models: protocol::ALL.iter().map(of_protocol).collect(), by_name, sources: Vec::new() }
    }

    fn sections(&self, name: &str) -> Option<&Sections> {
        let read = || {
            let source = self.sources.iter().find(|source| source.name == name);
            source.map(|source| resolve(source, &self.sources, &Findings::default())).unwrap_or_default()
        };
        Some(self.by_name.get(name)?.get_or_init(read))
    }

    /// Nothing reports the mistakes of such a profile when it is read.
    fn is_read_on_demand(&self, name: &str) -> bool {
        let source = self.sources.iter().rfind(|source| source.name.eq_ignore_ascii_case(name.trim()));
        source.is_some_and(|source| !source.is_always_read())
    }

    /// Whether the profile has been read.
    #[cfg(test)]
    pub(super) fn is_read(&self, name: &str) -> bool {
        self.by_name[name].get().is_some()
    }

    pub(super) fn models(&self, protocol: &dyn Protocol) -> Arc<Models> {
        self.models.get(protocol.name()).cloned().unwrap_or_default()
    }

    /// Just one user's profile, without the time that it takes to read the built-in ones.
    #[cfg(any(test, fuzzing))]
    pub fn of_text(name: &str, text: &str, findings: &Findings) -> Self {
        thread_local!(static SOURCES: std::cell::RefCell<Vec<Source>> = built_in_sources().into());
        SOURCES.with_borrow_mut(|sources| {
            sources.retain(Source::is_built_in);
            sources.push(Source { name: name.into(), content: Content::Own(Table::parse(name, text, findings)) });
            Self::of([(name.into(), resolve(&sources[sources.len() - 1], sources, findings).into())].into(), findings)
        })
    }

    pub fn get(&self, name: &str, protocol: &dyn Protocol) -> Result<Option<&Section>, String> {
        let Some(sections) = self.sections(&name.trim().to_lowercase()) else {
            return Err(format!("there is no profile {name:?}; {}", did_you_mean(name, self.names(protocol))));
        };
        match sections.get(protocol.name()) {
            Some(None) if self.is_read_on_demand(name) => {
                Err(format!("the built-in profile {name:?} has mistakes; save it as your own, and run `meterd check`"))
            }
            Some(section) => Ok(section.as_ref()),
            // Its file is broken, which has been reported.
            None if sections.is_empty() => Ok(None),
            None => {
                let own = sections.keys().copied().collect::<Vec<_>>().join(" and ");
                let others = self.names(protocol).collect::<Vec<_>>();
                Err(format!("{name:?} is for {own}, not {}; use one of: {}", protocol.name(), others.join(", ")))
            }
        }
    }

    pub fn exists(&self, name: &str) -> bool {
        self.by_name.contains_key(&name.trim().to_lowercase())
    }

    /// The profiles that have a section for `protocol`.
    pub fn names(&self, protocol: &dyn Protocol) -> impl Iterator<Item = &str> {
        let protocol = protocol.name();
        let has_section =
            move |name: &&str| self.sections(name).is_some_and(|sections| sections.contains_key(protocol));
        self.by_name.keys().map(String::as_str).filter(has_section)
    }
}

/// The models among these sections that apply by themselves.
fn models_of<'a>(sections: impl Iterator<Item = &'a Section>, findings: &Findings) -> Models {
    let mut models = Models::default();
    let mut hasher = DefaultHasher::new();
    for section in sections {
        let Some(named) = section.model.as_deref().filter(|named| !named.model.applies_to().is_empty()) else {
            continue;
        };
        if let Some((rival, id)) = models.rival_of(named) {
            let message = format!("applies_to: the profile {:?} applies to {id} too; take it out of one", rival.name);
            Reader::new(&section.table, findings).error("applies_to", message);
        }
        section.table.hash(&mut hasher);
        models.all.push(named.clone());
    }
    models.fingerprint = hasher.finish();
    models
}

fn name_of(path: &Path) -> Option<String> {
    let name = path.file_name()?.to_str()?.to_lowercase();
    name.strip_suffix(".toml").filter(|name| !name.starts_with('.')).map(str::to_owned)
}

fn built_in_sources() -> Vec<Source> {
    let source =
        |file: BuiltInProfile| Source { name: file.name.into(), content: Content::BuiltIn(file, OnceLock::new()) };
    BuiltInProfile::all().into_iter().map(source).collect()
}

fn users_sources(folder: &Path, findings: &Findings) -> Vec<Source> {
    let mut paths: Vec<_> = match folder.read_dir() {
        Ok(entries) => entries.flatten().map(|entry| entry.path()).take(MOST_FILES + 1).collect(),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Vec::new(),
        Err(error) => {
            findings.error(&Place::whole(folder.display()), format!("cannot read the folder: {error}"));
            return Vec::new();
        }
    };
    if paths.len() > MOST_FILES {
        findings.error(&Place::whole(folder.display()), format!("it holds more than the limit of {MOST_FILES} files"));
        return Vec::new();
    }
    let sizes =
        paths.iter().filter(|path| name_of(path).is_some()).filter_map(|path| Some(path.metadata().ok()?.len()));
    if sizes.map(|size| size.min(LIMIT_MIB << 20)).sum::<u64>() > FOLDER_LIMIT_MIB << 20 {
        let message = format!("its profiles come to more than the limit of {FOLDER_LIMIT_MIB} MiB");
        findings.error(&Place::whole(folder.display()), message);
        return Vec::new();
    }
    paths.sort();
    let mut sources: Vec<Source> = Vec::new();
    for path in paths {
        let place = Place::whole(path.display());
        let Some(name) = name_of(&path) else {
            if place.file.to_lowercase().ends_with(".toml.txt") {
                findings.warn(&place, "this file is not used as a profile; take the .txt off its name");
            }
            continue;
        };
        if sources.iter().any(|source| source.name == name) {
            findings.error(&place, "another file here has the same name in other letter case; remove one");
        }
        match text::read(&path, LIMIT_MIB) {
            Ok(text) => {
                sources.push(Source { name, content: Content::Own(Table::parse(&place.file, &text, findings)) })
            }
            Err(error) => findings.error(&place, format!("cannot read it: {error}")),
        }
    }
    sources
}

/// The profile itself, then the one that it extends, and so on.
fn ancestry<'a>(source: &'a Source, sources: &'a [Source], findings: &Findings) -> Vec<&'a Source> {
    let mut ancestry = vec![source];
    loop {
        let child = ancestry[ancestry.len() - 1];
        let parent = Reader::new(child.table(), findings).get("extends", |item| {
            let name = parse::text(item)?.trim().to_lowercase();
            // A user's file may extend the built-in profile that it hides.
            let mut others = sources.iter().rev().filter(|other| !std::ptr::eq(*other, child));
            match others.find(|other| other.name == name && (other.is_built_in() || !child.is_built_in())) {
                Some(parent) if ancestry.iter().any(|known| std::ptr::eq(*known, parent)) => {
                    Err("the profiles extend each other in a circle".into())
                }
                Some(_) if ancestry.len() == LONGEST_ANCESTRY => {
                    Err(format!("more than the limit of {LONGEST_ANCESTRY} profiles extend each other"))
                }
                Some(parent) => Ok(parent),
                None => Err(format!(
                    "there is no profile {name:?}; {}",
                    did_you_mean(&name, sources.iter().map(|each| &*each.name))
                )),
            }
        });
        match parent {
            Some(parent) => ancestry.push(parent),
            None => return ancestry,
        }
    }
}

fn resolve(source: &Source, sources: &[Source], findings: &Findings) -> Sections {
    let file = Reader::new(source.table(), findings);
    file.get("description", parse::text);
    file.allow(&["extends"]);
    let ancestry = ancestry(source, sources, findings);
    let standard = sources.iter().find(|each| each.is_built_in() && each.name == STANDARD);
    let mut sections = BTreeMap::new();
    for &protocol in protocol::ALL {
        let own = file.table(protocol.name());
        let section_of = |source: &Source| match source.table().get(protocol.name()) {
            Some(Node { item: Item::Table(table), .. }) => Some(table.clone()),
            _ => None,
        };
        let inherited: Vec<Table> = ancestry.iter().rev().filter_map(|source| section_of(source)).collect();
        let Some(first) = inherited.first() else { continue };
        let mut table = standard.and_then(section_of).unwrap_or_else(|| first.clone());
        for layer in &inherited {
            // Samples are not inherited: they prove their own profile, and need not hold for one that changes it.
            table.remove("samples");
            table.overlay(layer);
        }
        // Otherwise a profile for a few special meters would take over all those of the profile that it extends.
        let claims = |source: &Source| section_of(source).is_some_and(|section| section.get("applies_to").is_some());
        if !ancestry.iter().take_while(|each| each.name == source.name).any(|each| claims(each)) {
            table.remove("applies_to");
        }
        // A command changes nothing that a sample could show.
        let only_adds_commands = |own: &Reader<'_>| own.has("commands") && own.own_table().entries.len() == 1;
        if own.is_some_and(|own| !own.has("samples") && !only_adds_commands(&own)) {
            let message = format!(
                "nothing proves this profile; add a [[{}.samples]] with a reply and its values",
                protocol.name()
            );
            findings.warn(&table.place, message);
        } else if source.table().get(protocol.name()).is_none() {
            table.remove("samples");
        }
        sections.insert(protocol.name(), read_section(source, protocol, table, findings));
    }
    file.deny_unknown();
    if sections.is_empty() && !file.has("extends") {
        findings.error(
            file.place(),
            "the profile describes no meter; add a heading such as [modbus], or extends = \"v51\"",
        );
    }
    sections
}

fn read_section(source: &Source, protocol: &dyn Protocol, table: Table, findings: &Findings) -> Option<Section> {
    let errors_before = findings.error_count();
    let reader = Reader::new(&table, findings);
    let medium = MeterSettings::read(&reader).medium;
    let profile = protocol.profile(&reader);
    reader.deny_unknown();
    let profile = profile.filter(|_| findings.error_count() == errors_before)?;
    let name: Arc<str> = source.name.as_str().into();
    let named = |model| Arc::new(NamedModel { name: name.clone(), model, medium, is_built_in: source.is_built_in() });
    Some(Section { model: profile.model().map(named), name, table, profile })
}
