//! Starting a site from a list, and working on whole buses, through the binary.

mod buses;
mod faults;
mod lists;
#[path = "../support/mod.rs"]
mod support;
