//! Showing text from files and arguments to people, without letting it drive their terminal.

/// Control characters, and those that change the direction of the text around them.
fn is_unsafe(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escaped(text: &str, kept: &[char], escape: impl Fn(char) -> String) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unsafe(character) && !kept.contains(&character) {
            shown.push_str(&escape(character));
        } else {
            shown.push(character);
        }
    }
    shown
}

/// With `\u{1b}` for an escape, and so on. Line ends and tabs stay.
pub fn lines(text: &str) -> String {
    escaped(text, &['\n', '\t'], |character| character.escape_default().to_string())
}

/// The same for one line, which a line end in a name must not split.
pub fn line(text: &str) -> String {
    escaped(text, &[], |character| character.escape_default().to_string())
}

/// The same JSON value. Its writer escapes only the control characters below the space.
pub fn json(text: &str) -> String {
    escaped(text, &['\n'], |character| format!("\\u{:04x}", u32::from(character)))
}
