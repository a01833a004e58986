//! Text files as Notepad and Excel save them.

use std::borrow::Cow;
use std::io::{self, Read, Write};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, GB18030, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::file;

const PIECE_BYTES: u64 = 1 << 16;

/// The text of a file of at most `limit_mib` MiB.
pub fn read(path: &Path, limit_mib: u64) -> io::Result<String> {
    let mut bytes = Vec::new();
    file::copy(path, limit_mib, &mut bytes)?;
    let (text, encoding) = in_memory(&bytes)?;
    // Nothing tells GBK from the Cyrillic, Japanese and Korean code pages, so the guess is not made in silence.
    if encoding == GB18030 {
        tracing::info!("{} is read as GBK; if its names look wrong, save it as UTF-8", path.display());
    }
    Ok(text)
}

/// Decodes bytes in memory, as [`clean`] does.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    in_memory(bytes).map(|(text, _)| text).map_err(|error| error.to_string())
}

fn in_memory(bytes: &[u8]) -> io::Result<(String, &'static Encoding)> {
    let mut text = Vec::with_capacity(bytes.len());
    let cleaned = clean(bytes, &mut text)?;
    Ok((String::from_utf8(text).map_err(io::Error::other)?, cleaned.encoding))
}

pub struct Cleaned {
    encoding: &'static Encoding,
    pub line_ends: usize,
}

/// Writes UTF-8, UTF-16 or GBK, with or without a byte-order mark and with any line ends, as clean text.
fn clean(source: impl Read + Clone, out: &mut impl Write) -> io::Result<Cleaned> {
    let encoding = encoding_of(source.clone())?;
    clean_from(encoding, source, out)
}

/// As [`clean`], and also takes the Windows-1252 in which a German Excel saves a table.
pub fn clean_table(source: impl Read + Clone, out: &mut impl Write) -> io::Result<Cleaned> {
    let encoding = encoding_of(source.clone())?;
    let is_german = encoding == GB18030 && looks_german(source.clone())?;
    clean_from(if is_german { WINDOWS_1252 } else { encoding }, source, out)
}

fn clean_from(encoding: &'static Encoding, source: impl Read + Clone, out: &mut impl Write) -> io::Result<Cleaned> {
    let is_western = encoding == GB18030 && looks_western(source.clone())?;
    let mut line_ends = 0;
    let mut has_begun = false;
    let mut after_return = false;
    let mut end_marks = 0;
    let wrong = |line_ends: usize| {
        io::Error::other(format!("line {} is not UTF-8, UTF-16 or GBK text; save the file as UTF-8", line_ends + 1))
    };
    let is_whole = each_text(source, encoding, |text| {
        let text = if has_begun { text } else { text.trim_start_matches('\u{feff}') };
        let Some(last) = text.chars().next_back() else { return Ok(()) };
        let text = text.strip_prefix('\n').filter(|_| after_return).unwrap_or(text);
        has_begun = true;
        after_return = last == '\r';
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let fault = if is_western { text.find(|each: char| each == '\0' || !each.is_ascii()) } else { text.find('\0') };
        line_ends += text[..fault.unwrap_or(text.len())].matches('\n').count();
        if fault.is_some() {
            return Err(wrong(line_ends));
        }
        // DOS ends a file with this mark, so it is held back until something follows it.
        let kept = text.trim_end_matches('\u{1a}');
        if !kept.is_empty() {
            io::copy(&mut io::repeat(0x1A).take(std::mem::take(&mut end_marks)), out)?;
        }
        end_marks += (text.len() - kept.len()) as u64;
        out.write_all(kept.as_bytes())
    })?;
    if is_whole { Ok(Cleaned { encoding, line_ends }) } else { Err(wrong(line_ends)) }
}

/// The next bytes; none at the end.
fn piece(source: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut piece = Vec::new();
    source.take(PIECE_BYTES).read_to_end(&mut piece).map(|_| piece)
}

/// Visits the text in pieces, up to the first bytes that are not of the encoding. Returns whether all were.
fn each_text(
    mut source: impl Read,
    encoding: &'static Encoding,
    mut visit: impl FnMut(&str) -> io::Result<()>,
) -> io::Result<bool> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    loop {
        let bytes = piece(&mut source)?;
        let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        let mut text = String::with_capacity(room.unwrap_or_default());
        let (result, _) = decoder.decode_to_string_without_replacement(&bytes, &mut text, bytes.is_empty());
        visit(&text)?;
        if result != DecoderResult::InputEmpty || bytes.is_empty() {
            return Ok(result == DecoderResult::InputEmpty);
        }
    }
}

