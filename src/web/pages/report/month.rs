//! Everything that the report page shows of a month, from one snapshot of the database.

use super::books::Books;
use super::source;
use super::steps::{Step, Steps};
use super::words::Amount;
use crate::billing::report::{Entry, Period, Row, RowChoice, Worklist};
use crate::reading::Keyword;
use crate::status::Search;
use crate::store::{self, ReportQueries};
use crate::web::Source;
use crate::web::pages::{PageContext, Pager};

keywords! {
    /// Which rows are listed.
    #[derive(Default)]
    pub enum Filter {
        #[default]
        All = "all",
        Held = "held",
        Closed = "closed",
    }
}

pub struct Month {
    pub period: Period,
    pub is_over: bool,
    /// The rows as they are today.
    pub list: Worklist,
    pub filter: Filter,
    pub lines: Vec<Line>,
    pub pager: Pager,
    /// Of the rows that the search finds; of their statements, if those are listed.
    pub sums: Vec<Row>,
    /// None where the database does not have them.
    pub books: Option<Books>,
}

pub struct Line {
    pub entry: Entry,
    pub steps: Vec<Step>,
}

impl Line {
    /// How many steps are not folded away: up to the first that needs no reading, since the clerk may have none.
    pub fn shown_steps(&self) -> usize {
        self.steps.iter().take_while(|step| step.file.is_some()).count() + 1
    }
}

impl Month {
    pub async fn load(source: &Source, context: &PageContext, period: Period) -> store::Result<Self> {
        let mut database = source::open(source, context).await?;
        let queries = &mut database.snapshot().await?;
        let site = context.has_many_sites.then_some(context.site.name.as_str());
        let has_books = !source.is_local_chosen(&context.request) && queries.has_books().await?;
        let search = Search::new(context.request.get("q"));
        let worklist = async |queries: &mut ReportQueries<'_>, rows| {
            let request = source::request(context, period, rows);
            Worklist::build(queries, &request, context.today(), |row| is_found(&search, row)).await
        };
        let list = worklist(queries, if has_books { RowChoice::ByAccount } else { RowChoice::Whole }).await?;
        let mut books = None;
        if has_books {
            books = Some(Books::load(queries, &context.site.name, site, period, list.has_parents).await?);
        }

        let has_statements = books.as_ref().is_some_and(|books| books.are_within(period));
        let filter = Filter::from_word(context.request.get("show"));
        let filter = filter.filter(|&filter| filter != Filter::Closed || has_statements).unwrap_or_default();
        let statements =
            if filter == Filter::Closed { Some(worklist(queries, RowChoice::Closed).await?) } else { None };
        let listed = statements.as_ref().unwrap_or(&list);
        let pager = Pager::new(&context.request, if filter == Filter::Held { listed.found_held } else { listed.found });
        let entries = listed.entries(pager.shown.clone())?;

        let held = entries.iter().filter(|entry| entry.is_held);
        let held: Vec<&str> = held.map(|entry| entry.row.meter.as_str()).collect();
        let mut measured = Vec::new();
        if has_books && !held.is_empty() {
            measured = queries.measured_before(&context.site.name, &held, period).await?;
        }
        let mut lines = Vec::new();
        for entry in entries {
            let has_suggestion = measured.contains(&entry.row.meter);
            let steps = Steps { context, site, entry: &entry, has_suggestion };
            // Without the books, a row that seems held may have been settled.
            let steps = if entry.is_held && has_books { steps.all(queries).await? } else { Vec::new() };
            lines.push(Line { entry, steps });
        }
        let sums = listed.sums.clone();
        Ok(Self { period, is_over: period.last < context.today(), list, filter, lines, pager, sums, books })
    }

    /// The columns that the listed rows, or their sums, fill.
    pub fn amounts(&self) -> Vec<Amount> {
        let rows = self.lines.iter().map(|line| &line.entry.row).chain(&self.sums);
        Amount::filled(rows.map(|row| row.sum.columns()))
    }

    pub fn has_steps(&self) -> bool {
        self.lines.iter().any(|line| !line.steps.is_empty())
    }

    pub fn has_listed_accounts(&self) -> bool {
        self.lines.iter().any(|line| line.entry.row.account.is_some())
    }

    pub fn is_adjusted(&self, entry: &Entry) -> bool {
        let mut adjustments = self.books.iter().flat_map(|books| &books.adjustments);
        adjustments.any(|each| each.meter == entry.row.meter && each.days().overlaps(entry.days))
    }

    pub fn has_statements(&self) -> bool {
        self.books.as_ref().is_some_and(|books| books.are_within(self.period))
    }
}

fn is_found(search: &Search, row: &Row) -> bool {
    let labels = row.labels.iter().map(|(key, value)| (key.as_str(), value.as_str()));
    let account = row.account.iter().flat_map(|account| ["account", "账户"].map(|key| (key, account.as_str())));
    let mut serials = row.serials.iter().map(|serial| Some(serial.as_str())).chain([None]);
    serials.any(|serial| search.matches(&row.meter, "", labels.clone().chain(account.clone()), serial))
}
