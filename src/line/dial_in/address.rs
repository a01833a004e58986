//! What follows `dial-in://` in a bus's `port`.

use std::fmt;

use super::hello::LONGEST_HELLO;
use super::modes;
use crate::document::hex;

const HEX: &str = "hex:";
const PORT: &str = "port:";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum GatewayAddress {
    /// The bytes with which its hello begins.
    Id(Vec<u8>),
    /// It sends no hello, and has this TCP port to itself.
    OwnPort(u16),
}

impl GatewayAddress {
    pub fn parse(text: &str) -> Result<Self, String> {
        if let Some(number) = after(text, PORT) {
            let port = number.trim().parse().ok().filter(|&port| port != 0);
            return port
                .map(Self::OwnPort)
                .ok_or(format!("{number:?} is not a TCP port, as in \"dial-in://port:10190\""));
        }
        let id = match after(text, HEX) {
            Some(digits) => hex::parse(digits)?,
            None => text.as_bytes().to_vec(),
        };
        if id.is_empty() {
            return Err(
                "write the gateway's ID, as in \"dial-in://860000000000001\" or \"dial-in://hex:D8B04C000102\"; \
                        for a gateway that sends none, \"dial-in://port:10190\""
                    .into(),
            );
        }
        if id.len() > LONGEST_HELLO {
            return Err(format!("an ID has at most {LONGEST_HELLO} bytes, and this one has {}", id.len()));
        }
        if let Some(mode) = modes::of_hello(&id) {
            return Err(format!("this is the hello of {}", modes::explanation(mode)));
        }
        Ok(Self::Id(id))
    }

    pub fn id(&self) -> Option<&[u8]> {
        match self {
            Self::Id(id) => Some(id),
            Self::OwnPort(_) => None,
        }
    }
}

/// What follows `prefix`, which may be in any letter case.
fn after<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// The ID as text, if that would be read back as the same bytes, and needs no escape in TOML.
fn as_text(id: &[u8]) -> Option<&str> {
    let text = str::from_utf8(id).ok()?;
    let is_plain = id.iter().all(|byte| matches!(byte, b' '..=b'~') && !b"\"\\".contains(byte));
    let is_other_form = after(text, HEX).or(after(text, PORT)).is_some();
    (is_plain && text.trim() == text && !is_other_form).then_some(text)
}

/// Equal addresses give equal text, however they were written.
impl fmt::Display for GatewayAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("dial-in://")?;
        match self {
            Self::Id(id) => match as_text(id) {
                Some(text) => f.write_str(text),
                None => write!(f, "{HEX}{}", ::hex::encode_upper(id)),
            },
            Self::OwnPort(port) => write!(f, "{PORT}{port}"),
        }
    }
}
