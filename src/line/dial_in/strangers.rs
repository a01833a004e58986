//! Who has connected without being in the inventory. An installer learns a gateway's ID from this list.

use std::net::IpAddr;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::{GatewayAddress, modes};
use crate::document::hex;
use crate::language::Language;

pub const MOST_STRANGERS: usize = 32;
const SHOWN_FOR: SignedDuration = SignedDuration::from_hours(24);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stranger {
    /// Its hello, with a dot for each byte that is not printable. Empty if it sent none, or was not allowed to.
    pub text: String,
    pub hex: String,
    /// What to write as its bus's `port`, if meters can be read through it.
    pub port: Option<String>,
    /// Its mode, if that is known not to be transparent.
    pub mode: Option<String>,
    /// Whether `allow` has its address.
    pub is_allowed: bool,
    /// The address from which it last came.
    pub peer: IpAddr,
    pub connections: u64,
    pub last_seen_at: Timestamp,
    #[serde(skip)]
    hello: Vec<u8>,
}

impl Stranger {
    /// A connection that has sent `hello`, which may be empty.
    pub fn with_hello(hello: &[u8], peer: IpAddr) -> Self {
        let printable = |&byte: &u8| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '.' };
        let mode = modes::of_hello(hello);
        // A line ending is no part of an ID that is text.
        let id = if hello.is_ascii() && !hello.contains(&0) { hello.trim_ascii_end() } else { hello };
        let is_usable = mode.is_none() && !id.is_empty();
        Self {
            text: hello.iter().map(printable).collect(),
            hex: hex::spaced(hello),
            port: is_usable.then(|| GatewayAddress::Id(id.to_vec()).to_string()),
            mode: mode.map(str::to_owned),
            is_allowed: true,
            peer,
            connections: 1,
            last_seen_at: Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default(),
            hello: hello.to_vec(),
        }
    }

    /// A connection from outside `allow`, of which nothing has been read.
    pub(super) fn not_allowed(peer: IpAddr) -> Self {
        Self { is_allowed: false, ..Self::with_hello(&[], peer) }
    }

    /// What it is, and what to do, in words for the log and for `status`.
    pub fn advice(&self) -> String {
        match (&self.mode, &self.port) {
            _ if !self.is_allowed => "its address is not in allow under [dial_in]".to_owned(),
            (Some(mode), _) => format!("it is in {}", modes::explanation(mode)),
            (None, Some(port)) => format!("if it is yours, give its bus port = \"{port}\""),
            (None, None) => {
                "it sent no hello; switch its registration packet on, or give it a port to itself".to_owned()
            }
        }
    }

    pub fn mode_in(&self, language: Language) -> Option<&str> {
        self.mode.as_deref().map(|mode| language.of(mode, modes::chinese_name(mode)))
    }

    /// A carrier may give a gateway another address each time, so a hello is all that counts where there is one.
    fn is_same(&self, other: &Self) -> bool {
        let is_same_source = !self.hello.is_empty() || self.peer == other.peer;
        self.hello == other.hello && self.is_allowed == other.is_allowed && is_same_source
    }
}

/// The one seen last comes first.
#[derive(Default)]
pub struct Strangers(Vec<Stranger>);

impl Strangers {
    /// Returns whether it is new, and the list had room for it. A flood is thus logged only until the list is full.
    pub fn note(&mut self, mut stranger: Stranger) -> bool {
        self.0.retain(is_recent);
        let earlier = self.0.iter().position(|earlier| earlier.is_same(&stranger)).map(|at| self.0.remove(at));
        stranger.connections += earlier.as_ref().map_or(0, |earlier| earlier.connections);
        let is_full = self.0.len() >= MOST_STRANGERS;
        if is_full {
            // A gateway has a hello, and comes again. A port scanner seldom does both.
            let worth = |each: &Stranger| (!each.hello.is_empty(), each.connections > 1);
            let least = (0..self.0.len()).rev().min_by_key(|&at| worth(&self.0[at]));
            self.0.remove(least.unwrap_or_default());
        }
        self.0.insert(0, stranger);
        earlier.is_none() && !is_full
    }

    /// Forgets those whom a new inventory knows by their hello, or allows.
    pub fn forget(&mut self, is_known: impl Fn(&[u8]) -> bool, is_allowed: impl Fn(IpAddr) -> bool) {
        self.0.retain(|each| if each.is_allowed { !is_known(&each.hello) } else { !is_allowed(each.peer) });
    }

    pub fn recent(&self) -> Vec<Stranger> {
        self.0.iter().filter(|stranger| is_recent(stranger)).cloned().collect()
    }
}

fn is_recent(stranger: &Stranger) -> bool {
    Timestamp::now().duration_since(stranger.last_seen_at) < SHOWN_FOR
}
