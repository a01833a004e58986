//! What the user has asked a scan for.

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct ScanOptions {
    /// Each an address, or a range written FIRST-LAST. None: the protocol's usual ones.
    pub addresses: Vec<String>,
    pub secondary: bool,
    /// The maker code to put before meter numbers.
    pub maker: Option<String>,
    /// The meters are known to be of this profile.
    pub profile: Option<String>,
}
