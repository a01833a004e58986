//! Limits on what a workbook unpacks to. Its directory may lie, so its parts are unpacked once just to be measured.

use std::fmt::Display;
use std::io::{BufRead, BufReader, Read};

use zip::ZipArchive;

use super::table::LineError;
use crate::document::Stored;

/// Of all parts together. A full sheet of readings takes a third of this.
const LIMIT_MIB: u64 = 1024;
/// The reader holds the cells' texts in memory, and all that describes the workbook; only the sheets pass through it.
const TEXTS_LIMIT_MIB: u64 = 64;
const DESCRIPTION_LIMIT_MIB: u64 = 8;
const DESCRIPTIONS: [&str; 4] = ["styles.xml", "workbook.xml", ".rels", "theme1.xml"];
/// The reader also holds all that stands between two tags.
const TEXT_LIMIT_MIB: u64 = 1;

pub fn unreadable(error: impl Display) -> LineError {
    (0, format!("the file cannot be read as a workbook ({error}); save it again as XLSX or CSV"))
}

fn too_large(what: &str, limit_mib: u64) -> LineError {
    (0, format!("unpacked, {what} is larger than the limit of {limit_mib} MiB; save the readings as CSV"))
}

pub fn check_sizes(file: Stored) -> Result<(), LineError> {
    let mut zip = ZipArchive::new(BufReader::new(file)).map_err(unreadable)?;
    let declared = (0..zip.len()).filter_map(|index| zip.by_index_raw(index).map(|part| part.size()).ok());
    if declared.fold(0, u64::saturating_add) > LIMIT_MIB << 20 {
        return Err(too_large("it", LIMIT_MIB));
    }
    let mut total = 0;
    let mut piece = Vec::new();
    for index in 0..zip.len() {
        let name = zip.name_for_index(index).and_then(Result::ok).unwrap_or_default().into_owned();
        let ends_in = |ending: &&str| name.to_lowercase().ends_with(ending);
        let limit_mib = match () {
            () if ends_in(&"sharedstrings.xml") => TEXTS_LIMIT_MIB,
            () if DESCRIPTIONS.iter().any(ends_in) => DESCRIPTION_LIMIT_MIB,
            () => LIMIT_MIB,
        };
        let is_xml = [".xml", ".rels"].iter().any(ends_in);
        let mut part = BufReader::new(zip.by_index(index).map_err(unreadable)?);
        let mut size = 0;
        loop {
            // To look for a tag only after each piece is quick, and still catches a text of half as much again.
            piece.clear();
            let half = TEXT_LIMIT_MIB << 19;
            part.by_ref().take(half).read_to_end(&mut piece).map_err(unreadable)?;
            let to_next_tag = part.by_ref().take(2 * half).read_until(b'<', &mut piece).map_err(unreadable)?;
            size += piece.len() as u64;
            total += piece.len() as u64;
            if total > LIMIT_MIB << 20 {
                return Err(too_large("it", LIMIT_MIB));
            } else if size > limit_mib << 20 {
                return Err(too_large(&format!("its part {name}"), limit_mib));
            } else if is_xml && to_next_tag as u64 == 2 * half {
                return Err(too_large(&format!("a text in its part {name}"), TEXT_LIMIT_MIB));
            } else if piece.is_empty() {
                break;
            }
        }
    }
    Ok(())
}
