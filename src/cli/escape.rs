//! Escapes text from files and arguments, so that it cannot send control sequences to a terminal.

/// Control characters, and those that change the direction of the text around them.
fn is_unsafe(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escaped(text: &str, kept: &[char], escape: impl Fn(char) -> String) -> String {
    let mut result = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unsafe(character) && !kept.contains(&character) {
            result.push_str(&escape(character));
        } else {
            result.push(character);
        }
    }
    result
}

/// Escapes unsafe characters as `\u{1b}` and so on. Line ends and tabs are kept.
pub fn lines(text: &str) -> String {
    escaped(text, &['\n', '\t'], |character| character.escape_default().to_string())
}

/// Escapes line ends and tabs too, so that a name with a line end cannot split the line.
pub fn line(text: &str) -> String {
    escaped(text, &[], |character| character.escape_default().to_string())
}

/// Escapes unsafe characters in JSON without changing its value. The JSON writer escapes only the control characters
/// below the space.
pub fn json(text: &str) -> String {
    escaped(text, &['\n'], |character| format!("\\u{:04x}", u32::from(character)))
}
