//! The command line: one file for each subcommand, and wiring only.

mod accept;
mod assign;
mod backfill;
mod backup;
mod books;
mod change;
mod check;
mod close;
mod config;
mod confirm_clock;
mod decode;
mod demo;
mod direct_sink;
mod each_meter;
mod failure;
mod generate;
mod import;
mod job;
mod lend;
mod list_buses;
mod logging;
mod move_readings;
mod moving;
mod output_queue;
mod period;
mod poll;
mod poll_results;
mod profiles;
mod queued;
mod read;
mod redecode;
mod rename;
mod report;
mod run;
mod scan;
mod scan_list;
mod scan_report;
mod send;
mod serve;
mod simulate;
mod status;
mod status_of_sites;
mod stderr;
mod substitute;
mod table;
mod void;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::util::descriptors;
use config::Config;
use failure::Failure;

/// Threads are made only as they are needed. With tokio's usual 512, a large site's name look-ups could take them all
/// while a name server is down, and serial ports and `status` would wait.
const MOST_BLOCKING_THREADS: usize = 16_384;

/// Polls heat and water meters on shared serial buses, and keeps exact readings in SQL.
#[derive(Parser)]
#[command(name = "meterd", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    config: Config,
    #[command(flatten)]
    logging: logging::Args,
}

#[derive(Subcommand)]
enum Command {
    /// Poll the inventory's meters, store their readings and serve HTTP
    Run(run::Args),
    /// Run the daemon on a small simulated site, with no set-up
    Demo(demo::Args),
    /// Play the inventory's meters on pseudo-terminals and loopback ports
    Simulate(simulate::Args),
    /// Validate the inventory and its profiles, and say how long each bus's round will take
    Check,
    /// Show what is wrong, and how the running daemon's meters or all sites of a Postgres database are doing
    Status(status::Args),
    /// Serve the pages of all sites that share a Postgres database
    Serve,
    /// Explain a frame, field by field
    Decode(decode::Args),
    /// List the built-in meter models, or print one's profile as a start for your own
    Profiles(profiles::Args),
    /// Find the meters on a bus, and print them as an inventory
    Scan(scan::Args),
    /// Read one meter now, try an address, or show raw Modbus registers; nothing is stored
    Read(Box<read::Args>),
    /// Poll a bus or a meter now, and store the readings
    Poll(poll::Args),
    /// List a meter's commands, or send one to a meter or to a whole bus
    Send(send::Args),
    /// Close gaps from a meter's own archive
    Backfill(backfill::Args),
    /// Let a maker's tool use a bus for a while, over TCP
    Lend(lend::Args),
    /// Report consumption by metering point, for a month or a range of days
    Report(report::Args),
    /// Add readings noted by hand or exported from an earlier system
    Import(import::Args),
    /// Take wrong readings out of consumption, or bring them back
    Void(void::Args),
    /// Give readings to the metering point that they belong to, or swap those of crossed meters
    Move(move_readings::Args),
    /// Give a metering point's whole history to its new name
    Rename(rename::Args),
    /// Decode a meter's stored frames again, with today's profile, totals, channels and factor
    Redecode(redecode::Args),
    /// Make a held period billable as it is, until its total changes
    Accept(accept::Args),
    /// Book an amount for a period that was not measured, or suggest one
    Substitute(substitute::Args),
    /// Say who is billed for a metering point from which day
    Assign(assign::Args),
    /// Hand a period over: freeze its billable rows, and list those that are held
    Close(close::Args),
    /// Make a consistent copy of the local database, even while the daemon runs
    Backup(backup::Args),
    /// Vouch for this host's clock, so that readings taken while it was wrong are dated anew
    ConfirmClock,
    /// Make man pages or shell completions
    #[command(subcommand)]
    Generate(generate::Args),
}

impl Command {
    async fn run(self, config: &Config) -> Result<(), Failure> {
        match self {
            Self::Run(args) => run::main(config, args).await,
            Self::Demo(args) => demo::main(args).await,
            Self::Simulate(args) => simulate::main(config, args).await,
            Self::Check => check::main(config).await,
            Self::Status(args) => status::main(config, args).await,
            Self::Serve => serve::main(config).await,
            Self::Decode(args) => decode::main(config, args),
            Self::Profiles(args) => profiles::main(config, &args),
            Self::Scan(args) => scan::main(config, args).await,
            Self::Read(args) => read::main(config, &args).await,
            Self::Poll(args) => poll::main(config, args).await,
            Self::Send(args) => send::main(config, args).await,
            Self::Backfill(args) => backfill::main(config, args).await,
            Self::Lend(args) => lend::main(config, args).await,
            Self::Report(args) => report::main(config, args).await,
            Self::Import(args) => import::main(config, args).await,
            Self::Void(args) => void::main(config, args).await,
            Self::Move(args) => move_readings::main(config, args).await,
            Self::Rename(args) => rename::main(config, args).await,
            Self::Redecode(args) => redecode::main(config, args).await,
            Self::Accept(args) => accept::main(config, args).await,
            Self::Substitute(args) => substitute::main(config, args).await,
            Self::Assign(args) => assign::main(config, args).await,
            Self::Close(args) => close::main(config, args).await,
            Self::Backup(args) => backup::main(config, args).await,
            Self::ConfirmClock => confirm_clock::main(config).await,
            Self::Generate(args) => generate::main(args),
        }
    }
}

/// glibc would give each thread a heap of its own, and keep each at its peak: a tenth of a small site's memory.
#[allow(unsafe_code)]
fn share_one_heap() {
    // SAFETY: the call takes two integers, and no other thread is running yet. No safe binding offers it.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Runs the `meterd` command with the process's arguments.
pub fn main() -> ExitCode {
    share_one_heap();
    let Cli { command, config, logging } = Cli::parse();
    let _last_lines = stderr::DrainOnDrop;
    if matches!(command, Command::Run(_) | Command::Demo(_))
        && let Err(error) = stderr::start_queue()
    {
        return Failure::from(error).report().into();
    }
    logging.start(matches!(command, Command::Run(_)));
    descriptors::raise_limit();
    // One thread serves every bus: they spend their time waiting for the wire.
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().max_blocking_threads(MOST_BLOCKING_THREADS).build();
    let result = runtime.map_err(Failure::from).and_then(|runtime| {
        let result = tokio::task::LocalSet::new().block_on(&runtime, command.run(&config));
        // A name look-up or a sick adapter may still hold a blocking thread.
        runtime.shutdown_background();
        result
    });
    result.map_or_else(|failure| failure.report().into(), |()| ExitCode::SUCCESS)
}
