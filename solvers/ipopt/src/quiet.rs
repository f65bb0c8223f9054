//! Keeps what Ipopt and its crate print, with no switch, out of the user's streams.
//!
//! A stream belongs to the whole process. So it is captured, not discarded, and what others wrote
//! meanwhile is passed on.

use std::io::{Read, Write};

use gag::BufferRedirect;

fn captured(redirect: std::io::Result<BufferRedirect>) -> String {
    let mut bytes = Vec::new();
    if let Ok(redirect) = redirect {
        let _ = redirect.into_inner().read_to_end(&mut bytes);
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Runs a solve, which ends with two `dbg!` lines on stderr.
pub fn without_debug_lines<T>(solve: impl FnOnce() -> T) -> T {
    let redirect = BufferRedirect::stderr();
    let result = solve();
    let _ = std::io::stderr().write_all(strip_debug_lines(&captured(redirect)).as_bytes());
    result
}

fn strip_debug_lines(text: &str) -> String {
    fn kept(line: &str) -> &str {
        let end = line.find("] num_dual_vars = ").or_else(|| line.find("] data.mult_g = "));
        // Another thread's unfinished line may come before it.
        end.and_then(|end| line[..end].rfind('[')).map_or(line, |start| &line[..start])
    }
    text.split_inclusive('\n').map(kept).collect()
}

/// Runs a check that may print to stdout. If it fails, the error is what was printed.
pub fn keeping_complaints(check: impl FnOnce() -> bool) -> Result<(), String> {
    // Other threads wait to print until the stream is back.
    let mut stdout = std::io::stdout().lock();
    let _ = stdout.flush();
    flush_c_streams();
    let redirect = BufferRedirect::stdout();
    let passed = check();
    flush_c_streams();
    let printed = captured(redirect);
    if passed { Ok(()) } else { Err(printed) }
}

/// Ipopt prints through C's buffered stdout, which would otherwise come out when the process ends.
#[expect(unsafe_code)]
fn flush_c_streams() {
    // SAFETY: a null stream is the documented way to flush all of them.
    unsafe { libc::fflush(std::ptr::null_mut()) };
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_debug_lines_go() {
        let text =
            "mine\n12/50 [src/lib.rs:409:9] num_dual_vars = 0\n[src/lib.rs:410:9] data.mult_g = 0x0\nmine [too]\n";
        assert_eq!(super::strip_debug_lines(text), "mine\n12/50 mine [too]\n");
    }
}
