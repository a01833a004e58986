//! What `--help` says above each command's options: what the command does and changes, examples, and its manual page.

pub const METERD: &str = "\
meterd polls heat, water and electricity meters on shared serial buses, stores exact readings in SQL,
and works out what each metering point has used.

The inventory is the file meterd.toml, which lists a site's buses and meters. A metering point is a
place where use is measured, such as flat-101. The daemon is `meterd run`, which polls all the time.

Examples:
  meterd demo
  meterd report --help

Manual: docs/installers.md, docs/operators.md, docs/billing.md
The Debian package has these pages in /usr/share/doc/meterd.";

pub const RUN: &str = "\
Runs the daemon until you stop it. The daemon polls the inventory's meters, stores their readings, and
serves the status pages and metrics over HTTP. SIGHUP makes it read the inventory again.

Examples:
  meterd run --config /etc/meterd/meterd.toml
  meterd run --once

Manual: docs/operators.md";

pub const DEMO: &str = "\
Runs the daemon on simulated meters that have three months of history. The demo writes its own
inventory and database into a folder, and ignores --config. Ctrl-C stops it.

Example:
  meterd demo --dir /tmp/demo

Manual: docs/simulation.md";

pub const SIMULATE: &str = "\
Simulates the meters of your inventory, so that you can try it without a bus. It writes a copy of the
inventory with simulated ports and a database of its own. Give that copy to other commands with
--config. Ctrl-C stops the meters.

Examples:
  meterd simulate --dir /tmp/trial
  meterd simulate --fault flat-101=flipped:30

Manual: docs/simulation.md";

pub const CHECK: &str = "\
Lists the mistakes in the inventory and its profiles, each with its line. If there are none, it shows
how long polling each bus takes, and how fast the database will grow. It changes nothing.

Example:
  meterd check --config new.toml

Manual: docs/inventory.md";

pub const STATUS: &str = "\
Asks the running daemon what is wrong and what to try, and lists its buses and meters. With an inventory
that names only a Postgres database, it shows all sites of that database. It changes nothing.

Examples:
  meterd status
  meterd status --site north-street --json

Manual: docs/operators.md, docs/sites.md";

pub const SERVE: &str = "\
Serves the status pages of all sites in the Postgres database that the inventory names, until you stop
it. It polls no meter.

Example:
  meterd serve --config central.toml

Manual: docs/sites.md";

pub const DECODE: &str = "\
Explains each field of a frame, which is one message to or from a meter, and shows the reading in it.
It knows CJ/T 188, M-Bus, DL/T 645 and HART. It needs no meter and no inventory, and changes nothing.

Examples:
  meterd decode 10 5B 01 5C 16
  meterd decode --profile broad --json < frame.txt

Manual: docs/protocols.md";

pub const PROFILES: &str = "\
Lists the meter models that are built in. A profile is the file that describes a model. With a name,
the command prints that profile, which you can save as a start for your own. It changes nothing.

Examples:
  meterd profiles
  meterd profiles sdm630

Manual: docs/profiles.md";

pub const SCAN: &str = "\
Finds the meters on a bus, and prints them as an inventory. With --list, it looks for the meters of a
spreadsheet, and names them from it. A scan changes neither the meters nor your inventory. Send the
output to a new file, since the shell would empty meterd.toml before meterd reads it.

Examples:
  meterd scan --port /dev/ttyUSB0 --protocol mbus --secondary > found.toml
  meterd scan --list flats.xlsx --maker 1111 > new.toml

Manual: docs/installers.md, docs/lists.md";

pub const READ: &str = "\
Reads one meter now, and shows its values. It stores nothing; `meterd poll` stores a reading. For a
meter that the inventory does not list, give --address with --bus or --port.

Examples:
  meterd read flat-101
  meterd read --port /dev/ttyUSB0 --protocol modbus --profile v51 --address 7

Manual: docs/installers.md, docs/commands.md";

pub const POLL: &str = "\
Reads meters now and stores their readings, as after a repair. It works with the daemon running or
stopped. The exit code is 1 if a meter gave no reading.

Examples:
  meterd poll riser-1
  meterd poll flat-101

Manual: docs/commands.md";

pub const SEND: &str = "\
Sends a command to a meter, such as one that sets its clock or its address. meterd asks you before it
changes a meter, and records the command in the view `events`. Without a command, it lists the
meter's commands.

Examples:
  meterd send flat-102 set-address 12 --dry-run
  meterd send --bus riser-1 set-clock

Manual: docs/commands.md";

pub const BACKFILL: &str = "\
Many meters keep their totals of past days or months in an archive. This command fetches those totals,
and stores them as readings. It changes nothing in the meter, and is safe to repeat.

Examples:
  meterd backfill flat-101
  meterd backfill --bus riser-1 --since 2026-01-01

Manual: docs/commands.md";

pub const LEND: &str = "\
Gives a bus to a maker's tool, which connects over TCP. meterd does not poll that bus while the tool is
connected. The tool can do anything to the meters, and can move valves. The loan ends when the tool
hangs up, the time is over, or you press Ctrl-C.

Example:
  meterd lend riser-1 --listen 127.0.0.1:5020 --for 30m

Manual: docs/commands.md";

pub const REPORT: &str = "\
Shows what each metering point used in a period, and whether that amount may be billed. A row that cannot
be billed yet is held, and its note says what to do. A report changes no reading and no decision.

Examples:
  meterd report --month 2026-01 --to-check
  meterd report --month 2026-01 --closed --output january.xlsx

Manual: docs/billing.md, docs/reports.md";

