//! What is typed into the search for meters, and which meters it finds. Pure.

/// A shorter word, such as a flat's number, would be part of many serial numbers by chance.
const SHORTEST_PART_OF_A_SERIAL: usize = 4;
const NAME_KEYS: [&str; 3] = ["name", "meter", "名称"];
const BUS_KEYS: [&str; 2] = ["bus", "总线"];
const SERIAL_KEYS: [&str; 2] = ["serial", "表号"];

/// A meter must match every word. A plain word may be part of its name, bus, labels or serial number, and `key=value`
/// must be the whole of one of them.
#[derive(Debug)]
pub struct Search {
    /// What stood in quotes is one word.
    words: Vec<String>,
}

/// A meter's texts, each [`folded`].
struct Candidate {
    name: String,
    bus: String,
    /// Each as `key=value`.
    labels: Vec<String>,
    serial: Option<String>,
}

impl Search {
    pub fn new(text: &str) -> Self {
        let mut words = vec![String::new()];
        let mut is_quoted = false;
        for letter in tidied(text).chars() {
            match (letter, words.last_mut()) {
                ('"', _) => is_quoted = !is_quoted,
                (' ', _) if !is_quoted => words.push(String::new()),
                (_, Some(word)) => word.push(letter),
                (_, None) => {}
            }
        }
        Self { words: words.iter().map(|word| folded(word)).filter(|word| !word.is_empty()).collect() }
    }

    /// What to type to find the meters of this bus.
    pub fn text_for_bus(bus: &str) -> String {
        let bus = bus.replace(|letter| half_width(letter) == '"', "");
        if bus.contains(char::is_whitespace) { format!("bus=\"{bus}\"") } else { format!("bus={bus}") }
    }

    /// Whether it finds every meter.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    pub fn matches<'a>(
        &self,
        name: &str,
        bus: &str,
        labels: impl IntoIterator<Item = (&'a str, &'a str)>,
        serial: Option<&str>,
    ) -> bool {
        if self.is_empty() {
            return true;
        }
        let labels = labels.into_iter().map(|(key, value)| folded(&format!("{key}={value}"))).collect();
        let candidate = Candidate { name: folded(name), bus: folded(bus), labels, serial: serial.map(folded) };
        // Without quotes, only the meter's own labels show where a value with spaces ends. So each way to divide the
        // words is followed: `is_matched[n]` says that the first n words match.
        let mut is_matched = vec![false; self.words.len() + 1];
        is_matched[0] = true;
        for (at, word) in self.words.iter().enumerate() {
            if !is_matched[at] {
                continue;
            }
            is_matched[at + 1] |= candidate.has(word);
            for length in candidate.lengths_of_pairs(&self.words[at..]) {
                is_matched[at + length] = true;
            }
        }
        is_matched[self.words.len()]
    }
}

impl Candidate {
    fn has(&self, word: &str) -> bool {
        if self.name.contains(word) || self.bus.contains(word) {
            return true;
        }
        match word.split_once('=') {
            Some((_, "")) => self.labels.iter().any(|label| label.starts_with(word)),
            Some((key, value)) => SERIAL_KEYS.contains(&key) && self.has_serial(value),
            None => self.labels.iter().any(|label| label.contains(word)) || self.has_in_serial(word),
        }
    }

    /// A meter's plate and its replies often differ in their leading zeros.
    fn has_serial(&self, word: &str) -> bool {
        self.serial.as_ref().is_some_and(|serial| serial.trim_start_matches('0') == word.trim_start_matches('0'))
    }

    fn has_in_serial(&self, word: &str) -> bool {
        let is_part = self.serial.as_ref().is_some_and(|serial| serial.contains(word));
        self.has_serial(word) || (is_part && word.len() >= SHORTEST_PART_OF_A_SERIAL)
    }

