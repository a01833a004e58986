//! Logs, on standard error.

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::format::{self, FormatEvent, FormatFields, Writer};
use tracing_subscriber::fmt::{self, FmtContext};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use super::stderr;
use crate::line::WIRE;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    /// With a priority for each line and no time, which the journal adds
    Journal,
    Json,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Logging")]
pub struct Args {
    /// Show every frame in hex, with its time and direction
    #[arg(long, global = true)]
    trace: bool,
    /// What to log: error, warn, info, debug or trace, or levels by target as in "warn,wire=trace" [default: info]
    #[arg(long, global = true, value_name = "FILTER", env = "METERD_LOG")]
    log: Option<Targets>,
    /// The log's format [default: journal if standard error goes to systemd's journal, else text]
    #[arg(long, global = true, value_name = "FORMAT", env = "METERD_LOG_FORMAT", ignore_case = true)]
    log_format: Option<Format>,
}

impl Args {
    /// Starts logging. Only a daemon logs each port that it opens; a command would do so at every call.
    pub fn start(self, is_daemon: bool) {
        let from_convention = || std::env::var("RUST_LOG").ok()?.parse().ok();
        let ports = if is_daemon { LevelFilter::INFO } else { LevelFilter::WARN };
        let usual = || {
            Targets::new()
                .with_default(LevelFilter::WARN)
                .with_target("meterd", LevelFilter::INFO)
                .with_target("meterd::line", ports)
        };
        // sqlx quotes the parts of a URL and the lines of ~/.pgpass that it does not understand.
        let filter = self
            .log
            .or_else(from_convention)
            .unwrap_or_else(usual)
            .with_target("sqlx_postgres::options", LevelFilter::OFF);
        let filter = match self.trace {
            // The spans say which bus and meter a frame belongs to.
            true if !filter.would_enable("meterd", &Level::ERROR) => {
                filter.with_target("meterd", LevelFilter::ERROR).with_target(WIRE, LevelFilter::TRACE)
            }
            true => filter.with_target(WIRE, LevelFilter::TRACE),
            false => filter,
        };
        // A full disk under the log must not make the logger print, and so panic.
        let lines = fmt::layer().with_writer(stderr::writer).log_internal_errors(false);
        let lines = match self.log_format.unwrap_or(if goes_to_the_journal() { Format::Journal } else { Format::Text })
        {
            Format::Text => lines.with_target(false).with_ansi(io::stderr().is_terminal()).boxed(),
            Format::Journal => lines.with_ansi(false).event_format(Journal).boxed(),
            Format::Json => lines.json().flatten_event(true).with_current_span(false).boxed(),
        };
        tracing_subscriber::registry().with(filter).with(lines).init();
    }
}

/// Whether standard error is the journal. `JOURNAL_STREAM` is inherited by programs that log elsewhere, so its device
/// and inode are compared with those of standard error.
fn goes_to_the_journal() -> bool {
    let own = rustix::fs::fstat(io::stderr().as_fd()).map(|stream| format!("{}:{}", stream.st_dev, stream.st_ino));
    own.is_ok_and(|own| std::env::var("JOURNAL_STREAM") == Ok(own))
}

struct Journal;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N> for Journal {
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> std::fmt::Result {
        let priority = match *event.metadata().level() {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        write!(writer, "<{priority}>")?;
        format::format().without_time().with_level(false).with_target(false).format_event(context, writer, event)
    }
}
