//! The tables in a tree of arrays.
//!
//! The vectors of one length in a struct are a block of rows, and so is a matrix. The blocks of an array's
//! elements are joined, column by column of the same name, whatever else each element holds.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::array::{Array, Named, Numbers};
use super::dates::Dated;

/// A matrix with more columns than this is no log.
const MOST_COLUMNS: usize = 1000;
/// A record's single value under such a name may say which battery it is of.
const BATTERY_WORDS: [&str; 5] = ["batt", "cell", "serial", "barcode", "channel"];

#[derive(Clone)]
pub(super) enum Values {
    Doubles(Vec<f64>),
    Singles(Vec<f64>),
    Texts(Vec<String>),
}

impl Values {
    pub fn len(&self) -> usize {
        match self {
            Self::Doubles(values) | Self::Singles(values) => values.len(),
            Self::Texts(texts) => texts.len(),
        }
    }

    fn numbers(values: Vec<f64>, is_single: bool) -> Self {
        if is_single { Self::Singles(values) } else { Self::Doubles(values) }
    }
}

#[derive(Clone)]
pub(super) struct Column {
    /// In a matrix, its number.
    pub name: Rc<str>,
    pub values: Values,
}

/// Columns of one length.
pub(super) struct Block {
    pub columns: Vec<Column>,
    /// Of the structs around it, within an array's element: their dates, and what may be the id of a battery.
    pub dates: Vec<Dated>,
    pub labels: Vec<Column>,
}

impl Block {
    pub fn rows(&self) -> usize {
        self.columns[0].values.len()
    }
}

pub(super) struct Table {
    /// The fields that lead to it, joined by dots.
    pub path: String,
    pub has_titles: bool,
    /// Of all its blocks' columns.
    pub names: Vec<Rc<str>>,
    pub blocks: Vec<Block>,
    /// The elements of its array, counted from 1, whose vectors differ in length, and gave it no rows.
    pub left_out: Vec<usize>,
}

impl Table {
    fn new(path: &str, has_titles: bool, columns: Vec<Column>) -> Self {
        let names = columns.iter().map(|column| column.name.clone()).collect();
        let blocks = vec![Block { columns, dates: Vec::new(), labels: Vec::new() }];
        Self { path: path.to_owned(), has_titles, names, blocks, left_out: Vec::new() }
    }

    fn shared_names(&self, other: &Self) -> usize {
        if self.has_titles == other.has_titles {
            other.names.iter().filter(|name| self.names.contains(name)).count()
        } else {
            0
        }
    }

    /// Whether the other holds more rows of the same thing.
    fn is_continued_by(&self, other: &Self) -> bool {
        let shared = self.shared_names(other);
        if self.has_titles { shared >= 2 } else { shared == self.names.len().max(other.names.len()) }
    }

    fn append(&mut self, other: Self) {
        for name in other.names {
            if !self.names.contains(&name) {
                self.names.push(name);
            }
        }
        self.blocks.extend(other.blocks);
        self.left_out.extend(other.left_out);
    }
}

fn is_vector(array: &Array) -> bool {
    matches!(array, Array::Numbers(numbers) if numbers.rows == 1 || numbers.rows == numbers.values.len())
}

/// Whether it is a cell array with a vector for each cycle.
fn is_list_of_vectors(cells: &[Array]) -> bool {
    cells.iter().any(|cell| matches!(cell, Array::Numbers(numbers) if numbers.values.len() > 1))
        && cells.iter().all(|cell| is_vector(cell) || matches!(cell, Array::Other))
}

/// A cell array's texts, if it has nothing else.
fn texts(cells: &[Array]) -> Option<Vec<String>> {
    let text = |cell: &Array| match cell {
        Array::Text(rows) if rows.len() == 1 => Some(rows[0].clone()),
        Array::Other => Some(String::new()),
        _ => None,
    };
    cells.iter().map(text).collect::<Option<Vec<_>>>().filter(|texts| texts.iter().any(|text| !text.is_empty()))
}

/// Its rows run along its longer side.
fn of_matrix(path: &str, Numbers { rows, values, is_single }: Numbers) -> Option<Table> {
    let columns = values.len() / rows;
    let column = |k: usize| {
        let values = if rows >= columns {
            values[k * rows..(k + 1) * rows].to_vec()
        } else {
            values[k..].iter().copied().step_by(rows).collect()
        };
        Column { name: (k + 1).to_string().into(), values: Values::numbers(values, is_single) }
    };
    let count = rows.min(columns);
    (count <= MOST_COLUMNS).then(|| Table::new(path, false, (0..count).map(column).collect()))
}

