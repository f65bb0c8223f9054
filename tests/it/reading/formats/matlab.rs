//! Structs within structs, and arrays of records.

use proptest::prelude::*;

use super::*;

fn element(kind: u32, bytes: &[u8]) -> Vec<u8> {
    let mut element = [&kind.to_le_bytes(), &(bytes.len() as u32).to_le_bytes(), bytes].concat();
    element.resize(element.len().next_multiple_of(8), 0);
    element
}

/// A row of `count` elements. Its name counts only in a variable.
fn array(class: u32, count: usize, content: &[u8]) -> Vec<u8> {
    let words = |kind: u32, words: [u32; 2]| element(kind, &words.map(u32::to_le_bytes).concat());
    element(14, &[&words(6, [class, 0]), &words(5, [1, count as u32]), &element(1, b"log"), content].concat())
}

fn numbers(values: &[f64]) -> Vec<u8> {
    array(6, values.len(), &element(9, &values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>()))
}

fn text(text: &str) -> Vec<u8> {
    array(4, text.len(), &element(4, &text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>()))
}

fn cells(cells: &[Vec<u8>]) -> Vec<u8> {
    array(1, cells.len(), &cells.concat())
}

type Fields = Vec<(&'static str, Vec<u8>)>;

fn structs(elements: &[Fields]) -> Vec<u8> {
    let names: String = elements[0].iter().map(|(name, _)| format!("{name:\0<32}")).collect();
    let mut content = [element(5, &32_u32.to_le_bytes()), element(1, names.as_bytes())].concat();
    content.extend(elements.iter().flatten().flat_map(|(_, value)| value));
    array(2, elements.len(), &content)
}

fn file(variable: &[u8]) -> Vec<u8> {
    [format!("{:124}\0\x01IM", "MATLAB 5.0 MAT-file").as_bytes(), variable].concat()
}

/// Their time counts from `origin_s`.
fn vectors(rows: &[Row], origin_s: usize) -> Fields {
    let column = |of: &dyn Fn(&Row) -> f64| numbers(&rows.iter().map(of).collect::<Vec<_>>());
    vec![
        ("Time", column(&|row| (row.0 - origin_s) as f64)),
        ("Current", column(&|row| row.1)),
        ("Voltage", column(&|row| row.2)),
    ]
}

#[test]
fn a_log_is_found_at_any_depth_and_in_any_kind_of_array() {
    let nest = |inner: Vec<u8>, _| structs(&[vec![("more", cells(&[text("a note"), inner]))]]);
    let deep = (0..10).fold(structs(&[vectors(rows(), 0)]), nest);
    assert_is_the_log(&read(file(&deep), &[]), "deep");
    assert!(refusal(file(&(0..40).fold(deep, nest))).contains("nested deeper"));

    let quarters: Vec<Fields> = rows().chunks(100).map(|rows| vectors(rows, 0)).collect();
    let in_cells: Vec<Vec<u8>> = quarters.iter().map(|fields| structs(std::slice::from_ref(fields))).collect();
    assert_is_the_log(&read(file(&cells(&in_cells)), &[]), "a cell array of structs");
    let side_by_side = |k: usize| {
        let vectors: Vec<Vec<u8>> = quarters.iter().map(|fields| fields[k].1.clone()).collect();
        (quarters[0][k].0, cells(&vectors))
    };
    assert_is_the_log(&read(file(&structs(&[(0..3).map(side_by_side).collect()])), &[]), "a struct of cell arrays");
}

#[test]
fn records_of_several_batteries_are_told_apart() {
    let battery = |id: &str| [vec![("barcode", text(id))], vectors(rows(), 0)].concat();
    assert!(refusal(file(&structs(&[battery("A"), battery("B")]))).contains("--battery"));
}

#[test]
fn a_record_whose_vectors_differ_in_length_is_reported() {
    let mut records: Vec<Fields> = rows().chunks(100).map(|rows| vectors(rows, 0)).collect();
    records[2][1].1 = numbers(&[1.0; 99]);
    records[2][2].1 = numbers(&[3.7; 98]);
    let log = read(file(&structs(&records)), &[]);
    assert!(log.warnings().iter().any(|warning| warning.message.contains("left out: 1 (first: element 3)")));
}

#[test]
fn cycles_lie_at_their_start_dates() {
    let forms: [fn(usize) -> Vec<u8>; 4] = [
        |day| numbers(&[2025.0, 3.0, 14.0 + day as f64, 8.0, 0.0, 0.5]),
        |day| numbers(&[739_690.25 + day as f64]),
        |day| text(&format!("{}-Mar-2025 08:00:00", 14 + day)),
        |day| text(&format!("2025-03-{}", 14 + day)),
    ];
    for start in forms {
        let cycle = |day: usize| {
            let data = structs(&[vectors(&rows()[100 * day..][..100], 100 * day)]);
            vec![("type", text("discharge")), ("time", start(day)), ("data", data)]
        };
        let spectrum = structs(&[vec![("Re", numbers(&[1.0, 2.0])), ("Im", numbers(&[3.0, 4.0]))]]);
        let impedance = vec![("type", text("impedance")), ("time", start(1)), ("data", spectrum)];
        let log = read(file(&structs(&[cycle(1), impedance, cycle(0), cycle(2), cycle(3)])), &[]);
        assert!(log.current_a().iter().copied().eq(rows().iter().map(|row| row.1)));
        assert_within_pct([log.time_s()[399] - log.time_s()[0]], [3.0 * 86_400.0 + 99.0], [1e-6]);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_row_is_lost_whatever_else_the_records_hold(records in prop::collection::vec((1..60usize, 0..5usize), 1..6)) {
        let mut rest = rows();
        let mut elements = Vec::new();
        for (length, note) in records.into_iter().chain([(usize::MAX, 0)]) {
            let (taken, after) = rest.split_at(length.min(rest.len()));
            let notes = [text("first"), numbers(&[]), numbers(&[7.0]), numbers(&vec![1.5; taken.len()]), cells(&[])];
            elements.push([vec![("note", notes[note].clone())], vectors(taken, 0)].concat());
            rest = after;
        }
        assert_is_the_log(&read(file(&structs(&elements)), &[]), "mixed");
    }

    #[test]
    fn damage_to_nested_arrays_makes_no_panic(edits in prop::collection::vec((0..1000usize, 0..20u8), 1..4)) {
        let record = |start: &str| [vec![("start", text(start)), ("ids", cells(&[text("a"), text("b")]))], vectors(&rows()[..2], 0)].concat();
        let mut variable = structs(&[record("2025-03-14"), record("2025-03-15")]);
        for (word, byte) in edits {
            let place = 4 * word % variable.len();
            variable[place] = byte;
        }
        let _ = estimator("", &[]).read(ecmfit::Source::bytes("log", &file(&variable)));
    }
}
