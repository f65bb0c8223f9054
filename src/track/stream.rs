//! Reads a source batch by batch, and feeds its rows to the [`Windows`].
//!
//! A live feed is passed over twice at once. The live pass gives each row promptly, and the final pass gives the same
//! result as a file with those bytes would.

use std::time::Instant;

use super::collector::{Job, Sink};
use super::config::Spacing;
use super::result::{Track, TrackRow};
use super::windows::{Pass, Windows};
use crate::data::{Batches, DataConfig, Episodes, Log, Source, Want};
use crate::error::{Result, require};
use crate::estimate::{MIN_SAMPLES, PreparedLog};

/// Fails if these rows come too slowly for the windows.
fn check_sampling(rows: &Log, spacing: Spacing) -> Result<()> {
    let Spacing { window_s, step_s, .. } = spacing;
    let sample_s = PreparedLog::checked_sampling(rows)?.median_s;
    require!(
        window_s >= MIN_SAMPLES as f64 * sample_s,
        "--window ({window_s} s) must hold at least {MIN_SAMPLES} samples, which come every {sample_s} s"
    );
    require!(step_s >= sample_s * (1.0 - 1e-6), "--step ({step_s} s) is shorter than the {sample_s} s between samples");
    Ok(())
}

/// Reads until some rows are sampled fast enough for the windows, and returns all rows up to there.
fn read_first_rows(batches: &mut Batches, spacing: Spacing) -> Result<Log> {
    let is_live = batches.is_live();
    let mut buffer = Log::default();
    while buffer.len() < MIN_SAMPLES {
        let Some(rows) = batches.next()? else { break };
        buffer.append(rows);
    }
    let Err(too_slow) = check_sampling(&buffer, spacing) else { return Ok(buffer) };
    // A file may start too slowly for its windows, and speed up later. A live feed fails at once.
    if !is_live {
        while let Some(rows) = batches.next()? {
            let is_fast_enough = check_sampling(&rows, spacing).is_ok();
            buffer.append(rows);
            if is_fast_enough {
                return Ok(buffer);
            }
        }
    }
    Err(too_slow)
}

/// Tracks one battery over windows of time.
pub(crate) fn track_windows(
    job: &Job,
    (source, config): (Source, &DataConfig),
    spacing: Spacing,
    sink: Sink,
) -> Result<Track> {
    let clock = Instant::now();
    let mut batches = Batches::open(source, config, Want::Cells)?;
    let is_live = batches.is_live();
    let buffer = read_first_rows(&mut batches, spacing)?;
    let span_s = batches.span_s(&buffer)?;
    let mut read_s = clock.elapsed().as_secs_f64();

    let mut to_caller = |row: &TrackRow| sink(row);
    let mut discard = |_: &TrackRow| Ok(());
    let mut live_pass = None;
    let mut final_pass = if is_live {
        live_pass = Some(Windows::new(job, buffer.clone(), span_s, spacing, Pass::Live, &mut to_caller)?);
        Windows::new(job, buffer, span_s, spacing, Pass::Final, &mut discard)?
    } else {
        Windows::new(job, buffer, span_s, spacing, Pass::Final, &mut to_caller)?
    };
    while final_pass.latest_s() <= span_s[1] {
        if let Some(live_pass) = &mut live_pass {
            live_pass.close_until(live_pass.latest_s())?;
        }
        final_pass.close_until(final_pass.latest_s())?;
        let clock = Instant::now();
        let Some(rows) = batches.next()? else { break };
        final_pass.trim();
        read_s += clock.elapsed().as_secs_f64();
        if let Some(live_pass) = &mut live_pass {
            live_pass.trim();
            live_pass.add(rows.clone());
        }
        final_pass.add(rows);
    }
    if let Some(live_pass) = live_pass {
        live_pass.finish(Vec::new(), Episodes::default(), &None)?;
    }
    let clock = Instant::now();
    let warnings = batches.warnings();
    read_s += clock.elapsed().as_secs_f64();
    let mut track = final_pass.finish(warnings, batches.episodes(), job.observer)?;
    track.read_s += read_s;
    Ok(track)
}
