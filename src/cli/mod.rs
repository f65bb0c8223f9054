//! The command line: it parses the arguments, runs one command, and turns the outcome into an exit code.

mod args;
mod commands;
mod escape;
mod files;
mod flags;
mod live;
mod output;
mod progress;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use ecmfit::{Error, Result};

use args::{Cli, Command};
use flags::Common;
use output::Output;

/// Makes glibc keep freed memory, so that later steps do not fault its pages in again. glibc returns freed blocks to
/// the system only if they are larger than the largest that it has seen freed. The block that is freed here is never
/// touched, and so costs no memory.
fn keep_freed_memory() {
    const LARGEST_KEPT_BYTES: usize = 1 << 21;
    drop(std::hint::black_box(Vec::<u8>::with_capacity(LARGEST_KEPT_BYTES)));
}

/// Parses the arguments, and exits if they are wrong. The error message quotes the arguments, so it is produced by
/// parsing their escaped forms.
fn arguments() -> Cli {
    Cli::try_parse().unwrap_or_else(|error| {
        let escaped = std::env::args_os().map(|argument| escape::line(&argument.to_string_lossy()));
        Cli::try_parse_from(escaped).err().unwrap_or(error).exit()
    })
}

pub fn main() -> ExitCode {
    keep_freed_memory();
    match arguments().command {
        Command::Demo(args) => run(&args, &args.common, commands::demo),
        Command::Fit(args) => run(&args, &args.common, commands::fit),
        Command::Track(args) => run(&args, &args.common, commands::track),
        Command::Health(args) => run(&args, &args.common, commands::health),
        Command::Calibrate(args) => run(&args, &args.common, commands::calibrate),
        Command::Predict(args) => run(&args, &args.common, commands::predict),
        Command::Soc(args) => run(&args, &args.common, commands::soc),
        Command::Export(args) => run(&args, &args.common, commands::export),
        Command::Inspect(args) => run(&args, &args.common, commands::inspect),
        Command::Synth(args) => run(&args, &args.common, commands::synth),
        Command::Study(args) => run(&args, &args.common, commands::study),
        Command::Design(args) => run(&args, &args.common, commands::design),
        Command::Compare(args) => run(&args, &args.common, commands::compare),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "ecmfit", &mut script);
            output::print(&String::from_utf8_lossy(&script)).map_or(ExitCode::from(2), |()| ExitCode::SUCCESS)
        }
    }
}

fn run<A>(args: &A, common: &Common, command: fn(&A, &mut Output) -> Result<()>) -> ExitCode {
    if let Some(threads) = common.threads {
        // This fails only if the pool exists, and nothing has made it yet.
        let _ = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).use_current_thread().build_global();
    }
    let mut output = Output::new(common);
    match command(args, &mut output) {
        // The only cause of an interruption is a reader of stdout that has exited, such as `head`.
        Ok(()) | Err(Error::Interrupted) => ExitCode::SUCCESS,
        Err(error) => {
            output.fail(&error);
            ExitCode::from(if matches!(error, Error::Input(_)) { 2 } else { 1 })
        }
    }
}
