//! What the protocols share in a scan, which only ever reads. [`crate::scan`] plans the scan and lists its results.

mod context;
mod found;
mod numbering;
mod options;
mod resemblance;
pub mod single_probe;
pub mod wildcard_line;
pub mod wildcard_search;

pub use context::{ScanContext, Scanner};
pub use found::{FoundMeter, Recognition};
pub use numbering::{Fallback, Numbering};
pub use options::ScanOptions;
pub use resemblance::Resemblance;
