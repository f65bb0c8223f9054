//! impedance.py's circuit notation: `-` joins in series, and `p(a,b)` in parallel.

use crate::error::{Result, input, require};

const MAX_LINKS: usize = 16;
const MAX_ELEMENTS: usize = 32;
const MAX_DEPTH: usize = 8;
const MAX_LENGTH: usize = 1000;

/// An element's label, such as `CPE1`: a symbol, then digits or underscores.
#[derive(Debug)]
pub(super) struct Label(pub String);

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

    pub fn symbol(&self) -> &str {
        self.0.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_')
    }
}

/// One link of a series chain.
#[derive(Debug)]
pub(super) enum Link {
    Single(Label),
    /// Two or more chains. A resistor beside one other element comes first, however it was written.
    Parallel(Vec<Vec<Link>>),
}

impl Link {
    fn written(&self, of_label: fn(&Label) -> &str) -> String {
        let chain = |chain: &Vec<Self>| chain.iter().map(|link| link.written(of_label)).collect::<Vec<_>>().join("-");
        match self {
            Self::Single(label) => of_label(label).to_owned(),
            Self::Parallel(sides) => format!("p({})", sides.iter().map(chain).collect::<Vec<_>>().join(",")),
        }
    }

    pub fn text(&self) -> String {
        self.written(|label| &label.0)
    }

    /// Its text without the numbers.
    pub fn symbol(&self) -> String {
        self.written(Label::symbol)
    }

    pub fn labels(&self) -> Vec<&Label> {
        match self {
            Self::Single(label) => vec![label],
            Self::Parallel(sides) => sides.iter().flatten().flat_map(Self::labels).collect(),
        }
    }
}

pub(super) fn parse(text: &str) -> Result<Vec<Link>> {
    require!(text.len() <= MAX_LENGTH, "it is longer than the limit of {MAX_LENGTH} characters");
    let text: String = text.split_whitespace().collect();
    require!(!text.is_empty(), "it is empty; the default is R0-CPE1");
    require!(text.matches('(').count() == text.matches(')').count(), "its brackets do not match");
    let mut rest = text.as_str();
    let links = chain(&mut rest, 0)?;
    require!(rest.is_empty(), "a `-` is missing before `{rest}`");
    require!(
        links.iter().flat_map(Link::labels).count() <= MAX_ELEMENTS,
        "it has more than the limit of {MAX_ELEMENTS} elements"
    );
    Ok(links)
}

fn take(rest: &mut &str, start: &str) -> bool {
    rest.strip_prefix(start).map(|after| *rest = after).is_some()
}

fn chain(rest: &mut &str, depth: usize) -> Result<Vec<Link>> {
    let mut links = Vec::new();
    while links.is_empty() || take(rest, "-") {
        require!(links.len() < MAX_LINKS, "it has more than the limit of {MAX_LINKS} elements in series");
        if take(rest, "p(") {
            links.push(parallel(rest, depth + 1)?);
        } else {
            let (label, after) = rest.split_at(rest.find(['-', ',', ')']).unwrap_or(rest.len()));
            links.push(Link::Single(Label::parse(label)?));
            *rest = after;
        }
    }
    Ok(links)
}

/// What follows a `p(`.
fn parallel(rest: &mut &str, depth: usize) -> Result<Link> {
    require!(depth <= MAX_DEPTH, "it is nested more deeply than the limit of {MAX_DEPTH}");
    let mut sides = Vec::new();
    while sides.is_empty() || take(rest, ",") {
        sides.push(chain(rest, depth)?);
    }
    if !take(rest, ")") {
        return Err(input!("a `-`, a comma or a `)` is missing before `{rest}`"));
    }
    require!(sides.len() > 1, "p() needs two or more branches, with commas between them");
    let is_resistor = |side: &[Link]| match side {
        [Link::Single(label)] => Some(label.symbol() == "R"),
        _ => None,
    };
    if sides.len() == 2 && (is_resistor(&sides[0]), is_resistor(&sides[1])) == (Some(false), Some(true)) {
        sides.swap(0, 1);
    }
    Ok(Link::Parallel(sides))
}
