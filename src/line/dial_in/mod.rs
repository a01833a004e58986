//! Gateways that connect to meterd, because a carrier's NAT hides them.
//!
//! The [`Server`] listens, tells gateways apart by their hello, and gives each connection to its [`Gateway`]. A bus's
//! line takes it from there. A connection belongs to the gateway and not to the line, so it outlives a reload.

mod address;
mod gateway;
pub mod hello;
mod listener;
mod modes;
mod port;
mod server;
mod settings;
mod strangers;
#[cfg(test)]
mod tests;

pub use address::GatewayAddress;
pub use gateway::{Gateway, GatewayStatus};
pub use port::DialInOpener;
pub use server::Server;
pub use settings::ListenSettings;
pub use strangers::Stranger;