/// Without a byte-order mark, UTF-16 shows by the zero half of its ASCII characters.
fn encoding_of(source: impl Read + Clone) -> io::Result<&'static Encoding> {
    let start = piece(&mut source.clone())?;
    if let Some((encoding, _)) = Encoding::for_bom(&start) {
        return Ok(encoding);
    }
    let zeros = |parity: usize| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    Ok(match (zeros(0), zeros(1)) {
        (even, odd) if even + odd > start.len() / 8 => [UTF_16BE, UTF_16LE][usize::from(odd > even)],
        _ if each_text(source, UTF_8, |_| Ok(()))? => UTF_8,
        _ => GB18030,
    })
}

/// In a Western code page, an accented letter and the plain one after it pass for a rare Chinese character, and
/// "Müller" would silently become another name. Common Chinese characters have no plain byte in them.
fn looks_western(mut source: impl Read) -> io::Result<bool> {
    // By how many the Western-looking byte pairs outnumber the others.
    let mut lead = 0_i64;
    let mut first = None;
    while let bytes @ [_, ..] = &piece(&mut source)?[..] {
        for &byte in bytes {
            match first.take() {
                Some(first) => lead += if first >= 0xC0 && byte.is_ascii_alphabetic() { 1 } else { -1 },
                None => first = Some(byte).filter(|byte| !byte.is_ascii()),
            }
        }
    }
    Ok(lead > 0)
}

/// Whether every byte beyond ASCII is a letter or a sign that German uses, and one of them stands alone between two plain
/// bytes. Common Chinese characters are pairs of such bytes.
fn looks_german(mut source: impl Read) -> io::Result<bool> {
    /// `ÄÖÜäöüßé°²³§µ€–„“` in Windows-1252.
    const GERMAN: &[u8] = b"\xC4\xD6\xDC\xE4\xF6\xFC\xDF\xE9\xB0\xB2\xB3\xA7\xB5\x80\x96\x84\x93";
    let mut run = 0;
    let mut has_lone_byte = false;
    while let bytes @ [_, ..] = &piece(&mut source)?[..] {
        for byte in bytes {
            if byte.is_ascii() {
                has_lone_byte |= run == 1;
                run = 0;
            } else if GERMAN.contains(byte) {
                run += 1;
            } else {
                return Ok(false);
            }
        }
    }
    Ok(has_lone_byte)
}

/// The text with ASCII for the full-width forms that a Chinese keyboard types, and for typeset dashes.
pub fn half_width(text: &str) -> Cow<'_, str> {
    let narrow = |each: char| match each {
        '！'..='～' => char::from_u32(u32::from(each) - 0xFEE0).unwrap_or(each),
        '\u{2010}'..='\u{2015}' | '−' => '-',
        '。' => '.',
        other => other,
    };
    if text.is_ascii() { text.into() } else { text.chars().map(narrow).collect() }
}

/// Whether the text is one or more of the digits 0 to 9.
pub fn is_decimal(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_that_notepad_saves_reads_the_same() {
        let (clean, saved) = ("name = \"3号楼\"\nbaud = 1\n", "name = \"3号楼\"\r\nbaud = 1\r\n");
        let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [
            [b"\xef\xbb\xbf", saved.as_bytes()].concat(),
            [b"\xff\xfe", &little[..]].concat(),
            [b"\xfe\xff", &big[..]].concat(),
            little.clone(),
            big.clone(),
            encoding_rs::GBK.encode(saved).0.into_owned(),
        ] {
            assert_eq!(decode(&bytes).unwrap(), clean);
        }
    }

    #[test]
    fn what_falls_between_two_pieces_reads_the_same() {
        for short_of_a_piece in 1..8 {
            let start = "x".repeat(PIECE_BYTES as usize - short_of_a_piece);
            let saved = format!("{start}\r\n号楼\u{1a}\r\r\n\u{1a}\u{1a}");
            for bytes in [saved.as_bytes(), &encoding_rs::GBK.encode(&saved).0] {
                assert_eq!(decode(bytes).unwrap().strip_prefix(&start), Some("\n号楼\u{1a}\n\n"));
            }
        }
    }

    #[test]
    fn a_table_may_be_in_german_windows_1252_and_is_not_taken_for_that_otherwise() {
        let table = |bytes: &[u8]| {
            let mut text = Vec::new();
            clean_table(bytes, &mut text).map(|_| String::from_utf8(text).unwrap())
        };
        let german = "Zähler;Größe m³\nMüller;1\n";
        assert_eq!(table(&WINDOWS_1252.encode(german).0).unwrap(), german);
        assert_eq!(table(&GB18030.encode("周A,能\n").0).unwrap(), "周A,能\n");
        assert!(table(b"Pe\xf1a,1\n").is_err());
    }

    #[test]
    fn another_code_page_is_refused_with_its_line() {
        assert!(decode(b"a = 1\nname = \"caf\xe9\"\n").unwrap_err().contains("line 2"));
        assert!(decode(b"a = 1\nname = \"M\xfcller\"\n").unwrap_err().contains("line 2"));
    }
}
