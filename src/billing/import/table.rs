//! A CSV file or a workbook as rows of cells, which can be gone through more than once.

use std::io::{self, Read};
use std::ops::ControlFlow;

use super::header::Header;
use super::workbook::Workbook;
use crate::document::{Scratch, Stored, text};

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
}

impl Cell {
    pub fn text(text: &str) -> Self {
        let is_blank = |each: char| each.is_whitespace() || matches!(each, '\u{200b}'..='\u{200f}' | '\u{feff}');
        Self { text: text.trim_matches(is_blank).to_owned(), is_number: false }
    }
}

/// Takes a row's number, from 1, and its cells, of which some are filled.
pub type RowVisitor<'a> = &'a mut dyn FnMut(u32, &[Cell]) -> ControlFlow<()>;

/// What is wrong, and on which line; 0 stands for the whole file.
pub type LineError = (u32, String);

pub fn too_many_rows() -> LineError {
    (0, format!("it has more than the limit of {MOST_ROWS} rows; import it in parts"))
}

pub enum Table {
    Text { text: Stored, delimiter: u8 },
    Workbook(Box<Workbook>),
}

impl Table {
    /// Opens a file as text or as a workbook, by its content and not by its name.
    pub fn open(file: Stored, sheet: Option<&str>) -> Result<(Self, Header), LineError> {
        let whole = |message: String| (0, message);
        let mut bytes = Vec::new();
        file.clone().take(4).read_to_end(&mut bytes).map_err(unreadable)?;
        let (table, found) = if bytes.starts_with(b"PK\x03\x04") {
            let (workbook, found) = Workbook::open(file, sheet)?;
            (Self::Workbook(Box::new(workbook)), found)
        } else if bytes.starts_with(b"\xd0\xcf\x11\xe0") {
            return Err(whole("it is an old .xls workbook, or has a password; save it as plain XLSX or CSV".into()));
        } else if sheet.is_some() {
            return Err(whole("--sheet is for a workbook, and this is text".into()));
        } else {
            Self::open_text(file)?
        };
        let advice = "put a row such as meter,read_at,heat_kwh above the readings";
        let (line, cells) = found.ok_or_else(|| whole(format!("it has no header; {advice}")))?;
        Ok((table, Header::read(line, &cells).map_err(|message| (line, message))?))
    }

    /// Opens a text file, with the delimiter that gives the earliest header.
    fn open_text(file: Stored) -> Result<(Self, HeaderRow), LineError> {
        let mut text = Scratch::default();
        // Counting lines is far quicker than reading rows.
        if text::clean(file, &mut text).map_err(unreadable)?.line_ends > MOST_TITLE_ROWS + 1 + MOST_ROWS {
            return Err(too_many_rows());
        }
        let text = text.finish().map_err(unreadable)?;
        let tries = DELIMITERS.map(|delimiter| {
            Ok(find_header(|visit| text_rows(&text, delimiter, visit))?.map(|header| (delimiter, header)))
        });
        let best = tries.iter().flatten().flatten().min_by_key(|(_, (line, _))| *line).cloned();
        if let (None, Some(problem)) = (&best, tries.into_iter().find_map(Result::err)) {
            return Err(problem);
        }
        let (delimiter, found) = best.unzip();
        Ok((Self::Text { text, delimiter: delimiter.unwrap_or(b',') }, found))
    }

    pub fn delimiter(&self) -> Option<u8> {
        if let Self::Text { delimiter, .. } = self { Some(*delimiter) } else { None }
    }

    pub fn rows(&mut self, visit: RowVisitor<'_>) -> Result<(), LineError> {
        match self {
            Self::Text { text, delimiter } => text_rows(text, *delimiter, visit),
            Self::Workbook(workbook) => workbook.rows(visit),
        }
    }
}

pub fn unreadable(error: io::Error) -> LineError {
    (0, error.to_string())
}

/// The header's line and cells.
pub type HeaderRow = Option<(u32, Vec<Cell>)>;

pub fn find_header(rows: impl FnOnce(RowVisitor<'_>) -> Result<(), LineError>) -> Result<HeaderRow, LineError> {
    let mut found = None;
    let mut count = 0;
    rows(&mut |line, cells| {
        count += 1;
        found = Header::is_candidate(cells).then(|| (line, cells.to_vec()));
        if found.is_some() || count > MOST_TITLE_ROWS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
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
