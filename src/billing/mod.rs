//! The billing staff's tools: reports, readings and accounts from files, and decisions about periods.

pub mod accounts_file;
pub mod books;
pub mod command;
pub mod escape;
pub mod import;
pub mod report;
pub mod times;

/// How billing staff see a local time, which is as `local_time` has it.
pub const TIME_FORMAT: &str = "%Y-%m-%d %H:%M:%S";
