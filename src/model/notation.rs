//! A recursive-descent parser for impedance.py's circuit notation: `-` joins in series, and `p(a,b)` in parallel.
//!
//! ```text
//! chain = link { "-" link }
//! link  = label | "p(" chain "," chain { "," chain } ")"
//! ```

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
    /// Two or more chains. In a pair of a resistor and one other element, the resistor always comes first.
    Parallel(Vec<Vec<Link>>),
}

impl Link {
    /// Writes the link in the notation, with `label_text` for each element.
    fn format_with(&self, label_text: fn(&Label) -> &str) -> String {
        match self {
            Self::Single(label) => label_text(label).to_owned(),
            Self::Parallel(chains) => {
                let mut chain_texts = Vec::new();
                for chain in chains {
                    let link_texts: Vec<String> = chain.iter().map(|link| link.format_with(label_text)).collect();
                    chain_texts.push(link_texts.join("-"));
                }
                format!("p({})", chain_texts.join(","))
            }
        }
    }

    pub fn text(&self) -> String {
        self.format_with(|label| &label.0)
    }

    /// The link's text without the elements' numbers, such as `p(R,C)`.
    pub fn symbol(&self) -> String {
        self.format_with(Label::symbol)
    }

    pub fn labels(&self) -> Vec<&Label> {
        match self {
            Self::Single(label) => vec![label],
            Self::Parallel(chains) => chains.iter().flatten().flat_map(Self::labels).collect(),
        }
    }
}

pub(super) fn parse(text: &str) -> Result<Vec<Link>> {
    require!(text.len() <= MAX_LENGTH, "it is longer than the limit of {MAX_LENGTH} characters");
    let text: String = text.split_whitespace().collect();
    require!(!text.is_empty(), "it is empty; the default is R0-CPE1");
    require!(text.matches('(').count() == text.matches(')').count(), "its brackets do not match");
    let mut rest = text.as_str();
    let links = parse_chain(&mut rest, 0)?;
    require!(rest.is_empty(), "a `-` is missing before `{rest}`");
    require!(
        links.iter().flat_map(Link::labels).count() <= MAX_ELEMENTS,
        "it has more than the limit of {MAX_ELEMENTS} elements"
    );
    Ok(links)
}

/// Removes `token` from the start of `rest`, and returns whether it was there.
fn take(rest: &mut &str, token: &str) -> bool {
    let Some(after) = rest.strip_prefix(token) else { return false };
    *rest = after;
    true
}

fn parse_chain(rest: &mut &str, depth: usize) -> Result<Vec<Link>> {
    let mut links = Vec::new();
    while links.is_empty() || take(rest, "-") {
        require!(links.len() < MAX_LINKS, "it has more than the limit of {MAX_LINKS} elements in series");
        if take(rest, "p(") {
            links.push(parse_parallel(rest, depth + 1)?);
        } else {
            let (label, after) = rest.split_at(rest.find(['-', ',', ')']).unwrap_or(rest.len()));
            links.push(Link::Single(Label::parse(label)?));
            *rest = after;
        }
    }
    Ok(links)
}

/// Parses what follows a `p(`, up to and including its `)`.
fn parse_parallel(rest: &mut &str, depth: usize) -> Result<Link> {
    require!(depth <= MAX_DEPTH, "it is nested more deeply than the limit of {MAX_DEPTH}");
    let mut chains = Vec::new();
    while chains.is_empty() || take(rest, ",") {
        chains.push(parse_chain(rest, depth)?);
    }
    if !take(rest, ")") {
        return Err(input!("a `-`, a comma or a `)` is missing before `{rest}`"));
    }
    require!(chains.len() > 1, "p() needs two or more branches, with commas between them");
    if let [first, second] = &chains[..]
        && let [Link::Single(first)] = &first[..]
        && let [Link::Single(second)] = &second[..]
        && first.symbol() != "R"
        && second.symbol() == "R"
    {
        chains.swap(0, 1);
    }
    Ok(Link::Parallel(chains))
}
