//! A list in GBK whose bytes are sound UTF-8 as well: `1楼101` is also `1¥101`.

use std::io::{self, Read, Write};

use encoding_rs::GB18030;

use crate::document::{Scratch, Stored, shortened};

/// A larger file is no list, or has too many characters to be sound in both.
const MOST_BYTES: u64 = 8 << 20;
const LONGEST_EXAMPLE: usize = 60;
/// What Western lists have beside letters. In GBK they are rare characters.
const USUAL_SIGNS: &str = "°²³µ§ºª£\u{a0}";

/// The file to read, and a warning if its encoding is in doubt.
pub fn settled(file: Stored) -> io::Result<(Stored, Option<String>)> {
    let mut bytes = Vec::new();
    file.clone().take(MOST_BYTES).read_to_end(&mut bytes)?;
    let is_whole_text = (bytes.len() as u64) < MOST_BYTES && !bytes.contains(&0);
    // A longer character, or a byte-order mark, all but proves UTF-8.
    let text =
        str::from_utf8(&bytes).ok().filter(|text| is_whole_text && text.chars().all(|each| each.len_utf8() <= 2));
    let Some(text) = text else { return Ok((file, None)) };
    let Some(odd_line) = text.lines().find(|line| odd_count(line) > 0) else { return Ok((file, None)) };

    let as_gbk = |text: &str| GB18030.decode_without_bom_handling(text.as_bytes()).0.into_owned();
    let in_utf8 = shortened(odd_line.to_owned(), LONGEST_EXAMPLE);
    let in_gbk = shortened(as_gbk(odd_line), LONGEST_EXAMPLE);
    let advice = "if that is wrong, save it as XLSX or as \"CSV UTF-8\"";
    let is_all_odd = odd_count(text) == text.chars().filter(|each| !each.is_ascii()).count();
    if !is_all_odd || !text.contains('¥') {
        let warning = format!("the file is read as UTF-8, giving {in_utf8:?}, not as GBK, {in_gbk:?}; {advice}");
        return Ok((file, Some(warning)));
    }
    let mut decoded = Scratch::default();
    decoded.write_all(as_gbk(text).as_bytes())?;
    let warning = format!("the file is read as GBK, giving {in_gbk:?}, not as UTF-8, {in_utf8:?}; {advice}");
    Ok((decoded.finish()?, Some(warning)))
}

/// How many characters stand where no Western text would have them.
fn odd_count(text: &str) -> usize {
    let mut count = 0;
    let mut before = ' ';
    let mut rest = text.chars().peekable();
    while let Some(own) = rest.next() {
        let after = rest.peek().copied().unwrap_or(' ');
        let is_in_word =
            [before, after].iter().any(|&other| alphabet(own).is_some() && alphabet(own) == alphabet(other));
        let is_price = own == '¥' && !before.is_alphanumeric();
        if !(own.is_ascii() || is_in_word || is_price || USUAL_SIGNS.contains(own)) {
            count += 1;
        }
        before = own;
    }
    count
}

/// A number that the letters of one alphabet share.
fn alphabet(letter: char) -> Option<usize> {
    /// Where Latin, Greek, Cyrillic and its extensions end.
    const ENDS: [char; 4] = ['\u{250}', '\u{400}', '\u{460}', '\u{530}'];
    letter.is_alphabetic().then(|| ENDS.partition_point(|end| *end <= letter))
}
