//! The command line: one file for each subcommand, and wiring only.

mod accept;
mod arguments;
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
mod help;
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
mod progress;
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

/// Polls heat, water and electricity meters on shared serial buses, and keeps exact readings in SQL.
#[derive(Parser)]
#[command(name = "meterd", version, long_about = help::METERD)]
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
    /// Run the daemon, which polls the meters, stores their readings and serves the status pages
    #[command(long_about = help::RUN)]
    Run(run::Args),
    /// Run the daemon on a small simulated site, with no set-up
    #[command(long_about = help::DEMO)]
    Demo(demo::Args),
    /// Simulate the inventory's meters, to try it without a bus
    #[command(long_about = help::SIMULATE)]
    Simulate(simulate::Args),
    /// Check the inventory and its profiles for mistakes
    #[command(long_about = help::CHECK)]
    Check,
    /// Show what is wrong at this site, or at all sites of a Postgres database
    #[command(long_about = help::STATUS)]
    Status(status::Args),
    /// Serve the status pages of all sites of a Postgres database
    #[command(long_about = help::SERVE)]
    Serve,
    /// Explain the bytes of a meter's message, field by field
    #[command(long_about = help::DECODE)]
    Decode(decode::Args),
    /// List the built-in meter models, or print one's profile as a start for your own
    #[command(long_about = help::PROFILES)]
    Profiles(profiles::Args),
    /// Find the meters on a bus, and print them as an inventory
    #[command(long_about = help::SCAN)]
    Scan(scan::Args),
    /// Read one meter now and show its values, without storing them
    #[command(long_about = help::READ)]
    Read(Box<read::Args>),
    /// Poll a bus or a meter now, and store the readings
    #[command(long_about = help::POLL)]
    Poll(poll::Args),
    /// List a meter's commands, or send one to a meter or to a whole bus
    #[command(long_about = help::SEND)]
    Send(send::Args),
    /// Fetch the past totals that a meter keeps, to fill gaps in its readings
    #[command(long_about = help::BACKFILL)]
    Backfill(backfill::Args),
    /// Let a maker's tool use a bus for a while, over TCP
    #[command(long_about = help::LEND)]
    Lend(lend::Args),
    /// Report consumption by metering point, for a month or a range of days
    #[command(long_about = help::REPORT)]
    Report(report::Args),
    /// Add readings noted by hand or exported from an earlier system
    #[command(long_about = help::IMPORT)]
    Import(import::Args),
    /// Stop wrong readings from counting, or bring them back
    #[command(long_about = help::VOID)]
    Void(void::Args),
    /// Move readings to the metering point that they belong to, or swap those of two points
    #[command(long_about = help::MOVE)]
    Move(move_readings::Args),
    /// Give a metering point's whole history to its new name
    #[command(long_about = help::RENAME)]
    Rename(rename::Args),
    /// Work out a meter's readings again from its stored replies, after its settings were corrected
    #[command(long_about = help::REDECODE)]
    Redecode(redecode::Args),
    /// Confirm an amount that meterd has a doubt about, so that it can be billed
    #[command(long_about = help::ACCEPT)]
    Accept(accept::Args),
    /// Enter the amount to bill for a period that was not measured, or have one suggested
    #[command(long_about = help::SUBSTITUTE)]
    Substitute(substitute::Args),
    /// Say which account pays for a metering point, and from which day
    #[command(long_about = help::ASSIGN)]
    Assign(assign::Args),
    /// Save a period's billable rows as statements, and list the rows that cannot be billed yet
    #[command(long_about = help::CLOSE)]
    Close(close::Args),
    /// Copy the local database to a file, even while the daemon runs
    #[command(long_about = help::BACKUP)]
    Backup(backup::Args),
    /// Confirm that this computer's clock is right, and correct readings taken while it was wrong
    #[command(long_about = help::CONFIRM_CLOCK)]
    ConfirmClock,
    /// Make man pages or shell completions
    #[command(subcommand, long_about = help::GENERATE)]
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
