//! A pack's log with a chosen fault, from a model that shares no code with the library.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::support::jitter;

pub const DAY_S: f64 = 86_400.0;
/// 2025-03-14, 00:00 UTC.
pub const FIRST_S: f64 = 1_741_910_400.0;
pub const FAULTY: &str = "cell_3_v";
const FAULTY_PLACE: usize = 2;
const CELLS: usize = 8;
const STEP_S: f64 = 60.0;
const CAPACITY_AH: f64 = 60.0;
const R0_OHM: f64 = 1.4e-3;
const R1_OHM: f64 = 1e-3;
const TAU_S: f64 = 400.0;

/// Of the faulty cell, from `start_day` on.
#[derive(Clone, Copy)]
pub struct Fault {
    pub start_day: f64,
    pub r0_factor: f64,
    pub is_in_all_cells: bool,
    pub capacity_factor: f64,
    pub soc_offset: f64,
    pub soc_per_day: f64,
}

impl Fault {
    pub const NONE: Self = Self {
        start_day: 0.0,
        r0_factor: 1.0,
        is_in_all_cells: false,
        capacity_factor: 1.0,
        soc_offset: 0.0,
        soc_per_day: 0.0,
    };
}

#[derive(Clone)]
pub struct Row {
    pub day: f64,
    pub current_a: f64,
    pub cells_v: [f64; CELLS],
    pub temperature_c: f64,
}

impl Row {
    pub fn faulty_v(&mut self) -> &mut f64 {
        &mut self.cells_v[FAULTY_PLACE]
    }
}

pub struct Pack {
    pub rows: Vec<Row>,
}

impl Pack {
    /// Reserve on top of two cycles a day, on the curve `3.18 V + SOC`.
    pub fn new(days: f64, fault: Fault, seed: usize) -> Self {
        let noise = |stream: usize, index: usize| jitter(((seed * 64 + stream) << 32) + index);
        let decay = (-STEP_S / TAU_S).exp();
        let mut drawn_ah = 0.0;
        let mut lagged_a = 0.0;
        let mut rows = Vec::new();
        for row in 0..(days * DAY_S / STEP_S) as usize {
            let day = row as f64 * STEP_S / DAY_S;
            let current_a = 15.0 * noise(0, row) + 15.0 * (2.0 * TAU * day).sin() - drawn_ah;
            let cell_v = |cell: usize| {
                let own = if cell == FAULTY_PLACE || fault.is_in_all_cells { fault } else { Fault::NONE };
                let capacity_ah = CAPACITY_AH * (1.0 + 0.008 * noise(1, cell)) * own.capacity_factor;
                let lost = own.soc_per_day * (day - own.start_day).max(0.0);
                let soc = 0.5 + 0.003 * noise(2, cell) + own.soc_offset - lost - drawn_ah / capacity_ah;
                let r0_factor = if day >= own.start_day { own.r0_factor } else { 1.0 };
                let r0_ohm = R0_OHM * (1.0 + 0.03 * noise(3, cell)) * r0_factor;
                3.18 + soc - r0_ohm * current_a - R1_OHM * lagged_a + 8e-4 * noise(4 + cell, row)
            };
            rows.push(Row { day, current_a, cells_v: std::array::from_fn(cell_v), temperature_c: 25.0 });
            drawn_ah += current_a * STEP_S / 3600.0;
            lagged_a = current_a + decay * (lagged_a - current_a);
        }
        Self { rows }
    }

    /// Changes the readings of some rows. `change` is also given the row's place among those.
    pub fn with(mut self, rows: Range<usize>, change: impl Fn(usize, &mut Row)) -> Self {
        for (place, row) in self.rows[rows].iter_mut().enumerate() {
            change(place, row);
        }
        self
    }

    pub fn last_rows(&self, count: usize) -> Range<usize> {
        self.rows.len() - count..self.rows.len()
    }

    /// In the last quarter of an hour the faulty cell falls by 2 V, and the probe rises by 90 K.
    pub fn with_runaway(self) -> Self {
        let rows = self.last_rows(15);
        self.with(rows, |minute, row| {
            let share = (minute + 1) as f64 / 15.0;
            *row.faulty_v() -= 2.0 * share * share;
            row.temperature_c += 90.0 * share * share;
        })
    }

    pub fn header() -> String {
        let cells: String = (1..=CELLS).map(|cell| format!(",cell_{cell}_v")).collect();
        format!("time_s,current_a{cells},temperature_c\n")
    }

    /// NaN is a blank.
    pub fn lines(&self, days: Range<f64>) -> String {
        let field = |value: f64| if value.is_nan() { ",".to_owned() } else { format!(",{value:.3}") };
        let mut text = String::new();
        for row in self.rows.iter().filter(|row| days.contains(&row.day)) {
            text += &format!("{:.0}{}", FIRST_S + row.day * DAY_S, field(row.current_a));
            text.extend(row.cells_v.map(field));
            text += &field(row.temperature_c);
            text.push('\n');
        }
        text
    }

    pub fn part(&self, days: Range<f64>) -> String {
        Self::header() + &self.lines(days)
    }

    pub fn csv(&self) -> String {
        self.part(0.0..f64::INFINITY)
    }
}
