//! An ambiguous file gets the flag that settles it, and one past a limit gets the limit.

use super::*;

#[test]
fn doubt_names_its_flag() {
    let desk = Desk::new();
    for (text, cause) in [
        (table("time,current,voltage", |(t, i, v)| format!("{t},{i},{}", 1e3 * v)), "--voltage-unit"),
        (table("time,current,voltage", |(t, i, v)| format!("{},{i},{v}", 1000 * t)), "--time-unit"),
        (
            table("time_s,Date Time,current,voltage", |(t, i, v)| {
                format!("{},2024-01-01 {}:{}:{},{i},{v}", t as f64 / 60.0, t / 3600, t / 60 % 60, t % 60)
            }),
            "--time-unit",
        ),
        (table("time,Current (C),voltage", plain), "--current-unit"),
        (table("time,Current,current,voltage", |(t, i, v)| format!("{t},{i},0,{v}")), "--current-column"),
        (table("time,load,voltage", plain), "--current-column"),
        (clean().split_once('\n').unwrap().1.to_owned(), "no header"),
        (
            table(HEADER, |(t, i, v)| format!("0{}/02/2024 10:{}:{},{i},{v}", 1 + t / 3600 * 4, t / 60 % 60, t % 60)),
            "--date-order",
        ),
        (table(HEADER, |(t, i, v)| plain((t, i.abs(), v))), "--mode-column"),
        (table(HEADER, |(t, i, _)| plain((t, i, 3.7 + 1e-3 * (t * t % 7) as f64))), "--discharge"),
        (table(HEADER, |row| plain(row).replace('.', ",")), "decimal commas"),
        (table(HEADER, |row| format!("1,{}", plain(row))), "a name missing"),
        (table(HEADER, |(t, i, v)| plain((t * 4001 % 7200, i, v))), "sort the rows"),
        (format!("{HEADER}\n"), "no data"),
        (String::new(), "empty"),
        (
            table(HEADER, |(t, _, v)| format!("{t},,{v}")),
            "a current in `current_a`; --time-column and --current-column",
        ),
        (
            table("time,Battery 1 Current,Battery 2 Current,voltage", |(t, i, v)| format!("{t},{i},0,{v}")),
            "could each be the current",
        ),
        (table("time,|I|,voltage", plain), "no current column"),
        (table("Time,Time,current,voltage", |(t, i, v)| format!("{t},{},{i},{v}", t * t)), "could each be the time"),
        (table("uptime,current,voltage", |(t, i, v)| format!("{},{i},{v}", 900_000_000 + 50_000 * t)), "--time-unit"),
        (table(HEADER, |(t, i, v)| format!("{t},{i} W,{v}")), "its unit is not one of A, mA"),
        (
            table("name,value,time", |(t, i, _)| format!("current,{i},{t}\nhumidity,40,{t}")),
            "no voltage column among `current`, `humidity`",
        ),
        ("MATLAB 7.3 MAT-file".to_owned(), "save('log.mat', '-v7')"),
        ("\0\0\u{1}\u{2}binary\0".repeat(50), "not text"),
    ] {
        desk.write("log.csv", text);
        desk.refuses("fit log.csv", cause);
    }
}

#[test]
fn limits_are_stated() {
    let desk = Desk::new();
    let blank_lines = containers::gzip(&[b'\n'; 1 << 20]);
    for (bytes, cause) in [
        (vec![b'x'; 2 << 20], "limit of 1 MiB"),
        ("a,".repeat(20_000).into_bytes(), "limit of 16384 columns"),
        ([containers::gzip(clean().as_bytes()), blank_lines.repeat(64)].concat(), "250 times its size"),
        (
            containers::zip(&[("log.csv", &[clean().into_bytes(), vec![b'\n'; 40 << 20]].concat())]),
            "250 times its size",
        ),
        (containers::matlab(&[("t", vec![0.0; 5 << 20])]), "250 times its size"),
        (containers::gzip(&blank_lines), "compressed twice"),
    ] {
        desk.write("log", bytes);
        desk.refuses("inspect log", cause);
    }
    desk.refuses(
        &format!("demo --circuit {}", (0..17).map(|k| format!("R{k}")).collect::<Vec<_>>().join("-")),
        "limit of 16",
    );
    desk.refuses(&format!("demo --circuit {}R0{}", "p(".repeat(5000), ")".repeat(5000)), "limit of 1000");
    desk.refuses(&format!("demo --circuit {}R0{}", "p(C1,".repeat(9), ")".repeat(9)), "limit of 8");
}
