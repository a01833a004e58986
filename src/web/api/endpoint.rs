//! The lists that the API serves. This table drives the routes, the parsing and `openapi.json`.

use super::PREFIX;
use super::parameter::{self, Parameter};
use crate::store::List;

pub struct Endpoint {
    pub name: &'static str,
    pub summary: &'static str,
    /// What `from` and `to` are compared with.
    pub range: &'static str,
    /// The views that its rows can be of, the usual one first.
    pub lists: &'static [List],
    /// Whether a daemon with Postgres reads it from there.
    pub is_central: bool,
    own_parameters: &'static [Parameter],
}

pub static ENDPOINTS: [Endpoint; 6] = [
    Endpoint {
        name: "sites",
        summary: "Each site, and when it was last heard of",
        range: "`last_seen_at` lies in the time range",
        lists: &[List::Sites],
        is_central: false,
        own_parameters: &[],
    },
    Endpoint {
        name: "meters",
        summary: "Each meter and channel that an inventory lists",
        range: "`last_read_at` lies in the time range",
        lists: &[List::Meters],
        is_central: false,
        own_parameters: &[parameter::LABEL, parameter::BUS],
    },
    Endpoint {
        name: "readings",
        summary: "Each reading, void ones included",
        range: "`read_at` lies in the time range",
        lists: &[List::Readings, List::LatestReadings],
        is_central: true,
        own_parameters: &[parameter::LABEL, parameter::LATEST, parameter::LOCAL],
    },
    Endpoint {
        name: "consumption",
        summary: "What each meter used in a month or on a day",
        range: "any part of its month or day lies in the time range",
        lists: &[List::Months, List::Days],
        is_central: true,
        own_parameters: &[parameter::LABEL, parameter::PERIOD],
    },
    Endpoint {
        name: "statements",
        summary: "Each row that was handed over for billing",
        range: "any part of its days, `first_day` to `last_day`, lies in the time range",
        lists: &[List::Statements],
        is_central: true,
        own_parameters: &[parameter::LABEL, parameter::ACCOUNT],
    },
    Endpoint {
        name: "findings",
        summary: "What is wrong at present",
        range: "`since` lies in the time range",
        lists: &[List::Findings],
        is_central: false,
        own_parameters: &[parameter::BUS, parameter::KIND],
    },
];

impl Endpoint {
    pub fn path(&self) -> String {
        format!("{PREFIX}{}", self.name)
    }

    /// Only a daemon has a local database to offer.
    pub fn parameters(&self, is_daemon: bool) -> Vec<&'static Parameter> {
        let all = parameter::OF_EVERY_LIST.iter().chain(self.own_parameters);
        all.filter(|each| is_daemon || each.name != parameter::LOCAL.name).collect()
    }
}
