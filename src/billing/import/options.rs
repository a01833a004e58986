//! The options of every command that reads a table from a file.

use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::headings::Mapping;
use crate::billing::times::DateOrder;
use crate::reading::Keyword;

#[derive(clap::Args, Clone, Default)]
pub struct FileOptions {
    /// Read the file's column HEADER as the column NAME, as in "Flat=meter"; "Flat=-" skips it. May be repeated
    #[arg(long = "column", value_name = "HEADER=NAME")]
    pub columns: Vec<Mapping>,
    /// The order of day, month and year in a date such as 03/04/2026 [default: what the file's other dates show]
    #[arg(long, value_name = "ORDER", ignore_case = true, value_parser = keyword::<DateOrder>())]
    pub date_order: Option<DateOrder>,
    /// The sheet of an XLSX file to read [default: the one sheet that has the needed columns]
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
}

/// Parses an option that takes one of a few words.
pub fn keyword<K: Keyword + Send + Sync>() -> impl TypedValueParser<Value = K> {
    PossibleValuesParser::new(K::ALL.iter().map(|each| each.word()))
        .try_map(|word| K::from_word(&word).ok_or("unknown"))
}
