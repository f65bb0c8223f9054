//! impedance.py's circuit notation: `-` joins in series, and `p(a,b)` in parallel.

use std::fmt;

use crate::error::{Result, input, require};

const MAX_LINKS: usize = 16;
const MAX_LENGTH: usize = 1000;

/// An element's label, such as `CPE1`: a symbol, then digits or underscores.
#[derive(Debug)]
pub(super) struct Label(String);

impl Label {
    fn parse(text: &str) -> Result<Self> {
        require!(!text.is_empty(), "an element is missing before or after a `-` or a comma");
        let label = Self(text.to_owned());
        let symbol = label.symbol();
        require!(
            !symbol.is_empty() && symbol.chars().all(|c| c.is_ascii_alphabetic()),
            "`{text}` is not an element; write a symbol and a number, such as R0 or CPE1, and join them with `-`"
        );
        Ok(label)
    }

    fn symbol(&self) -> &str {
        self.0.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_')
    }
}

/// One link of a series chain. A pair has its resistor first, however it was written.
#[derive(Debug)]
pub(super) enum Link {
    Single(Label),
    Parallel(Label, Label),
}

impl Link {
    pub fn symbol(&self) -> String {
        match self {
            Self::Single(label) => label.symbol().to_owned(),
            Self::Parallel(first, second) => format!("p({},{})", first.symbol(), second.symbol()),
        }
    }

    pub fn labels(&self) -> Vec<&str> {
        match self {
            Self::Single(label) => vec![&label.0],
            Self::Parallel(first, second) => vec![&first.0, &second.0],
        }
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Single(label) => f.write_str(&label.0),
            Self::Parallel(first, second) => write!(f, "p({},{})", first.0, second.0),
        }
    }
}

pub(super) fn parse(text: &str) -> Result<Vec<Link>> {
    require!(text.len() <= MAX_LENGTH, "it is longer than the limit of {MAX_LENGTH} characters");
    let text: String = text.split_whitespace().collect();
    require!(!text.is_empty(), "it is empty; the default is R0-CPE1");
    require!(text.matches('(').count() == text.matches(')').count(), "its brackets do not match");
    let mut links = Vec::new();
    let mut rest = text.as_str();
    loop {
        require!(links.len() < MAX_LINKS, "it has more than the limit of {MAX_LINKS} elements in series");
        let (link, after) = match rest.strip_prefix("p(") {
            Some(inside) => {
                let (pair, after) = inside.split_once(')').ok_or_else(|| input!("its brackets do not match"))?;
                (parallel(pair)?, after)
            }
            None => {
                let (label, after) = rest.split_at(rest.find('-').unwrap_or(rest.len()));
                (Link::Single(Label::parse(label)?), after)
            }
        };
        links.push(link);
        if after.is_empty() {
            return Ok(links);
        }
        rest = after.strip_prefix('-').ok_or_else(|| input!("a `-` is missing before `{after}`"))?;
    }
}

fn parallel(pair: &str) -> Result<Link> {
    let sides: Vec<&str> = pair.split(',').collect();
    require!(
        sides.len() == 2 && !pair.contains(['(', '-']),
        "this topology is not supported: nothing can be nested inside p(), which takes two single elements, as in p(R1,C1) or p(R1,CPE1)"
    );
    let (first, second) = (Label::parse(sides[0])?, Label::parse(sides[1])?);
    Ok(if second.symbol() == "R" && first.symbol() != "R" {
        Link::Parallel(second, first)
    } else {
        Link::Parallel(first, second)
    })
}
