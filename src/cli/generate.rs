//! `meterd generate`, which the package's build uses.

use std::io;
use std::path::PathBuf;

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Failure};

#[derive(clap::Subcommand)]
pub enum Args {
    /// Write a man page for meterd and one for each command
    Man {
        /// The folder to write into; it must exist
        folder: PathBuf,
    },
    /// Print the completions for a shell
    Completions {
        /// The shell that will load them
        shell: Shell,
    },
}

pub fn main(args: Args) -> Result<(), Failure> {
    match args {
        Args::Man { folder } => clap_mangen::generate_to(Cli::command(), folder)?,
        Args::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "meterd", &mut script);
            io::Write::write_all(&mut io::stdout(), &script)?;
        }
    }
    Ok(())
}
