//! Everything that reads or writes a database. `docs/architecture.md` explains delivery, clock trust and the totals.
//!
//! A daemon uses [`Store`], a command [`Editor`] or [`Books`], and readers [`PageQueries`] or [`ReportSource`].

// Each module imports only those above it.
#[macro_use]
mod db;

mod json;

mod rows;

mod totals;

mod feed;

mod books;

mod verdicts;

mod preview;

mod edit;

mod local;

mod health;

mod central;
mod ingest;
mod query;

mod lookup;

mod editor;
mod import;
mod service;

mod ledger;
mod mover;
mod redecode;
mod voider;

#[cfg(test)]
mod tests;

pub use books::accounts::Assignment;
pub use books::statements::{EndReadings, Handed, Statement, StatementRow};
pub use central::outcome::Delivery;
pub use db::backup::backup;
pub use db::error::{Error, Result};
pub use db::refusal::Refusal;
pub use edit::duplicates::Comparison;
pub use edit::moves::MovedCounts;
pub use editor::Editor;
pub use feed::reader::{FeedReader, NewestPoll};
pub use health::StoreHealth;
pub use import::ImportOrder;
pub use ingest::growth::Growth;
pub use ingest::host_clock::KernelClock;
pub use ingest::queue::Queue;
pub use json::text::{from_text, to_text};
pub use json::void::Void;
pub use ledger::books::Books;
pub use ledger::change::Ledger;
pub use local::site::{Consent, check_site, refuse_other_site};
pub use lookup::Lookup;
pub use mover::{MoveOutcome, MoveRequest};
pub use preview::{MonthChange, MonthTotal, Preview};
pub use query::books::{Adjustment, Balance, ClosedPeriod};
pub use query::factors::FactorSpan;
pub use query::fleet::{FleetQueries, ListedPoint, SiteFinding, SiteSummary};
pub use query::last_polls::LastPoll;
pub use query::lists::field::{Field, FieldKind};
pub use query::lists::list::List;
pub use query::lists::page::ListPage;
pub use query::lists::queries::ListQueries;
pub use query::lists::request::{Filter, ListRequest, Position, TimeBound};
pub use query::nearby::Span;
pub use query::one_point::{MarkedReading, SourcedReading, StoredPoint};
pub use query::pages::{ChartPoint, DAILY, DayUsage, Latest, MOMENTARY, PageQueries, ReadingSummary};
pub use query::reports::{Point, ReportQueries, ReportSource, Standing};
pub use query::totals_read::TotalRead;
pub use redecode::decoder::{Decoded, Decoder, Fetch};
pub use redecode::order::Order as RedecodeOrder;
pub use redecode::outcome::{LeftAlone, Outcome as RedecodeOutcome, Stretch, Tally};
pub use rows::ids::{GlobalId, PointId};
pub use rows::moves::Move;
pub use rows::numbers::DecimalText;
pub use rows::published::PublishedPoint;
pub use rows::sites::Site;
pub use rows::status::{FindingKey, FindingRow, STATE_KIND, StatusReport};
pub use rows::time::UnixMs;
pub use service::{RunMode, Store};
pub use totals::samples::PointTime;
pub use totals::tables::{Amounts, StoredDay, amount_column};
pub use verdicts::assessment::Assessment;