pub const IMPORT: &str = "\
Stores the readings of a CSV or XLSX file. If one row has an error, nothing is stored. Readings that
are stored already are skipped. To take an import back, use `meterd void`.

Examples:
  meterd import readings.csv --dry-run
  meterd import readings.xlsx --column Flat=meter

Manual: docs/import.md";

pub const VOID: &str = "\
Marks a metering point's readings between two times as void, so that they do not count towards
consumption. The readings are not erased, and --undo brings them back.

Example:
  meterd void flat-101 --from 2026-02-01 --to 2026-02-01 --reason \"20744 typed as 207440\"

Manual: docs/corrections.md";

pub const MOVE: &str = "\
Moves the readings between two times from one metering point to another. If two meters were crossed,
so that each point got the other's readings, correct the inventory first, and then use --swap.

Example:
  meterd move flat-101 flat-102 --from 2025-12-20 --to 2026-02-04 --swap --reason \"crossed wires\"

Manual: docs/corrections.md";

pub const RENAME: &str = "\
Gives a metering point's readings, events, decisions and statements to its new name. Change the name in
the inventory and reload the daemon first.

Example:
  meterd rename shop flat-001

Manual: docs/corrections.md";

pub const REDECODE: &str = "\
Works out a meter's readings again from its stored replies. Run it after you have corrected the meter's
profile, decimals, totals, channels or factor. A reading that comes out differently becomes void, and a
new reading replaces it.

Examples:
  meterd redecode flat-101 --dry-run
  meterd redecode flat-101 --from 2026-01-12 --reason \"the energy has three decimals\"

Manual: docs/redecode.md";

pub const ACCEPT: &str = "\
meterd holds a period back from billing if it has a doubt about the amount. This command records that
the amount is right, and makes the period billable. If the amount changes later, the period is held again.

Example:
  meterd accept flat-101 --month 2026-01 --reason \"read on 3 February\"

Manual: docs/billing.md, docs/books.md";

pub const SUBSTITUTE: &str = "\
Records the amount to bill for a period that was not measured. Your amount replaces the whole amount of
the period, not only that of the missing days. The readings stay as they are.

Examples:
  meterd substitute flat-101 --month 2026-01 --suggest
  meterd substitute flat-101 --month 2026-01 --heat-kwh 744 --reason \"the battery was flat\"

Manual: docs/billing.md, docs/books.md";

pub const ASSIGN: &str = "\
Records which account pays for a metering point from a given day, as when a tenant moves in. The account
pays until the point's next account begins. A file assigns many accounts at once.

Examples:
  meterd assign flat-101 A-2041 --from 2026-01-16
  meterd assign tenants.xlsx --dry-run

Manual: docs/billing.md, docs/books.md";

pub const CLOSE: &str = "\
Saves each billable row of a period as a statement, which later corrections do not change. It lists the
rows that are still held: settle them, and close again. `meterd report --closed` shows the statements.

Examples:
  meterd close --month 2026-01
  meterd close --meter flat-101 --from 2026-01-01 --to 2026-01-15

Manual: docs/billing.md, docs/books.md";

pub const BACKUP: &str = "\
Copies this computer's SQLite database to a new file. The daemon may go on running meanwhile. The command
does not back up a Postgres database.

Example:
  meterd backup /var/backups/meterd-2026-02-01.db

Manual: docs/operators.md";

pub const CONFIRM_CLOCK: &str = "\
Tells meterd that this computer's clock is right. Run it after you have set the clock by hand, at a site
with no time server. meterd then corrects the times of the readings that it took since the boot while the
clock was wrong. The confirmation lasts until the next boot, or until the clock is set again.

Example:
  meterd confirm-clock

Manual: docs/operators.md";

pub const GENERATE: &str = "\
Writes man pages into a folder, or prints completions for a shell. The Debian package has both already.

Examples:
  meterd generate man /usr/local/share/man/man1
  meterd generate completions bash > meterd.bash

Manual: docs/operators.md";

#[cfg(test)]
mod tests {
    use std::path::Path;

    use clap::{CommandFactory, Parser};

    use crate::cli::Cli;

    /// The arguments that a shell would pass: it knows double quotes, and ends at a redirection.
    fn arguments(line: &str) -> Vec<&str> {
        let command = line.split(['<', '>']).next().unwrap();
        let mut words = Vec::new();
        for (index, part) in command.split('"').enumerate() {
            if index % 2 == 1 { words.push(part) } else { words.extend(part.split_whitespace()) }
        }
        words
    }

    #[test]
    fn every_command_has_examples_that_parse_and_names_pages_that_exist() {
        let meterd = Cli::command();
        for command in meterd.get_subcommands().chain([&meterd]) {
            let name = command.get_name();
            let help = command.get_long_about().map(ToString::to_string).unwrap_or_default();

            let examples: Vec<&str> = help.lines().filter(|line| line.starts_with("  meterd ")).collect();
            assert!(!examples.is_empty(), "the help of {name} has no example");
            for example in examples {
                let words = arguments(example);
                assert!(name == "meterd" || words[1] == name, "{example} is no example of {name}");
                if let Err(error) = Cli::try_parse_from(words) {
                    assert_eq!(error.kind(), clap::error::ErrorKind::DisplayHelp, "{example}: {error}");
                }
            }

            let pages = help.lines().find_map(|line| line.strip_prefix("Manual: "));
            for page in pages.unwrap_or_else(|| panic!("the help of {name} names no page")).split(", ") {
                assert!(Path::new(env!("CARGO_MANIFEST_DIR")).join(page).is_file(), "{name}: there is no {page}");
            }
        }
    }
}
