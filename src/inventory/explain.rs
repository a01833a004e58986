//! Decoding a frame that comes with no meter: its protocol is told from its bytes.

use super::models::Interpreted;
use super::profiles::{Profiles, STANDARD};
use crate::document::parse;
use crate::protocol::{self, DecodeError, FrameMatch, Note, Notes, Protocol, Reason};

pub struct Explained {
    pub protocol: &'static dyn Protocol,
    pub profile: String,
    /// As far as the frame could be followed.
    pub notes: Vec<Note>,
    /// None for a sound frame that holds no reading.
    pub readout: Result<Option<Interpreted>, DecodeError>,
}

#[derive(Debug, thiserror::Error)]
pub enum Unexplained {
    #[error(
        "no frame of a protocol that meterd decodes starts in these {0} bytes; it knows CJ/T 188, M-Bus, DL/T 645 and HART"
    )]
    NoFrame(usize),
    #[error("{0}")]
    BadProfile(String),
}

impl Profiles {
    /// Explains the frame in `bytes` by the named profile. Without one it is the profile of the frame's model, or the
    /// standard, or for a kind of reply that the standard does not have, the first profile that does.
    pub fn explain(&self, bytes: &[u8], profile: Option<&str>) -> Result<Explained, Unexplained> {
        let likeliest = protocol::ALL
            .iter()
            .rev()
            .map(|&protocol| (protocol.frame_match(bytes), protocol))
            .max_by_key(|each| each.0);
        let Some((FrameMatch::StartByte | FrameMatch::Header | FrameMatch::ValidFrame(_), protocol)) = likeliest else {
            return Err(Unexplained::NoFrame(bytes.len()));
        };
        let by = |name: &str| {
            let section = self.get(name, protocol).map_err(Unexplained::BadProfile)?;
            let section =
                section.ok_or_else(|| Unexplained::BadProfile(format!("the profile {name:?} has mistakes")))?;
            let mut notes = Notes::default();
            let mut readout = section.profile.decode(bytes, &mut notes);
            if let (Ok(Some(readout)), Some(medium)) = (&mut readout, section.table.get("medium")) {
                readout.medium = parse::keyword(&medium.item).ok();
            }
            let models = self.models(protocol);
            let readout = readout.map(|readout| Some(models.interpret(section.model.as_deref(), readout?)));
            let applied = readout.iter().flatten().find_map(|device| device.model.as_ref());
            let profile = applied.map_or(name, |model| &model.name).to_owned();
            Ok(Explained { protocol, profile, notes: notes.into_list(), readout })
        };
        let explained = by(profile.unwrap_or(STANDARD))?;
        if profile.is_some() || !explained.readout.as_ref().is_err_and(|error| error.reason == Reason::UnknownData) {
            return Ok(explained);
        }
        Ok(self
            .names(protocol)
            .filter_map(|name| by(name).ok())
            .find(|other| other.readout.is_ok())
            .unwrap_or(explained))
    }
}
