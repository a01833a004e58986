//! A cursor: the position of a page's last row, after a checksum of that and of the query.
//!
//! The checksum only catches mistakes. It needs no secret, since any position leads to rows that the client may see.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use sha2::{Digest, Sha256};

use crate::store::{self, Position};

const CHECKSUM_BYTES: usize = 8;

pub fn encode(position: &Position, query: &str) -> String {
    let position = store::to_text(position).into_bytes();
    BASE64_URL_SAFE_NO_PAD.encode([checksum(&position, query), position].concat())
}

/// None if it is damaged, or was made for another query.
pub fn decode(cursor: &str, query: &str) -> Option<Position> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?;
    let (sum, position) = bytes.split_at_checked(CHECKSUM_BYTES)?;
    if sum != checksum(position, query) {
        return None;
    }
    serde_json::from_slice(position).ok()
}

fn checksum(position: &[u8], query: &str) -> Vec<u8> {
    Sha256::new().chain_update(position).chain_update(query).finalize()[..CHECKSUM_BYTES].to_vec()
}