    /// For each `key=value` of the meter with which `words` begin, how many words it takes.
    fn lengths_of_pairs(&self, words: &[String]) -> impl Iterator<Item = usize> {
        let key = words.first().and_then(|word| word.split_once('=')).map_or("", |(key, _)| key);
        let own = match key {
            _ if NAME_KEYS.contains(&key) => Some(format!("{key}={}", self.name)),
            _ if BUS_KEYS.contains(&key) => Some(format!("{key}={}", self.bus)),
            _ => None,
        };
        let of_labels = self.labels.iter().filter_map(|label| words_that_spell(label, words));
        of_labels.chain(own.and_then(|pair| words_that_spell(&pair, words)))
    }
}

/// How many of the first words make up the whole of `text`, if they do.
fn words_that_spell(text: &str, words: &[String]) -> Option<usize> {
    let mut rest = text;
    for (at, word) in words.iter().enumerate() {
        rest = rest.strip_prefix(word.as_str())?;
        if rest.is_empty() {
            return Some(at + 1);
        }
        rest = rest.strip_prefix(' ')?;
    }
    None
}

/// The form in which texts are compared.
fn folded(text: &str) -> String {
    tidied(&text.replace(|letter| half_width(letter) == '"', ""))
}

/// In lower case and half width, with single spaces, and none beside `=`.
fn tidied(text: &str) -> String {
    let plain: String = text.chars().map(half_width).flat_map(char::to_lowercase).collect();
    plain.split_whitespace().collect::<Vec<_>>().join(" ").replace(" =", "=").replace("= ", "=")
}

/// A Chinese keyboard gives full-width letters, digits and signs, and curly quotes.
fn half_width(letter: char) -> char {
    const DISTANCE: u32 = '！' as u32 - '!' as u32;
    match letter {
        '！'..='～' => char::from_u32(u32::from(letter) - DISTANCE).unwrap_or(letter),
        '“' | '”' => '"',
        _ => letter,
    }
}

#[cfg(test)]
mod tests {
    use super::Search;

    fn finds(text: &str) -> bool {
        let labels = [("building", "10"), ("Street", "Old  Mill Road"), ("flat no", "7"), ("单元", "二（东）")];
        Search::new(text).matches("Flat-204", "riser-10", labels, Some("00731942"))
    }

    fn check(found: &[&str], not_found: &[&str]) {
        found.iter().for_each(|text| assert!(finds(text), "{text}"));
        not_found.iter().for_each(|text| assert!(!finds(text), "{text}"));
    }

    #[test]
    fn each_plain_word_is_part_of_something() {
        check(
            &["", " ", "flat", "204 RISER-1", "mill", "building", "\"mill road\""],
            &["205", "204 x", "\"road mill\""],
        );
    }

    #[test]
    fn a_pair_is_a_whole_value() {
        check(
            &["building=10", "Building = 10", "bus=riser-10 204", "name=flat-204", "building="],
            &["building=1", "building=100", "ding=10", "bus=riser-1", "name=flat", "floor=", "street=old"],
        );
    }

    #[test]
    fn a_value_or_a_key_may_have_spaces() {
        check(
            &[
                "street=old mill road",
                "street=\"Old Mill Road\" 204",
                "204 street=old mill road building=10",
                "flat no=7",
            ],
            &["street=old mill", "street=old mill road 205", "street=\"old mill road 204\""],
        );
    }

    #[test]
    fn a_chinese_keyboard_finds_the_same() {
        check(
            &["ｂｕｉｌｄｉｎｇ＝１０\u{3000}２０４", "street＝“old mill road”", "单元=二(东)", "总线＝riser-10"],
            &["building＝１"],
        );
    }

    #[test]
    fn a_serial_is_found_with_any_leading_zeros_and_by_four_of_its_digits() {
        check(
            &["00731942", "731942", "00000000731942", "1942", "serial=731942", "表号=0731942"],
            &["942", "7319420", "serial=1942"],
        );
    }

    #[test]
    fn the_search_for_a_bus_finds_no_other() {
        let buses = ["riser", "riser-1", "riser-10", "riser 1", "riser 1 b", "the \"old\" one", "a=b"];
        for wanted in buses {
            let search = Search::new(&Search::text_for_bus(wanted));
            let found: Vec<_> = buses.into_iter().filter(|bus| search.matches("1 b", bus, [], None)).collect();
            assert_eq!(found, [wanted]);
        }
    }
}
