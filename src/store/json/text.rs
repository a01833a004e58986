//! Turning the stored types into text and back.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::store::db::error::{Error, Result};

pub fn to_text(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("the stored types have only text keys, and cannot fail to serialise")
}

/// `column` is for the error's message.
pub fn from_text<T: DeserializeOwned>(column: &str, text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|cause| Error::bad_row(column, cause))
}
