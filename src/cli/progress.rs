//! A progress bar on stderr, shown only on a terminal and only once a job has taken a while.

use std::io::IsTerminal;
use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use ecmfit::Estimator;
use indicatif::{ProgressBar, ProgressStyle};

static BAR: OnceLock<ProgressBar> = OnceLock::new();

pub fn attach(estimator: Estimator) -> Estimator {
    if !std::io::stderr().is_terminal() {
        return estimator;
    }
    let began = Instant::now();
    estimator.with_progress(move |progress| {
        if began.elapsed() > Duration::from_millis(200) {
            let bar = BAR.get_or_init(|| {
                let template = if progress.total.is_some() {
                    "{wide_bar} {pos}/{len}, {eta} left"
                } else {
                    "{spinner} {pos} done in {elapsed}"
                };
                let style = ProgressStyle::with_template(template).expect("the templates are valid");
                progress.total.map_or_else(ProgressBar::no_length, ProgressBar::new).with_style(style)
            });
            bar.set_position(progress.done.max(bar.position()));
        }
        ControlFlow::Continue(())
    })
}

/// Prints with the bar out of the way.
pub fn around<T>(print: impl FnOnce() -> T) -> T {
    match BAR.get() {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

pub fn clear() {
    if let Some(bar) = BAR.get() {
        bar.finish_and_clear();
    }
}
