//! What people write: text in any encoding, hex, and TOML read strictly with every mistake traced to its line.

pub mod file;
mod findings;
pub mod hex;
pub mod parse;
mod reader;
mod scratch;
mod syntax;
pub mod text;
mod tree;
pub mod zone;

pub use findings::{Finding, Findings, Place, did_you_mean, shortened};
pub use reader::Reader;
pub use scratch::{Records, Scratch, Stored};
pub use tree::{Item, Node, Table};
