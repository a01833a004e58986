//! The meter list of `scan --list`, and the accounts of `assign`, as text or as a workbook.
//!
//! The input's first byte chooses between the two, the file's form, and the order of dates.

use std::collections::HashSet;
use std::path::Path;
use std::sync::LazyLock;

use super::imports::{packed, pick, saved, unpacked};
use super::{Target, manual_blocks};
use crate::billing::accounts_file;
use crate::billing::import::FileOptions;
use crate::inventory::Inventory;
use crate::line::LocalFuture;
use crate::poll::jobs::{Probe, ProbeAnswer};
use crate::protocol::JobError;
use crate::scan::list::{self, BusIndex, Buses, List, Outcome, Plan, Site};
use crate::testing::paused;

pub const LISTS: Target = Target { run, seeds };

/// Bits of the first byte. With `IS_UNPACKED`, the file is given as the parts of a workbook.
const IS_ACCOUNTS: u8 = 1;
const IS_UNPACKED: u8 = 2;
const HAS_ONE_BUS: u8 = 4;

const PATH: &str = "/nonexistent/meterd.toml";
const BUSES: [&str; 3] = [
    "name = 'riser-1'\nport = 'one'\nprotocol = 'cjt188'\nmaker = '1111'\nmeter = [{ name = 'shop', address = '21100001' }]",
    "name = 'riser-2'\nport = 'two'\nprotocol = 'mbus'",
    "name = 'riser-3'\nport = 'three'\nprotocol = 'dlt645'",
];
const METER_LISTS: [&str; 3] = [
    "name,number\nflat-101,21100417\nshop,21100001\n",
    "表计清单\n序号,房号,表号,安装日期\n1,101室,11110021100417,2026/1/2\n2,102室,21100418,\n合计,2,,\n",
    "Name;Number;Bus;Floor\nflat-101;=\"00100417\";riser-1;1\n\"flat \"\"2\"\"\";21100418;riser-1;2\n",
];
const ACCOUNTS: [&str; 3] = [
    "site,meter,account,from\ns,101室,004711,2025-06-01\ns,101室,-,2026-01-16\n",
    "Mieterliste\r\n\r\nWohnung;Mieter;Kunden-Nr.;Gültig ab\r\n101;Müller;'004711;01.06.2025\r\n101;;'-;16.01.2026",
    "房号,户号,入住日期\n101室,004711,2025年6月1日\n101室,－,2026/1/16 0:00\n合计,2,",
];

/// With all the buses, and with only the first, where a row needs no search.
static SITES: LazyLock<[Site; 2]> = LazyLock::new(|| {
    let site = |buses: &[&str]| {
        let text = buses.iter().map(|keys| format!("[[bus]]\n{keys}\n")).collect();
        Site::new(text, Path::new(PATH)).unwrap()
    };
    [site(&BUSES), site(&BUSES[..1])]
});

fn run(input: &[u8]) -> bool {
    let [choice, given @ ..] = input else { return false };
    let bytes = if choice & IS_UNPACKED == 0 { given.to_vec() } else { packed(given) };
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let options = FileOptions { date_order: pick(choice >> 3), ..FileOptions::default() };
    if choice & IS_ACCOUNTS == 0 {
        read_meters(file.path(), &options, &SITES[usize::from(choice & HAS_ONE_BUS != 0)])
    } else {
        read_accounts(file.path(), &options)
    }
}

fn read_meters(path: &Path, options: &FileOptions, site: &Site) -> bool {
    let planned = Plan::new(List::read(path, options, site), site);
    assert!(!planned.as_ref().is_err_and(Vec::is_empty), "it is refused without a word");
    let Ok((mut plan, _)) = planned else { return false };
    paused(list::search(&mut plan, site, &Unplugged));
    let outcome = Outcome::of(&plan, site, path).unwrap();
    let (written, _) = Inventory::parse_with(&outcome.text, Path::new(PATH), &site.profiles, Default::default())
        .unwrap_or_else(|findings| panic!("{}, in:\n{}", findings[0], outcome.text));
    assert_eq!(written.meters().count(), site.inventory.meters().count() + outcome.added);
    true
}

fn read_accounts(path: &Path, options: &FileOptions) -> bool {
    let read = accounts_file::read(path, options);
    assert!(!read.as_ref().is_err_and(Vec::is_empty), "it is refused without a word");
    let Ok((rows, _)) = read else { return false };
    let days: HashSet<_> = rows.iter().map(|row| (&row.site, &row.meter, row.from)).collect();
    assert_eq!(days.len(), rows.len(), "a point has two accounts from one day");
    assert!(rows.iter().all(|row| !row.meter.is_empty() && row.account.as_deref() != Some("")));
    !rows.is_empty()
}

/// Buses whose ports cannot be opened. What meters answer is for the target `replies`.
struct Unplugged;

impl Buses for Unplugged {
    fn ask(&self, _: BusIndex, _: Probe) -> LocalFuture<'_, Result<ProbeAnswer, JobError>> {
        Box::pin(async { Err(JobError::Failed("it is unplugged".into())) })
    }

    fn begin_stage(&self, _: String) {}

    fn progress(&self, _: usize, _: usize) {}

    fn say(&self, _: String) {}
}

fn seeds() -> Vec<Vec<u8>> {
    let shown = manual_blocks("csv");
    let shown_lists = shown.iter().map(String::as_str).filter(|block| block.contains("number"));
    let lists = shown_lists.chain(METER_LISTS).flat_map(|text| [(0, text), (HAS_ONE_BUS, text)]);
    let mut seeds = Vec::new();
    for (choice, text) in lists.chain(ACCOUNTS.map(|text| (IS_ACCOUNTS, text))) {
        seeds.extend(saved(text.into()).map(|file| [vec![choice], file].concat()));
        seeds.push([vec![choice | IS_UNPACKED], unpacked(&workbook(text))].concat());
    }
    seeds
}

/// A sheet with the cells of a text that has commas or semicolons between them.
fn workbook(text: &str) -> Vec<u8> {
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet();
    for (row, line) in (0..).zip(text.lines()) {
        for (column, cell) in (0..).zip(line.split([',', ';'])) {
            match cell.parse::<u32>() {
                Ok(number) => sheet.write(row, column, number).unwrap(),
                Err(_) => sheet.write(row, column, cell).unwrap(),
            };
        }
    }
    workbook.save_to_buffer().unwrap()
}
