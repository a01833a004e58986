//! `meterd profiles`

use std::io::{self, Write};

use serde_json::{Value, json};

use super::table::{self, row};
use super::{Config, Failure, stderr};
use crate::document::did_you_mean;
use crate::inventory::BuiltInProfile;

#[derive(clap::Args)]
pub struct Args {
    /// Print this profile's file
    name: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn main(config: &Config, args: &Args) -> Result<(), Failure> {
    let all = BuiltInProfile::all();
    let out = &mut io::stdout();
    let Some(name) = &args.name else {
        if args.json {
            writeln!(out, "{:#}", all.iter().map(as_json).collect::<Value>())?;
        } else {
            write_table(out, &all)?;
        }
        return Ok(());
    };
    let Some(profile) = all.iter().find(|profile| profile.name.eq_ignore_ascii_case(name.trim())) else {
        let advice = did_you_mean(name, all.iter().map(|profile| profile.name));
        return Err(Failure::Usage(format!("there is no built-in profile {name:?}; {advice}")));
    };
    if args.json {
        let mut json = as_json(profile);
        json["toml"] = profile.text.into();
        return Ok(writeln!(out, "{json:#}")?);
    }
    out.write_all(profile.text.as_bytes())?;
    let folder = config.path_or_default().with_file_name("profiles");
    stderr::say(format_args!(
        "To make it your own, save it beside the inventory as {}, and give the meter profile = \"NAME\". A file named \
         {}.toml takes the place of the built-in profile.",
        folder.join("NAME.toml").display(),
        profile.name
    ));
    Ok(())
}

fn write_table(out: &mut impl Write, all: &[BuiltInProfile]) -> io::Result<()> {
    let mut rows = vec![row!["name", "protocols", "description"]];
    for profile in all {
        let summary = profile.summary();
        rows.push(row![profile.name, summary.protocols.join(", "), summary.description]);
    }
    table::write(out, &rows)
}

fn as_json(profile: &BuiltInProfile) -> Value {
    let summary = profile.summary();
    json!({ "name": profile.name, "protocols": summary.protocols, "description": summary.description })
}
