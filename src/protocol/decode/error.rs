//! Why a frame cannot be decoded.

keywords! {
    /// The `reason` label of a decode failure.
    pub enum Reason {
        Encrypted = "encrypted",
        /// A kind of data that the profile knows nothing of.
        UnknownData = "unknown_data",
        UnknownLayout = "unknown_layout",
        UnknownUnit = "unknown_unit",
        BadScale = "bad_scale",
        Malformed = "malformed",
        NoValues = "no_values",
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}{}", offset.map(|offset| format!(" (at byte {offset})")).unwrap_or_default())]
pub struct DecodeError {
    pub reason: Reason,
    pub message: String,
    /// Counted from 0 in the bytes that were given.
    pub offset: Option<usize>,
}

impl DecodeError {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into(), offset: None }
    }

    pub fn malformed(offset: usize, message: impl Into<String>) -> Self {
        Self::new(Reason::Malformed, message).at(offset)
    }

    pub fn cut_off(offset: usize, missing: usize) -> Self {
        Self::malformed(offset, format!("the frame is cut off: by its length byte, {missing} more must follow"))
    }

    pub fn no_end(offset: usize) -> Self {
        Self::malformed(offset, "there is no end byte 16h where the length byte puts it")
    }

    pub fn checksum(offset: usize, sent: u8, computed: u8) -> Self {
        Self::malformed(
            offset,
            format!("wrong checksum: the frame says {sent:02X}h, but its bytes give {computed:02X}h"),
        )
    }

    pub fn at(self, offset: usize) -> Self {
        Self { offset: Some(offset), ..self }
    }

    /// Moves the error's offset past `lead_in` bytes that came before the frame.
    pub fn after(self, lead_in: usize) -> Self {
        Self { offset: self.offset.map(|offset| offset + lead_in), ..self }
    }
}
