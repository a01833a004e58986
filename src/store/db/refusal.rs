//! What meterd declines to do to a database. In the messages, "it" is the file or server that the error names.

use std::path::PathBuf;

use jiff::Timestamp;
use jiff::civil::Date;

use crate::consumption::Period;

const IF_A_COPY: &str = "If this disk is a copy for another building, empty its state_dir instead";

/// What was asked needs the operator's consent, or another input.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("there is no {what} {name:?}; {advice}")]
    UnknownName { what: String, name: String, advice: String },
    #[error("two columns would be headed {0:?}; give one another heading, as in COLUMN=HEADING")]
    TwoColumnsAlike(String),
    #[error("{server} has no site {site:?}; {advice}")]
    UnknownSite { server: String, site: String, advice: String },
    #[error("--site is for the central database; the inventory has no Postgres url")]
    SiteWithoutPostgres,
    #[error("the inventory has no bus; name a site of the central database with --site")]
    SiteNeeded,
    #[error(
        "it belongs to the site {stored:?}, but the inventory says {wanted:?}; restore the name, or rename the site \
         with `meterd run --accept-site-change`. {IF_A_COPY}"
    )]
    OtherSite { stored: String, wanted: String },
    #[error(
        "it has readings that Postgres still lacks; deliver them as the site {0:?} before you rename it. {IF_A_COPY}"
    )]
    RenameBeforeDelivery(String),
    #[error(
        "its days are cut in {stored}, but the inventory says {wanted}; restore the timezone, or have all days cut anew \
         with `meterd run --accept-timezone-change`"
    )]
    OtherZone { stored: String, wanted: String },
    #[error(
        "it cuts this site's days in {central}, and this concentrator in {local}; put the right timezone in the \
         inventory, and start once with `meterd run --accept-timezone-change`"
    )]
    OtherZoneInPostgres { central: String, local: String },
    #[error("the system's time zone has no name; add a line such as timezone = \"Asia/Shanghai\" to the inventory")]
    UnnamedSystemZone,
    #[error("the clock says {0}, which cannot be right; set it first")]
    ImpossibleClock(Timestamp),
    #[error(
        "Postgres has readings for this that the concentrator lacks ({count}); add --site {site:?} to make the change there"
    )]
    OnlyInPostgres { count: usize, site: String },
    #[error(
        "the readings of {meter:?} before {day} are no longer kept here, but only in Postgres; add --site {site:?} to \
         make the change there"
    )]
    BehindHorizon { meter: String, day: Date, site: String },
    #[error(
        "{one:?} and {other:?} have different readings at {time}; `meterd void` the wrong one, or use `move --swap` if \
         each has the other's"
    )]
    TimeTaken { one: String, other: String, time: String },
    #[error(
        "from {from} to {to}, {old:?} and {new:?} were read from different devices, whose readings must not be mixed; \
         check the names, `meterd void` what does not belong, or use `move --swap` if each has the other's"
    )]
    TwoDevices { old: String, new: String, from: String, to: String },
    #[error(
        "{old:?} is still listed, and would go on being read; first change its name to {new:?} in the inventory, and \
         have the site's daemon reload that"
    )]
    StillListed { old: String, new: String },
    #[error("some of those readings have since gone on to {meter:?}; undo that move or rename first")]
    MovedOn { meter: String },
    #[error(
        "some of those readings have since been decoded again at {meter:?}; take that back with `redecode --undo` first"
    )]
    RedecodedSince { meter: String },
    #[error("{meter}: {difference}")]
    ConflictingImport { meter: String, difference: String },
    #[error("both points have {what} for the days from {day}; take one back with `meterd {command} --undo` first")]
    BothDecided { what: &'static str, command: &'static str, day: Date },
    #[error("{meter} was closed for {days}, and a statement cannot be shown in part; report all of those days")]
    PartOfStatement { meter: String, days: Period },
    #[error("{} exists already; name a new file", .0.display())]
    FileExists(PathBuf),
}
