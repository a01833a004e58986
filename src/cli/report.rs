//! `meterd report`

use std::fs;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::ValueEnum;

use super::{Config, Failure, period, table};
use crate::billing::report::{Cell, Choice, Column, CsvStyle, Part, Report, Request, RowChoice};
use crate::inventory::Inventory;
use crate::language::Language;
use crate::store::ReportSource;
use crate::util::counted;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    period: period::Args,
    /// The format of the report [default: by the extension of --output, else table]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// Write to this file, not to standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Only this site; may be repeated [default: the inventory's site, or all sites if the inventory has no bus]
    #[arg(long)]
    site: Vec<String>,
    /// Only this metering point; may be repeated
    #[arg(long)]
    meter: Vec<String>,
    /// Only points that have this label in the inventory, as in building=3; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = label)]
    label: Vec<(String, String)>,
    /// Group by this label, with a subtotal for each of its values
    #[arg(long, value_name = "KEY", aliases = ["subtotals", "group-by"])]
    subtotal: Option<String>,
    /// Estimate a missing reading at the period's start or end, and mark such rows `estimated`
    #[arg(long)]
    estimate: bool,
    /// Only the held rows, which cannot be billed yet
    #[arg(long)]
    to_check: bool,
    /// Add the column `account`, and split a point's period wherever its account changes
    #[arg(long)]
    by_account: bool,
    /// Show the statements that `meterd close` has saved, in place of the present amounts
    #[arg(long, conflicts_with_all = ["estimate", "to_check"])]
    closed: bool,
    /// Only these columns, in this order, such as meter=Flat,heat_mwh; `default` stands for the usual ones
    #[arg(long, value_name = "COLUMN[=HEADING],...", value_delimiter = ',')]
    columns: Vec<Choice>,
    /// Write CSV for another program, not for a spreadsheet: no apostrophes, and no byte-order mark
    #[arg(long)]
    plain: bool,
    /// Write CSV with decimal commas and semicolons, for an Excel that is set up so
    #[arg(long)]
    decimal_comma: bool,
    /// Read the local database, although the inventory names a Postgres
    #[arg(long)]
    local: bool,
    /// The language of headings, words and notes: en or zh. JSON keeps its keys and words
    #[arg(long, value_name = "LANGUAGE", default_value = "en", value_parser = language, alias = "lang")]
    language: Language,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Table,
    Csv,
    Xlsx,
    Json,
}

fn label(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("write a label as KEY=VALUE, such as building=3")?;
    Ok((key.to_owned(), value.to_owned()))
}

fn language(tag: &str) -> Result<Language, &'static str> {
    Language::from_tag(tag).ok_or("write en for English, or zh for Simplified Chinese")
}

impl Args {
    fn rows(&self) -> RowChoice {
        match (self.closed, self.by_account) {
            (true, _) => RowChoice::Closed,
            (false, true) => RowChoice::ByAccount,
            (false, false) => RowChoice::Whole,
        }
    }

    fn format(&self) -> Result<Format, Failure> {
        let extension = self.output.as_deref().and_then(Path::extension).and_then(|extension| extension.to_str());
        if self.format.is_none() && extension.is_some_and(|own| ["xls", "ods"].contains(&&*own.to_lowercase())) {
            return Err(Failure::Usage("meterd writes workbooks only as XLSX; name the file FILE.xlsx".into()));
        }
        let usual = if self.plain { Format::Csv } else { Format::Table };
        let format = self.format.or_else(|| Format::from_str(extension?, true).ok()).unwrap_or(usual);
        if format == Format::Xlsx && self.output.is_none() && io::stdout().is_terminal() {
            return Err(Failure::Usage("a terminal cannot show a workbook; add --output FILE.xlsx".into()));
        }
        if self.decimal_comma && format != Format::Csv {
            return Err(Failure::Usage("--decimal-comma is for --format csv".into()));
        }
        if self.plain && format != Format::Csv {
            return Err(Failure::Usage("--plain is for --format csv".into()));
        }
        Ok(format)
    }
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let period = args.period.period()?;
    let rows = args.rows();
    let format = args.format()?;
    let inventory = config.load()?;
    let Args { site, meter, label, subtotal, estimate, to_check, columns, language, .. } = args;
    let mut request = Request {
        sites: site,
        meters: meter,
        labels: label,
        subtotal,
        estimate,
        to_check,
        period,
        columns,
        rows,
        language,
    };
    let own = Some(&inventory).filter(|inventory| !inventory.buses.is_empty());
    if request.sites.is_empty() && inventory.storage.postgres.is_some() && !args.local {
        request.sites.extend(own.and_then(|inventory| inventory.site.clone()));
    }
    let report = Report::build(open(&inventory, args.local, language).await?, request, own).await?;
    if report.summary.doubtful > 0 && !report.request.shows_billable() {
        let count = report.summary.doubtful;
        let rows = counted(count, "row");
        let warning = language.of(
            format!("{rows} must not be billed, which these columns do not show; add billable to --columns"),
            format!("有 {count} 条不可计费，但所选的列看不出来；请在 --columns 中加上 billable"),
        );
        eprintln!("meterd: {warning}");
    }

