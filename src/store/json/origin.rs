//! `meterd_origin.spec`. Its text is a unique key, so equal origins must give the same bytes in every release.
//!
//! Release 1 knows none of `records`, `factor` and `redecoded`, and passes over them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::text::{from_text, to_text};
use super::words::{MediumWord, SourceWord};
use crate::consumption::ByCounter;
use crate::reading::{Basis, Decimal, Medium, Records, Scale, Source};
use crate::store::db::error::Result;

/// What a point's readings have in common for as long as its device stays.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Origin {
    pub serial: Option<String>,
    pub medium: Option<Medium>,
    pub source: Source,
    /// Meters of one model have the same, so readings that wait in memory share them.
    pub scales: Arc<ByCounter<Option<Scale>>>,
    pub factor: Option<Decimal>,
    pub redecoded: Option<Redecoding>,
}

/// The run of `redecode` that made a reading. It is stored as it is declared here.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Redecoding {
    /// No two runs of a site have the same.
    pub at_ms: i64,
    /// The meter whose frames were decoded.
    pub device: String,
    /// False for a reading at a time at which its point had none.
    pub replaces: bool,
}

#[derive(Serialize, Deserialize)]
struct OriginJson {
    serial: Option<String>,
    medium: Option<MediumWord>,
    source: SourceWord,
    scales: [Option<ScaleJson>; 4],
    #[serde(default, skip_serializing_if = "Option::is_none")]
    redecoded: Option<Redecoding>,
    /// It must stay the last key, where the views of Postgres look for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    factor: Option<Decimal>,
}

#[derive(Serialize, Deserialize)]
pub struct ScaleJson {
    resolution: Decimal,
    modulus: Option<Decimal>,
    /// None for the plain record, and for an import's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    records: Option<Arc<str>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    factor: Option<Arc<Decimal>>,
}

impl Origin {
    /// A counter's scale. Nothing says which records an imported total is of.
    pub fn scale(&self, counter: usize) -> Option<Scale> {
        let mut scale = self.scales[counter].clone()?;
        if self.source == Source::Import {
            scale.basis.records = Records::Unknown;
        }
        Some(scale)
    }

    /// What each of its counters was made from.
    pub fn bases(&self) -> ByCounter<Option<Basis>> {
        self.scales.each_ref().map(|scale| Some(scale.as_ref()?.basis.clone()))
    }

    pub fn to_json(&self) -> String {
        let Self { serial, medium, source, scales, factor, redecoded } = self.clone();
        let scales = Arc::unwrap_or_clone(scales).map(|scale| scale.map(Into::into));
        to_text(&OriginJson {
            serial,
            medium: medium.map(Into::into),
            source: source.into(),
            scales,
            factor,
            redecoded,
        })
    }

    pub fn from_json(text: &str) -> Result<Self> {
        let OriginJson { serial, medium, source, scales, factor, redecoded } = from_text("meterd_origin.spec", text)?;
        let scales = Arc::new(scales.map(|scale| scale.map(Into::into)));
        Ok(Self { serial, medium: medium.map(Into::into), source: source.into(), scales, factor, redecoded })
    }
}

impl From<Scale> for ScaleJson {
    fn from(Scale { resolution, modulus, basis: Basis { records, factor } }: Scale) -> Self {
        let records = match records {
            Records::Other(words) => Some(words),
            Records::Plain | Records::Unknown => None,
        };
        Self { resolution, modulus, records, factor }
    }
}

impl From<ScaleJson> for Scale {
    fn from(ScaleJson { resolution, modulus, records, factor }: ScaleJson) -> Self {
        Self { resolution, modulus, basis: Basis { records: records.map_or(Records::Plain, Records::Other), factor } }
    }
}
