//! A CSV file or a workbook as rows of cells, which can be gone through more than once.

use std::io::{self, Read};
use std::ops::ControlFlow;
use std::path::Path;

use super::workbook::Workbook;
use crate::document::{Scratch, Stored, file, text};

const LIMIT_MIB: u64 = 256;
pub const MOST_ROWS: usize = 5_000_000;
pub const LONGEST_ROW_KIB: usize = 64;
/// How many rows may stand above the header.
const MOST_TITLE_ROWS: usize = 100;
/// What the CSV reader may take in for one row: that includes the empty lines before it, and what it reads ahead.
const MOST_BYTES_FOR_A_ROW: u64 = 256 << 10;
const DELIMITERS: [u8; 4] = *b",;\t|";

#[derive(Clone, Debug, Default)]
pub struct Cell {
    /// Trimmed.
    pub text: String,
    /// A workbook holds it as a number, so `text` has a decimal point.
    pub is_number: bool,
    /// A workbook holds it as a date or a time.
    pub is_date: bool,
}

/// A workbook's cell that spans several rows.
pub struct MergedCell {
    pub column: usize,
    pub first_line: u32,
    pub last_line: u32,
}

impl Cell {
    pub fn text(text: &str) -> Self {
        let is_blank = |each: char| each.is_whitespace() || matches!(each, '\u{200b}'..='\u{200f}' | '\u{feff}');
        Self { text: text.trim_matches(is_blank).to_owned(), ..Self::default() }
    }
}

/// The text of a row's cell; empty if there is no such column.
pub fn text(cells: &[Cell], at: impl Into<Option<usize>>) -> &str {
    at.into().and_then(|at| cells.get(at)).map_or("", |cell| &cell.text)
}

/// Takes a row's number, from 1, and its cells, of which some are filled.
pub type RowVisitor<'a> = &'a mut dyn FnMut(u32, &[Cell]) -> ControlFlow<()>;

/// What is wrong, and on which line; 0 stands for the whole file.
pub type LineError = (u32, String);

fn too_many_rows() -> LineError {
    (0, format!("the file has more than the limit of {MOST_ROWS} rows; import it in parts"))
}

pub fn no_header(example: &str) -> LineError {
    let advice = format!("put a row such as {example} above the others, or name its columns with --column HEADER=NAME");
    (0, format!("the file has no header row that meterd knows; {advice}"))
}

pub enum Table {
    Text { text: Stored, delimiter: u8 },
    Workbook(Box<Workbook>),
}

impl Table {
    /// Opens a file as text or as a workbook, by its content and not by its name, and looks for its header.
    pub fn open(
        file: Stored,
        sheet: Option<&str>,
        fit: HeaderTest<'_>,
    ) -> Result<(Self, Option<HeaderRow>), LineError> {
        let whole = |message: String| (0, message);
        let mut bytes = Vec::new();
        file.clone().take(4).read_to_end(&mut bytes).map_err(unreadable)?;
        if bytes.starts_with(b"PK\x03\x04") {
            let (workbook, found) = Workbook::open(file, sheet, fit)?;
            Ok((Self::Workbook(Box::new(workbook)), found))
        } else if bytes.starts_with(b"\xd0\xcf\x11\xe0") {
            Err(whole("the file is an old .xls workbook, or has a password; save it as plain XLSX or CSV".into()))
        } else if sheet.is_some() {
            Err(whole("--sheet is for a workbook, and this file is text".into()))
        } else {
            Self::open_text(file, fit)
        }
    }

    /// Opens a text file, with the delimiter that gives the best header, and of those the earliest.
    fn open_text(file: Stored, fit: HeaderTest<'_>) -> Result<(Self, Option<HeaderRow>), LineError> {
        let mut text = Scratch::default();
        // Counting lines is far quicker than reading rows.
        if text::clean_table(file, &mut text).map_err(unreadable)?.line_ends > MOST_TITLE_ROWS + 1 + MOST_ROWS {
            return Err(too_many_rows());
        }
        let text = text.finish().map_err(unreadable)?;
        let tries = DELIMITERS.map(|delimiter| {
            Ok(find_header(fit, |visit| text_rows(&text, delimiter, visit))?.map(|header| (delimiter, header)))
        });
        let best = tries.iter().flatten().flatten().min_by_key(|(_, header)| (header.fit, header.line)).cloned();
        if let (None, Some(problem)) = (&best, tries.into_iter().find_map(Result::err)) {
            return Err(problem);
        }
        let (delimiter, found) = best.unzip();
        Ok((Self::Text { text, delimiter: delimiter.unwrap_or(b',') }, found))
    }

    pub fn delimiter(&self) -> Option<u8> {
        if let Self::Text { delimiter, .. } = self { Some(*delimiter) } else { None }
    }