    let mut bytes = Vec::new();
    match format {
        Format::Table if report.has_chosen_columns() => write_chosen_table(&mut bytes, &report),
        Format::Table => write_table(&mut bytes, &report),
        Format::Csv => report.write_csv(&mut bytes, CsvStyle { decimal_comma: args.decimal_comma, plain: args.plain }),
        Format::Xlsx => report.write_xlsx(&mut bytes),
        Format::Json => report.write_json(&mut bytes),
    }?;
    let Some(file) = args.output else { return Ok(io::stdout().write_all(&bytes)?) };
    fs::write(&file, bytes).map_err(|error| Failure::Job(format!("cannot write {}: {error}", file.display())))?;
    let file = file.display();
    eprintln!("{}{}", language.of(format!("Wrote {file}: "), format!("已写入 {file}：")), summary(&report));
    Ok(())
}

/// Opens Postgres where there is one, since only it is sure to have the whole history.
async fn open(inventory: &Inventory, is_local: bool, t: Language) -> Result<ReportSource, Failure> {
    let local = ReportSource::local(&inventory.storage.local).await;
    let Some(postgres) = &inventory.storage.postgres else { return Ok(local?) };
    if is_local {
        let warning = t.of(
            "acceptances, substitutes, accounts and statements are in Postgres; this report lacks them",
            "认可、核定、账户和结算单都保存在 Postgres 中，本报表不含这些内容",
        );
        eprintln!("meterd: {warning}");
        return Ok(local?);
    }
    let hint = t.of("; --local reports from this concentrator's own database", "；加 --local 可改用本机数据库生成报表");
    let hint = if local.is_ok() { hint } else { "" };
    let central = ReportSource::central(postgres).await.map_err(|error| Failure::Job(format!("{error}{hint}")))?;
    if let Ok(mut local) = local
        && let Ok(waiting @ 1..) = local.undelivered().await
    {
        let warning = t.of(
            format!("the report lacks what has not reached Postgres yet (readings and corrections: {waiting})"),
            format!("本报表不含尚未送达 Postgres 的数据（读数和更正共 {waiting} 条）"),
        );
        eprintln!("meterd: {warning}{hint}");
    }
    Ok(central)
}

fn summary(report: &Report) -> String {
    let t = report.request.language;
    report.summary.in_words(t) + t.of(".", "。")
}

fn write_chosen_table(out: &mut impl Write, report: &Report) -> io::Result<()> {
    let all = report.rows().collect::<io::Result<Vec<_>>>()?;
    let columns = report.columns(&all);
    let mut rows = vec![columns.iter().map(|column| column.heading.clone()).collect()];
    rows.extend((0..all.len()).map(|row| columns.iter().map(|column| column.cells[row].to_string()).collect()));
    writeln!(out, "{}\n", report.title())?;
    table::write_aligned(out, &rows, &columns.iter().map(Column::has_numbers).collect::<Vec<_>>())?;
    writeln!(out, "\n{}", summary(report))
}

/// Writes three tables, since a whole row is wider than a terminal: what was used, the readings, and the notes.
fn write_table(out: &mut impl Write, report: &Report) -> io::Result<()> {
    let all = report.rows().collect::<io::Result<Vec<_>>>()?;
    let columns = report.filled_columns(&all);
    let is_name = |column: &&Column| match column.part {
        Part::Name => column.name != "site" || report.sites.len() > 1,
        // The title has the period, but a point's rows differ in their days.
        Part::Period => column.name != "month" && report.request.rows != RowChoice::Whole,
        _ => false,
    };
    writeln!(out, "{}", report.title())?;
    for parts in [&[Part::Label, Part::Result][..], &[Part::Readings], &[Part::Note]] {
        let own = columns.iter().filter(|column| parts.contains(&column.part));
        let shown: Vec<&Column> = columns.iter().filter(is_name).chain(own.clone()).collect();
        let filled = (0..all.len()).filter(|&row| own.clone().any(|column| column.cells[row] != Cell::Empty));
        let mut rows = vec![shown.iter().map(|column| column.heading.clone()).collect()];
        rows.extend(filled.map(|row| shown.iter().map(|column| column.cells[row].to_string()).collect()));
        if rows.len() > 1 {
            writeln!(out)?;
            table::write_aligned(out, &rows, &shown.iter().map(|column| column.has_numbers()).collect::<Vec<_>>())?;
        }
    }
    writeln!(out, "\n{}", summary(report))
}
