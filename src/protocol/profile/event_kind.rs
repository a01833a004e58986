//! The names in a profile that become the `kind` of an event: those of its commands and its archives.

use crate::document::Reader;
use crate::reading::event_kind::FAILED_REPLIES;

/// Reports an error at `table` if its `name` is a reserved kind. `what` is "command" or "archive".
pub fn check_name(what: &str, name: &str, table: &Reader<'_>) {
    let kind = name.trim().to_lowercase();
    if FAILED_REPLIES.contains(&kind.as_str()) {
        let message = format!(
            "{name:?} cannot name this {what}: the name becomes the kind of its events, and meterd deletes old \
             events of the kind {kind}; choose another name"
        );
        table.findings.error(table.place(), message);
    }
}