/// A record's single values that may be an id.
fn label(field: &Named) -> Option<Column> {
    let text = match &field.array {
        Array::Text(rows) if rows.len() == 1 => rows[0].clone(),
        Array::Numbers(Numbers { values, .. }) if values.len() == 1 && values[0].fract() <= 0.0 => {
            values[0].to_string()
        }
        _ => return None,
    };
    let name = field.name.to_lowercase();
    let is_id = BATTERY_WORDS.iter().any(|word| name.contains(word));
    is_id.then(|| Column { name: field.name.clone(), values: Values::Texts(vec![text]) })
}

struct CellArray {
    name: Rc<str>,
    cells: Vec<Array>,
}

/// Cell arrays side by side, as records with a field from each.
fn records(lists: Vec<CellArray>) -> Vec<Array> {
    let mut records: Vec<Vec<Named>> = Vec::new();
    for CellArray { name, cells } in lists {
        records.resize_with(cells.len(), Vec::new);
        records.iter_mut().zip(cells).for_each(|(record, array)| record.push(Named { name: name.clone(), array }));
    }
    records.into_iter().map(Array::Struct).collect()
}

/// Of a struct's fields, or of the variables. `is_element` says that it lies within an array's element.
pub(super) fn of_fields(path: &str, fields: Vec<Named>, is_element: bool) -> Vec<Table> {
    let dates: Vec<Dated> = fields.iter().filter(|_| is_element).filter_map(Dated::of).collect();
    let labels: Vec<Column> = fields.iter().filter(|_| is_element).filter_map(label).collect();
    let mut tables = Vec::new();
    let mut vectors: BTreeMap<usize, Vec<Column>> = BTreeMap::new();
    let mut lists: BTreeMap<usize, Vec<CellArray>> = BTreeMap::new();
    for Named { name, array } in fields {
        let is_vector = is_vector(&array);
        let as_texts = if let Array::List(cells) = &array { texts(cells) } else { None };
        let values = match array {
            Array::Numbers(numbers) if is_vector => Values::numbers(numbers.values, numbers.is_single),
            Array::Text(rows) if !rows.is_empty() => Values::Texts(rows),
            Array::List(cells) if is_list_of_vectors(&cells) => {
                lists.entry(cells.len()).or_default().push(CellArray { name, cells });
                continue;
            }
            Array::List(_) if as_texts.is_some() => Values::Texts(as_texts.unwrap_or_default()),
            other => {
                let inner = if path.is_empty() { name.to_string() } else { format!("{path}.{name}") };
                tables.extend(of_array(&inner, other, is_element));
                continue;
            }
        };
        vectors.entry(values.len()).or_default().push(Column { name, values });
    }
    tables.extend(vectors.into_values().map(|columns| Table::new(path, true, columns)));
    tables.extend(lists.into_values().flat_map(|lists| of_elements(path, records(lists))));
    for block in tables.iter_mut().flat_map(|table| &mut table.blocks) {
        block.dates.extend(dates.iter().cloned());
        block.labels.extend(labels.iter().cloned());
    }
    tables
}

fn of_array(path: &str, array: Array, is_element: bool) -> Vec<Table> {
    match array {
        _ if is_vector(&array) => Vec::new(),
        Array::Numbers(matrix) => of_matrix(path, matrix).into_iter().collect(),
        Array::Struct(fields) => of_fields(path, fields, is_element),
        Array::List(elements) => of_elements(path, elements),
        Array::Text(_) | Array::Other => Vec::new(),
    }
}

/// The elements' tables, each joined to the earlier one that it continues.
fn of_elements(path: &str, elements: Vec<Array>) -> Vec<Table> {
    let mut joined: BTreeMap<String, Vec<Table>> = BTreeMap::new();
    // Vectors that have no other of their length, by their path and element.
    let mut lone: BTreeMap<(String, usize), Vec<Rc<str>>> = BTreeMap::new();
    for (number, element) in (1..).zip(elements) {
        for table in of_array(path, element, true) {
            if let [name] = &table.names[..] {
                if table.blocks[0].rows() > 1 {
                    lone.entry((table.path, number)).or_default().push(name.clone());
                }
                continue;
            }
            let at_path = joined.entry(table.path.clone()).or_default();
            let continued = at_path.iter_mut().filter(|earlier| earlier.is_continued_by(&table));
            match continued.max_by_key(|earlier| earlier.shared_names(&table)) {
                Some(earlier) => earlier.append(table),
                None => at_path.push(table),
            }
        }
    }
    for ((path, number), names) in lone {
        for table in joined.get_mut(&path).into_iter().flatten() {
            if names.iter().filter(|name| table.names.contains(name)).count() >= 2 {
                table.left_out.push(number);
            }
        }
    }
    joined.into_values().flatten().collect()
}
