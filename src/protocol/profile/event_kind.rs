//! The names in a profile that become the `kind` of an event: those of its commands and its archives.

use crate::document::Reader;

/// The kinds of the events that hold failed replies. Retention deletes old events of these kinds.
const RESERVED: [&str; 2] = ["undecodable", "refused"];

/// Reports an error at `table` if its `name` is a reserved kind. `what` is "command" or "archive".
pub fn check_name(what: &str, name: &str, table: &Reader<'_>) {
    let kind = name.trim().to_lowercase();
    if RESERVED.contains(&kind.as_str()) {
        let message = format!(
            "{name:?} cannot name this {what}: the name becomes the kind of its events, and meterd deletes old \
             events of the kind {kind}; choose another name"
        );
        table.findings.error(table.place(), message);
    }
}