    pub fn merged_cells(&mut self) -> Result<Vec<MergedCell>, LineError> {
        if let Self::Workbook(workbook) = self { workbook.merged_cells() } else { Ok(Vec::new()) }
    }

    fn rows(&mut self, visit: RowVisitor<'_>) -> Result<(), LineError> {
        match self {
            Self::Text { text, delimiter } => text_rows(text, *delimiter, visit),
            Self::Workbook(workbook) => workbook.rows(visit),
        }
    }

    /// Visits the rows below the header, of which there must be some.
    pub fn rows_below(
        &mut self,
        header_line: u32,
        mut visit: impl FnMut(u32, &[Cell]) -> io::Result<()>,
    ) -> Result<(), LineError> {
        let mut count = 0;
        let mut visited = Ok(());
        self.rows(&mut |line, cells| {
            if line > header_line {
                count += 1;
                visited = visit(line, cells);
            }
            if count > MOST_ROWS || visited.is_err() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        match visited.map(|()| count).map_err(unreadable)? {
            0 => Err((header_line, "there are no rows below the header".into())),
            1..=MOST_ROWS => Ok(()),
            _ => Err(too_many_rows()),
        }
    }
}

/// Copies the file to a scratch file. It is read several times, which a pipe would not allow, and must not change.
pub fn copy(path: &Path) -> Result<Stored, LineError> {
    let mut copy = Scratch::default();
    file::copy(path, LIMIT_MIB, &mut copy).and_then(|()| copy.finish()).map_err(|error| match error.kind() {
        io::ErrorKind::FileTooLarge => (0, format!("{error}; import it in parts")),
        _ => (0, format!("cannot read the file: {error}")),
    })
}

pub fn unreadable(error: io::Error) -> LineError {
    (0, error.to_string())
}

/// How much of a header a row is; the best comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    Whole,
    /// It lacks a column. A title such as "Date:, 1 May, Flat:, 101" looks the same.
    Part,
}

pub type HeaderTest<'a> = &'a dyn Fn(&[Cell]) -> Option<Fit>;

#[derive(Clone)]
pub struct HeaderRow {
    pub line: u32,
    pub cells: Vec<Cell>,
    pub fit: Fit,
}

/// The first whole header, or else the first that is meant as one.
pub fn find_header(
    fit: HeaderTest<'_>,
    rows: impl FnOnce(RowVisitor<'_>) -> Result<(), LineError>,
) -> Result<Option<HeaderRow>, LineError> {
    let mut found: Option<HeaderRow> = None;
    let mut count = 0;
    rows(&mut |line, cells| {
        count += 1;
        let own = fit(cells);
        if let Some(fit) = own.filter(|own| found.as_ref().is_none_or(|found| *own < found.fit)) {
            found = Some(HeaderRow { line, cells: cells.to_vec(), fit });
        }
        if own == Some(Fit::Whole) || count > MOST_TITLE_ROWS {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })?;
    Ok(found)
}

fn text_rows(text: &Stored, delimiter: u8, visit: RowVisitor<'_>) -> Result<(), LineError> {
    // The second line end is only ever reached by a row whose quotation mark is not closed.
    let source = text.clone().chain(&b"\n"[..]).chain(&b"\n"[..]).take(MOST_BYTES_FOR_A_ROW);
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(source);
    let mut record = csv::StringRecord::new();
    let mut cells = Vec::new();
    loop {
        reader.get_mut().set_limit(MOST_BYTES_FOR_A_ROW);
        let read = reader.read_record(&mut record);
        let is_cut = reader.get_ref().limit() == 0;
        let has_line_end = !is_cut && !reader.get_ref().get_ref().get_ref().1.is_empty();
        // A record's own position is that of the empty lines before it, so its line is counted back from its end.
        let line_ends = record.as_slice().matches('\n').count() + usize::from(has_line_end);
        let line = (reader.position().line() as usize).saturating_sub(line_ends) as u32;
        if is_cut || record.as_slice().len() + record.len() > LONGEST_ROW_KIB << 10 {
            let advice = "is a quotation mark not closed, or is this no table?";
            return Err((line, format!("the row is longer than the limit of {LONGEST_ROW_KIB} KiB; {advice}")));
        } else if !read.map_err(|error| (line, error.to_string()))? {
            return Ok(());
        }
        cells.clear();
        cells.extend(record.iter().map(|field| {
            // The reader takes quotes for text if a space stands before them.
            let quoted = field.strip_prefix(' ').and_then(|field| field.trim().strip_prefix('"')?.strip_suffix('"'));
            Cell::text(quoted.unwrap_or(field))
        }));
        if cells.iter().any(|cell| !cell.text.is_empty()) && visit(line, &cells).is_break() {
            return Ok(());
        }
    }
}
