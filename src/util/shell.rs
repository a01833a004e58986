//! Text in a command that a person will paste into a shell.

/// The text as one word, which the shell leaves as it is.
pub fn word(text: &str) -> String {
    let is_plain = |each: char| each.is_ascii_alphanumeric() || "-_.:+/".contains(each);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.to_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// An option with its value, which may begin with a dash.
pub fn option(name: &str, value: &str) -> String {
    let joint = if value.starts_with('-') { '=' } else { ' ' };
    format!("--{name}{joint}{}", word(value))
}

/// Adds an option to a `meterd` command that is written already.
pub fn with_option(line: &str, name: &str, value: &str) -> String {
    let verb_ends = line.match_indices(' ').nth(1).map_or(line.len(), |(at, _)| at);
    let (start, rest) = line.split_at(verb_ends);
    format!("{start} {}{rest}", option(name, value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_gives_back_the_text() {
        for text in ["flat-1", "", "a b", "it's", "$(echo x)", "`echo x`", "~", "*", "a;b", "\\", "三单元 101", "!1"]
        {
            let output = std::process::Command::new("sh").arg("-c").arg(format!("printf %s. {}", word(text))).output();
            assert_eq!(String::from_utf8(output.unwrap().stdout).unwrap(), format!("{text}."));
        }
    }
}
