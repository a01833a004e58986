//! `meterd_origin.spec`. Its text is a unique key, so equal origins must give the same bytes in every release.

use serde::{Deserialize, Serialize};

use super::text::{from_text, to_text};
use super::words::{MediumWord, SourceWord};
use crate::consumption::ByCounter;
use crate::reading::{Decimal, Medium, Scale, Source};
use crate::store::db::error::Result;

/// What a point's readings have in common for as long as its device stays.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Origin {
    pub serial: Option<String>,
    pub medium: Option<Medium>,
    pub source: Source,
    pub scales: ByCounter<Option<Scale>>,
}

#[derive(Serialize, Deserialize)]
struct OriginJson {
    serial: Option<String>,
    medium: Option<MediumWord>,
    source: SourceWord,
    scales: [Option<ScaleJson>; 4],
}

#[derive(Serialize, Deserialize)]
pub struct ScaleJson {
    resolution: Decimal,
    modulus: Option<Decimal>,
}

impl Origin {
    pub fn to_json(&self) -> String {
        let Self { serial, medium, source, scales } = self.clone();
        let scales = scales.map(|scale| scale.map(Into::into));
        to_text(&OriginJson { serial, medium: medium.map(Into::into), source: source.into(), scales })
    }

    pub fn from_json(text: &str) -> Result<Self> {
        let OriginJson { serial, medium, source, scales } = from_text("meterd_origin.spec", text)?;
        let scales = scales.map(|scale| scale.map(Into::into));
        Ok(Self { serial, medium: medium.map(Into::into), source: source.into(), scales })
    }
}

impl From<Scale> for ScaleJson {
    fn from(Scale { resolution, modulus }: Scale) -> Self {
        Self { resolution, modulus }
    }
}

impl From<ScaleJson> for Scale {
    fn from(ScaleJson { resolution, modulus }: ScaleJson) -> Self {
        Self { resolution, modulus }
    }
}
